// Converts the native addon's values for the application. The addon creates objects in the main realm, so they are
// copied: under Jest, they would otherwise not be instances of the application's `Object`, `Array` or `Uint8Array`.
"use strict";
const { Buffer } = require("node:buffer");
const { decodeReport } = require("../operations.js");

/** Objects under these keys hold user-defined keys (names of extras, and actions), which must not become camel case. */
const VERBATIM_KEYS = ["extras", "totals"];

/** @param {string} key */
const camelCase = (key) => (key.includes("_") ? key.replace(/_(.)/g, (_, letter) => letter.toUpperCase()) : key);

/** @param {any} value @returns {boolean} */
function fitsJSON(value) {
  if (typeof value === "object") return value === null || (!ArrayBuffer.isView(value) && Object.values(value).every(fitsJSON));
  return typeof value === "number" ? Number.isFinite(value) : typeof value !== "bigint";
}

/** @param {any} value @returns {unknown} */
function jsonForm(value) {
  if (typeof value === "bigint") return String(value);
  if (typeof value === "number" && !Number.isFinite(value)) return { float: String(value).replace("Infinity", "inf") };
  if (typeof value !== "object" || value === null || value.toJSON instanceof Function) return value;
  if (value instanceof Uint8Array) return { base64: Buffer.from(value).toString("base64") };
  if (Array.isArray(value)) return value.map(jsonForm);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, jsonForm(item)]));
}

/** The `toJSON` method of a result or an intent. @this {{ extras: unknown }} */
function extrasToJSON() {
  return { ...this, extras: jsonForm(this.extras) };
}

/** Without this, a plugin could make `JSON.stringify(report)` throw, by returning a large integer. @param {any} holder */
function allowJSON(holder) {
  if (!fitsJSON(holder.extras)) Object.defineProperty(holder, "toJSON", { value: extrasToJSON, writable: true, configurable: true });
}

/** Copies a value. The host's own keys become camel case. @param {any} value @returns {any} */
function decode(value, isVerbatim = false) {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return Array.from(value, (item) => decode(item, isVerbatim));
  if (ArrayBuffer.isView(value)) return value instanceof Uint8Array ? value : new Uint8Array(/** @type {any} */ (value));
  // Unlike an assignment, `fromEntries` treats `__proto__` as an ordinary key.
  const entries = Object.entries(value);
  if (isVerbatim) return Object.fromEntries(entries.map(([key, item]) => [key, decode(item, true)]));
  const object = Object.fromEntries(entries.map(([key, item]) => [camelCase(key), decode(item, VERBATIM_KEYS.includes(key))]));
  if (object.extras) allowJSON(object);
  return object;
}

/** @param {string | { rows: string, extras: unknown, crashes: unknown }} content */
function reportOf(content) {
  if (typeof content === "string") return decodeReport(JSON.parse(content));
  const report = decodeReport(JSON.parse(content.rows));
  report.result.extras = decode(content.extras, true);
  allowJSON(report.result);
  if (content.crashes) report.crashes = decode(content.crashes);
  return report;
}

module.exports = { decode, extrasToJSON, reportOf };
