/// <reference lib="esnext" />
// Intents, results and filters, and the way between them and the generated bindings.

/**
 * A whole number travels as an integer, and arrives as a `bigint` only if a `number` cannot hold it.
 * One that arrived as a float, such as 1.0, stays a float while it is unchanged and in its own object or array.
 * @typedef {string | number | bigint | boolean | null | Uint8Array | Value[] | { [key: string]: Value }} Value
 * @typedef {Record<string, Value>} Extras
 * @typedef {(string | number)[]} Path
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
 * An intent from the host. `at` gives the extra at a path such as `repository.owner.login`, or `undefined`. While its
 * delivery's call runs, that decodes no other. The answer may be a copy, so make changes through `extras`.
 * @typedef {Intent & { extras: Extras, at: (path: string) => Value | undefined }} ReceivedIntent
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
 * @property {Extras} [extras] Paths, each with the text, number or boolean that must be there, or a list to choose from.
 */

const FLAGS = new Map(
  [
    "foreground", "offload", "offload-foreground", "registered-only", "registered-only-before-boot",
    "replace-pending", "no-abort", "include-stopped", "include-background", "exclude-background",
  ].map((flag) => [flag, flag.replace(/-(.)/g, (_, letter) => letter.toUpperCase())]),
);

const DEEPEST = 64;
/** The engine's `JSON.stringify` takes 64 MiB for one text of 800 kB. */
const QUOTED_AT_ONCE = 16384;
const ESCAPE = "map:";
// The texts that the host takes for bytes and for a float, and no others: it would leave a needless escape in place.
const BASE64 = /^[A-Za-z0-9+/]*(?:[AQgw]==|[AEIMQUYcgkosw048]=)?$/;
const FLOAT = /^[+-]?(?:inf|infinity|nan|(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)$/i;
/** Finds all that a plain `JSON.parse` would get wrong: whole floats, long integers, and special maps. */
const NEEDS_REVIVER = /\d(?:\.0|\d{15})(?:[,\]}]|$)|"(?:base64|float)":/;

/** The whole floats that each object or array arrived with. @type {WeakMap<object, Map<string, number>>} */
const wholeFloats = new WeakMap();
/** The kind that each empty list of numbers arrived as. @type {WeakMap<object, string>} */
const emptyLists = new WeakMap();

/** @param {bigint} big */
const narrow = (big) => (Number.isSafeInteger(Number(big)) ? Number(big) : big);

/** @param {any} item */
const isInteger = (item) => (typeof item === "bigint" ? BigInt.asIntN(64, item) === item : Number.isSafeInteger(item));

/** Not an array or a class's instance, in whichever realm it was made. @param {any} value */
function isMap(value) {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** @param {object} holder @param {string | number} key @param {number} float */
function noteFloat(holder, key, float) {
  if (Number.isSafeInteger(float)) wholeFloats.set(holder, (wholeFloats.get(holder) ?? new Map()).set(`${key}`, float));
}

/** @param {object} holder @param {string | number} key @param {unknown} value */
const wasFloat = (holder, key, value) => typeof value === "number" && wholeFloats.get(holder)?.get(`${key}`) === value;

/** Whether a map with only this entry stands for bytes or a float, escapes aside. @param {string} key @param {unknown} text */
function isSpecial(key, text) {
  if ((key !== "base64" && key !== "float") || typeof text !== "string") return false;
  let start = 0;
  while (text.startsWith(ESCAPE, start)) start += ESCAPE.length;
  const bare = text.slice(start);
  return key === "float" ? FLOAT.test(bare) : bare.length % 4 === 0 && BASE64.test(bare);
}

/** @this {object} @param {string} key @param {any} value @param {{ source: string }} [context] */
function revive(key, value, context) {
  if (typeof value === "number") {
    // Node.js 20 gives no source, so a unit test there sees 1.0 as 1.
    const source = context?.source ?? `${value}`;
    if (!/[.e]/i.test(source)) return Number.isSafeInteger(value) ? value : BigInt(source);
    noteFloat(this, key, value);
  }
  if (typeof value !== "object" || value === null) return value;
  const name = "base64" in value ? "base64" : "float";
  const text = value[name];
  if (!isSpecial(name, text) || Object.keys(value).length > 1) return value;
  if (text.startsWith(ESCAPE)) return { [name]: text.slice(ESCAPE.length) };
  return name === "base64" ? Uint8Array.fromBase64(text) : Number(text.replace(/inf(inity)?/i, "Infinity"));
}

/** @param {string} text */
const jsonIn = (text) => JSON.parse(text, NEEDS_REVIVER.test(text) ? revive : undefined);

/** @param {Path} path */
const place = (path) => `extras${path.map((key) => `[${JSON.stringify(key)}]`).join("")}`;

/** A lone surrogate becomes U+FFFD, as it does in any other text for the host. @param {string} text */
function quote(text) {
  const whole = text.toWellFormed();
  if (whole.length <= QUOTED_AT_ONCE) return JSON.stringify(whole);
  let json = '"';
  // A surrogate pair that is cut in two becomes two escapes, which JSON joins again.
  for (let start = 0; start < whole.length; start += QUOTED_AT_ONCE) {
    json += JSON.stringify(whole.slice(start, start + QUOTED_AT_ONCE)).slice(1, -1);
  }
  return `${json}"`;
}

/** @param {number} float */
function floatOut(float) {
  if (!Number.isFinite(float)) return `{"float":"${float}"}`;
  // With an exponent, the host cannot take it for an integer.
  return Object.is(float, -0) ? "-0.0" : float.toExponential();
}

/**
 * The JSON of `holder[key]`. `JSON.stringify` would drop or change without a word what JSON cannot hold.
 * The loops here and below count, since iterators and spreads cost several times the fuel.
 * @param {any} holder
 * @param {string | number} key
 * @param {Path} path The way to `holder`.
 * @param {object[]} parents The objects and arrays on that way.
 * @returns {string}
 */
function jsonOut(holder, key, path, parents) {
  const value = holder[key];
  if (typeof value === "string") return quote(value);
  if (typeof value === "boolean" || value === null) return `${value}`;
  if (typeof value === "number") {
    return Number.isSafeInteger(value) && !wasFloat(holder, key, value) ? `${value}` : floatOut(value);
  }
  const isList = Array.isArray(value);
  if (!isList && !isMap(value)) return unusualOut(value, [...path, key]);
  path.push(key);
  if (parents.includes(value)) throw new TypeError(`${place(path)} contains itself`);
  if (path.length > DEEPEST) throw new TypeError(`${place(path.slice(0, 1))} nests over ${DEEPEST} deep`);
  parents.push(value);
  const json = isList ? listOut(value, path, parents) : mapOut(value, path, parents);
  parents.pop();
  path.pop();
  return json;
}

/** @param {any} value @param {Path} path */
function unusualOut(value, path) {
  if (value instanceof Uint8Array) return `{"base64":"${value.toBase64()}"}`;
  if (typeof value === "bigint") {
    if (isInteger(value) || BigInt.asUintN(64, value) === value) return `${value}`;
    throw new TypeError(`${place(path)} is an integer that does not fit in 64 bits`);
  }
  const kinds = "null, text, a number, a boolean, a Uint8Array, an array or a plain object";
  throw new TypeError(`${place(path)} is of type ${value?.constructor?.name ?? typeof value}, but an extra holds ${kinds}`);
}

/** @param {unknown[]} list @param {Path} path @param {object[]} parents */
function listOut(list, path, parents) {
  let json = "[";
  for (let index = 0; index < list.length; index++) json += (index ? "," : "") + jsonOut(list, index, path, parents);
  return `${json}]`;
}

/** @param {Extras} map @param {Path} path @param {object[]} parents */
function mapOut(map, path, parents) {
  const keys = keysOut(map, path);
  if (keys.length === 1 && isSpecial(keys[0], map[keys[0]])) return `{"${keys[0]}":"${ESCAPE}${map[keys[0]]}"}`;
  return entriesOut(map, keys, path, parents);
}

/** @param {Extras} map @param {string[]} keys @param {Path} path @param {object[]} parents */
function entriesOut(map, keys, path, parents) {
  let json = "{";
  for (let index = 0; index < keys.length; index++) {
    json += `${index ? "," : ""}${quote(keys[index])}:${jsonOut(map, keys[index], path, parents)}`;
  }
  return `${json}}`;
}

/** @param {object} map @param {Path} path */
function keysOut(map, path) {
  const symbols = Object.getOwnPropertySymbols(map);
  const symbol = symbols.length && symbols.find((key) => Object.getOwnPropertyDescriptor(map, key)?.enumerable);
  if (symbol) throw new TypeError(`${place(path)} has the key ${String(symbol)}, which is not text`);
  return Object.keys(map);
}

/** The WIT's `more-extras` or `extras-tests`. The outermost map needs no escape. @param {Extras} extras @param {string[]} keys */
const moreOut = (extras, keys) => (keys.length ? entriesOut(extras, keys, [], []) : "");

/** @param {{ tag: string, val: any }} value @returns {Value} */
function valueIn({ tag, val }) {
  if (tag === "int") return narrow(val);
  // The bindings' arrays come from another realm, so `instanceof` would not know them.
  if (tag === "bytes") return new Uint8Array(val);
  if (tag !== "int-list" && tag !== "float-list") return val;
  const list = tag === "int-list" ? Array.from(val, narrow) : Array.from(val, Number);
  if (tag === "float-list") list.forEach((float, index) => noteFloat(list, index, Number(float)));
  if (list.length === 0) emptyLists.set(list, tag);
  return list;
}

/** @param {{ tag: string, val: any } | undefined} item @returns {Value | undefined} */
export const itemIn = (item) => item && (item.tag === "json" ? jsonIn(item.val) : valueIn(item.val));

/** Nothing, if the WIT's `value` cannot hold it. @param {any} val @param {boolean} isFloat */
function plainOut(val, isFloat) {
  if (typeof val === "string") return { tag: "text", val };
  if (typeof val === "boolean") return { tag: "boolean", val };
  if (isInteger(val) && !isFloat) return { tag: "int", val: BigInt(val) };
  if (typeof val === "number") return { tag: "float", val };
  if (val instanceof Uint8Array) return { tag: "bytes", val };
  if (!Array.isArray(val) || val.includes(undefined)) return undefined;
  if (val.length === 0) {
    const tag = emptyLists.get(val) ?? "text-list";
    return { tag, val: { "int-list": new BigInt64Array(), "float-list": new Float64Array() }[tag] ?? val };
  }
  if (val.every((item) => typeof item === "string")) return { tag: "text-list", val };
  if (val.every((item, index) => isInteger(item) && !wasFloat(val, index, item))) {
    return { tag: "int-list", val: BigInt64Array.from(val, BigInt) };
  }
  return val.every((item) => typeof item === "number") ? { tag: "float-list", val: Float64Array.from(val) } : undefined;
}

/** @param {[string, any][]} pairs @param {string} more @returns {Extras} */
function extrasIn(pairs, more) {
  const entries = pairs.map(([key, value]) => /** @type {[string, Value]} */ ([key, valueIn(value)]));
  // Unlike an assignment, `fromEntries` makes `__proto__` a key like any other.
  const extras = Object.fromEntries(
    more ? [...entries, ...Object.entries(jsonIn(more))].sort(([a], [b]) => (a < b ? -1 : 1)) : entries,
  );
  for (const [key, { tag, val }] of pairs) if (tag === "float") noteFloat(extras, key, val);
  return extras;
}

/**
 * @param {Extras} extras
 * @param {Extras[]} origins Objects that `extras` may be a copy of, and that know which of its numbers are floats.
 * @returns {[[string, object][], string]}
 */
function extrasOut(extras = {}, origins = []) {
  /** @type {[string, object][]} */ const pairs = [];
  const structured = [];
  for (const key of keysOut(extras, [])) {
    const value = extras[key];
    const plain = plainOut(value, [extras, ...origins].some((holder) => wasFloat(holder, key, value)));
    if (plain) pairs.push([key, plain]);
    else structured.push(key);
  }
  return [pairs, moreOut(extras, structured)];
}

/** @param {Extras} extras @param {string} path @returns {Value | undefined} */
function lookUp(extras, path) {
  const keys = path.split(".");
  /** @type {any} */ let value = extras;
  for (const key of Object.hasOwn(extras, keys[0]) ? keys : [path]) {
    if (!isMap(value) || !Object.hasOwn(value, key)) return undefined;
    value = value[key];
  }
  return value;
}

/**
 * Structured extras are decoded when `extras` is first read.
 * @param {any} raw
 * @param {string} more
 * @param {{ isRunning: boolean, find: (path: string) => Value | undefined }} [call] The call that was given the intent.
 * @returns {ReceivedIntent}
 */
export function intentIn({ action, data, mimeType, categories, packageName, component, extras: pairs, flags }, more, call) {
  const set = [...FLAGS].filter(([, member]) => flags[member]).map(([flag]) => flag);
  let extras = more ? undefined : extrasIn(pairs, more);
  /** @type {any} */
  const intent = { action, data, type: mimeType, categories, package: packageName, component, extras, flags: set };
  if (more) {
    Object.defineProperty(intent, "extras", {
      get: () => (extras ??= extrasIn(pairs, more)),
      set(other) {
        extras = other ?? {};
      },
    });
  }
  const at = (/** @type {string} */ path) => (!extras && call?.isRunning ? call.find(path) : lookUp(intent.extras, path));
  return Object.defineProperty(intent, "at", { value: at, writable: true, configurable: true });
}

/** @param {Intent} intent @returns {[object, string]} */
export function intentOut({ action, data, type, categories = [], package: packageName, component, extras = {}, flags = [] }) {
  if (typeof action !== "string") throw new TypeError(`an intent's action is text, not ${action}`);
  const unknown = flags.find((flag) => !FLAGS.has(flag));
  if (unknown) throw new TypeError(`there is no flag ${unknown}; the flags are ${[...FLAGS.keys()].join(", ")}`);
  const members = Object.fromEntries(flags.map((flag) => [FLAGS.get(flag), true]));
  const [pairs, more] = extrasOut(extras);
  return [{ action, data, mimeType: type, categories, packageName, component, extras: pairs, flags: members }, more];
}

/** @param {any} raw @param {string} more @returns {Result} */
export const resultIn = ({ code, data, extras }, more) => ({ code, data, extras: extrasIn(extras, more) });

/**
 * @param {Partial<Result>} result
 * @param {Extras[]} [origins] As for `extrasOut`.
 * @returns {[{ code: number, data?: string, extras: [string, object][] }, string]}
 */
export function resultOut({ code = 0, data, extras = {} }, origins) {
  if (code !== (code | 0)) throw new TypeError(`a result's code is a 32-bit integer, not ${code}`);
  if (typeof (data ?? "") !== "string") throw new TypeError(`a result's data is text, not ${data}`);
  const [pairs, more] = extrasOut(extras, origins);
  return [{ code, data, extras: pairs }, more];
}

/**
 * @param {[any, string]} earlier The result so far, as the host gave it.
 * @param {Partial<Result>} edit
 * @param {Extras[]} origins As for `extrasOut`.
 * @returns {[object, string]}
 */
export function editedOut([old, oldMore], edit, origins) {
  const extras = edit.extras ? { ...extrasIn([], oldMore), ...edit.extras } : {};
  const [raw, more] = resultOut({ ...old, ...edit, extras }, [edit.extras ?? {}, ...origins]);
  // The old extras go back as they came, and the later of two equal keys stays.
  return [{ ...raw, extras: [...old.extras, ...raw.extras] }, edit.extras ? more : oldMore];
}

/** @param {Users} [users] */
export function usersOut(users) {
  if (users === undefined) return { tag: "same" };
  return users === "all" ? { tag: "all" } : { tag: "one", val: users };
}

/** @param {Filter | string} wanted @returns {[object, string]} */
export function filterOut(wanted) {
  /** @type {Filter} */
  const filter = typeof wanted === "string" ? { actions: [wanted] } : wanted;
  const { actions, priority = 0, categories = [], schemes = [], authorities = [], types: mimeTypes = [] } = filter;
  const [paths, ssps] = [filter.paths ?? [], filter.ssps ?? []].map((patterns) =>
    patterns.flatMap((pattern) => Object.entries(pattern)).map(([tag, val]) => ({ tag, val })),
  );
  const { extras = {} } = filter;
  return [{ actions, priority, categories, schemes, authorities, paths, ssps, mimeTypes }, moreOut(extras, keysOut(extras, []))];
}
