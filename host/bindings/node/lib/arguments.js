// Checks the arguments of the public functions, and converts them to the protocol's parameters.
"use strict";
const { fileURLToPath } = require("node:url");
const { messageOf } = require("./errors.js");
const { isPlain, prototypesOf, tagOf } = require("./objects.js");
const { warnOfSurrogate } = require("./warnings.js");

/** Also recognises the URLs of other realms and libraries. @param {any} value @returns {value is URL} */
const isURL = (value) => typeof value?.href === "string" && typeof value.protocol === "string";

/** Converts a `file:` URL to a path. An absent path stays absent. @param {any} path @returns {string} */
function pathOf(path) {
  if (typeof path === "string" || path === undefined || path === null) return path;
  if (path instanceof String) return String(path);
  if (!isURL(path)) throw new TypeError(`a path must be a string or a file: URL, not ${tagOf(path)}`);
  try {
    return fileURLToPath(path.href);
  } catch (cause) {
    throw new TypeError(`cannot use a ${path.protocol} URL as a path: ${messageOf(cause)}`, { cause });
  }
}

/** @param {import("../index.js").Filter | string} wanted */
function filterOf(wanted) {
  if (typeof wanted === "string") return { actions: [wanted] };
  if (!wanted?.actions?.length) throw new TypeError('expected an action, or a filter such as { actions: ["A", "B"] }');
  return optionsOf(wanted, '{ actions: ["A", "B"] }');
}

/** @param {string} name @param {unknown} time */
function milliseconds(name, time) {
  if (typeof time === "number" && time >= 0 && time < Infinity) return Math.round(time);
  throw new TypeError(`\`${name}\` must be a non-negative number of milliseconds, not ${messageOf(time)}`);
}

/** @param {unknown} action */
function checkAction(action) {
  if (typeof action !== "string") throw new TypeError(`the action must be a string, not ${typeof action}`);
  if (!action.isWellFormed()) warnOfSurrogate("the action");
}

/**
 * Returns the options as an object that can be spread without losing inherited options or a class's getters.
 * @template {object} T @param {T | undefined} options @param {string} example @returns {T}
 */
function optionsOf(options, example) {
  // `false` comes from `condition && { ... }`.
  if (options === undefined || options === null || /** @type {unknown} */ (options) === false) return /** @type {T} */ ({});
  if (Object.getPrototypeOf(options) === Object.prototype) return options;
  if (!["Object", "Module"].includes(tagOf(options)) || Symbol.iterator in options) {
    throw new TypeError(`the options must be an object, as in ${example}`);
  }
  const members = prototypesOf(options).flatMap((prototype) => Object.entries(Object.getOwnPropertyDescriptors(prototype)));
  const inherited = members.filter(([, { get, enumerable, value }]) => get || (enumerable && typeof value !== "function"));
  return { ...Object.fromEntries(inherited.map(([key]) => [key, Reflect.get(options, key)])), ...options };
}

/**
 * Merges the options with the positional arguments, neither of which may override the other.
 * @template {object} P @param {P} positional @param {any} options @param {string} example @returns {P}
 */
function paramsOf(positional, options, example) {
  const params = { ...optionsOf(options, example) };
  for (const [key, value] of Object.entries(positional)) {
    if ((params[key] ?? value) !== value) throw new TypeError(`\`${key}\` is an argument, so it cannot also be an option`);
  }
  return Object.assign(params, positional);
}

/** Throws if any options are left, for the methods whose options the host does not check. @param {object} others */
function refuseOthers(others) {
  const [key] = Object.entries(others).find(([, value]) => value !== undefined && value !== null) ?? [];
  if (key !== undefined) throw new TypeError(`unknown option \`${key}\`; the method's type lists the valid options`);
}

/**
 * Throws if options follow a function's last parameter, where they would be lost. Other values pass, such as the index and
 * the array that `map` adds.
 * @param {string} name @param {unknown[]} surplus @param {string} [example] Absent if the function has no options.
 */
function refuseSurplus(name, surplus, example) {
  if (!surplus.some((value) => typeof value === "object" && value !== null && isPlain(value))) return;
  const fix = example ? `put all the options in one object, as in ${example}` : "it takes no options, so remove the object";
  throw new TypeError(`\`${name}\` got an object after its last argument; ${fix}`);
}

/**
 * Checks the surplus arguments of a function whose options come second, and returns those options. As a callback of `map` or
 * `forEach`, the function gets an index in their place.
 * @template T @param {string} name @param {T} options @param {unknown[]} surplus @param {string} example
 */
function secondOptions(name, options, surplus, example) {
  refuseSurplus(name, surplus, example);
  return typeof options === "number" && Array.isArray(surplus[0]) ? undefined : options;
}

module.exports = { checkAction, filterOf, isURL, milliseconds, optionsOf, paramsOf, pathOf, refuseOthers, refuseSurplus, secondOptions };
