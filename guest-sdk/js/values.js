// Intents, results and filters, and the way between them and the generated bindings.

/**
 * A whole number travels as an integer, and arrives as a `bigint` only if a `number` cannot hold it.
 * @typedef {string | number | bigint | boolean | Uint8Array | string[] | (number | bigint)[]} Value
 * @typedef {Record<string, Value>} Extras
 * @typedef {number | "all"} Users
 * @typedef {{ literal: string } | { prefix: string } | { suffix: string } | { glob: string }
 *   | { "advanced-glob": string }} Pattern
 */

/**
 * @typedef {object} Intent
 * @property {string} action
 * @property {Extras} [extras]
 * @property {string} [data]
 * @property {string} [type]
 * @property {string[]} [categories]
 * @property {string} [package]
 * @property {string} [component]
 * @property {string[]} [flags] Words such as `foreground`.
 */

/**
 * @typedef {object} Result
 * @property {number} code
 * @property {string} [data]
 * @property {Extras} extras
 */

/**
 * @typedef {object} Filter
 * @property {string[]} actions
 * @property {number} [priority]
 * @property {string[]} [categories]
 * @property {string[]} [schemes]
 * @property {{ host: string, port?: number }[]} [authorities]
 * @property {Pattern[]} [paths]
 * @property {Pattern[]} [ssps]
 * @property {string[]} [types]
 */

const FLAGS = new Map(
  [
    "foreground", "offload", "offload-foreground", "registered-only", "registered-only-before-boot",
    "replace-pending", "no-abort", "include-stopped", "include-background", "exclude-background",
  ].map((flag) => [flag, flag.replace(/-(.)/g, (_, letter) => letter.toUpperCase())]),
);

/** @param {bigint} big */
const narrow = (big) => (Number.isSafeInteger(Number(big)) ? Number(big) : big);

/** @param {any} item */
const isInteger = (item) => (typeof item === "bigint" ? BigInt.asIntN(64, item) === item : Number.isSafeInteger(item));

/** @param {{ tag: string, val: any }} value @returns {Value} */
function valueIn({ tag, val }) {
  if (tag === "int") return narrow(val);
  // The bindings' arrays come from another realm, so `instanceof` would not know them.
  if (tag === "bytes") return new Uint8Array(val);
  if (tag === "int-list") return Array.from(val, narrow);
  return tag === "float-list" ? Array.from(val, Number) : val;
}

/** @param {any} val */
function valueOut(val) {
  if (typeof val === "string") return { tag: "text", val };
  if (typeof val === "boolean") return { tag: "boolean", val };
  if (isInteger(val)) return { tag: "int", val: BigInt(val) };
  if (typeof val === "number") return { tag: "float", val };
  if (val instanceof Uint8Array) return { tag: "bytes", val };
  if (Array.isArray(val)) {
    if (val.every((item) => typeof item === "string")) return { tag: "text-list", val };
    if (val.every(isInteger)) return { tag: "int-list", val: BigInt64Array.from(val, BigInt) };
    if (val.every((item) => typeof item === "number")) return { tag: "float-list", val: Float64Array.from(val) };
  }
  throw new TypeError(`an extra holds text, a number, a boolean, bytes, or a list of text or numbers, not ${val}`);
}

/** @param {[string, any][]} pairs @returns {Extras} */
const extrasIn = (pairs) => Object.fromEntries(pairs.map(([key, value]) => [key, valueIn(value)]));

/** @param {Extras} [extras] */
const extrasOut = (extras = {}) => Object.entries(extras).map(([key, value]) => [key, valueOut(value)]);

/** @param {any} raw @returns {Intent & { extras: Extras }} */
export function intentIn({ action, data, mimeType, categories, packageName, component, extras, flags }) {
  const set = [...FLAGS].filter(([, member]) => flags[member]).map(([flag]) => flag);
  return { action, data, type: mimeType, categories, package: packageName, component, extras: extrasIn(extras), flags: set };
}

/** @param {Intent} intent */
export function intentOut({ action, data, type, categories = [], package: packageName, component, extras, flags = [] }) {
  const unknown = flags.find((flag) => !FLAGS.has(flag));
  if (unknown) throw new TypeError(`there is no flag ${unknown}; the flags are ${[...FLAGS.keys()].join(", ")}`);
  const members = Object.fromEntries(flags.map((flag) => [FLAGS.get(flag), true]));
  return { action, data, mimeType: type, categories, packageName, component, extras: extrasOut(extras), flags: members };
}

/** @param {any} raw @returns {Result} */
export const resultIn = ({ code, data, extras }) => ({ code, data, extras: extrasIn(extras) });

/** @param {Partial<Result>} result */
export function resultOut({ code = 0, data, extras }) {
  if (code !== (code | 0)) throw new TypeError(`a result's code is a 32-bit integer, not ${code}`);
  if (typeof (data ?? "") !== "string") throw new TypeError(`a result's data is text, not ${data}`);
  return { code, data, extras: extrasOut(extras) };
}

/** @param {Users} [users] */
export function usersOut(users) {
  if (users === undefined) return { tag: "same" };
  return users === "all" ? { tag: "all" } : { tag: "one", val: users };
}

/** @param {Filter | string} wanted */
export function filterOut(wanted) {
  /** @type {Filter} */
  const filter = typeof wanted === "string" ? { actions: [wanted] } : wanted;
  const { actions, priority = 0, categories = [], schemes = [], authorities = [], types: mimeTypes = [] } = filter;
  const [paths, ssps] = [filter.paths ?? [], filter.ssps ?? []].map((patterns) =>
    patterns.flatMap((pattern) => Object.entries(pattern)).map(([tag, val]) => ({ tag, val })),
  );
  return { actions, priority, categories, schemes, authorities, paths, ssps, mimeTypes };
}
