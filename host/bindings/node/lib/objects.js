// Tells kinds of objects apart without `instanceof`, which fails for those of another realm, such as a test under Jest.
"use strict";

/** Returns a name such as `Object`, `Map` or `Number`. @param {unknown} object */
const tagOf = (object) => Object.prototype.toString.call(object).slice("[object ".length, -1);

/** @param {object} object */
function isPlain(object) {
  const prototype = Object.getPrototypeOf(object);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Returns the prototypes of an object, except for `Object.prototype`. @param {object} object @returns {object[]} */
function prototypesOf(object) {
  const prototype = Object.getPrototypeOf(object);
  const isRoot = prototype === null || (Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, "constructor"));
  return isRoot ? [] : [prototype, ...prototypesOf(prototype)];
}

module.exports = { isPlain, prototypesOf, tagOf };
