// Checks the arguments of the public functions, and converts them to the protocol's parameters.
"use strict";
const { fileURLToPath } = require("node:url");

/**
 * @typedef {import("../index.js").Filter} Filter
 * @typedef {import("../index.js").SendOptions} SendOptions
 */

/** @param {any} path @returns {string} */
const pathOf = (path) => (path instanceof URL ? fileURLToPath(path) : path);

/** @param {Filter | string} wanted */
function filterOf(wanted) {
  if (typeof wanted === "string") return { actions: [wanted] };
  if (!wanted?.actions?.length) throw new TypeError('expected an action, or a filter such as { actions: ["A", "B"] }');
  return wanted;
}

/** @param {string} name @param {unknown} time */
function milliseconds(name, time) {
  if (typeof time === "number" && time >= 0 && time < Infinity) return Math.round(time);
  throw new TypeError(`\`${name}\` must be a non-negative number of milliseconds, not ${String(time)}`);
}

/** @template T @param {T} options @param {string} example @returns {T} */
function requireObject(options, example) {
  if (typeof options === "object" && !Array.isArray(options) && !(options instanceof URL)) return options;
  throw new TypeError(`the options must be an object, as in ${example}`);
}

/** @param {string} action @param {SendOptions} options @returns {[string, object | undefined, object]} */
function sendArguments(action, { extras, timeout, ...options }) {
  if (typeof action !== "string") throw new TypeError(`the action must be a string, not ${typeof action}`);
  return [action, extras, timeout === undefined || timeout === null ? options : { ...options, timeout: `${milliseconds("timeout", timeout)}ms` }];
}

module.exports = { filterOf, milliseconds, pathOf, requireObject, sendArguments };
