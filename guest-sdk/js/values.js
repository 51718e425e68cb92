/// <reference lib="esnext" />
// Intents, results and filters, and their conversion to and from the generated bindings. Functions named `*In` convert
// values from the host, and functions named `*Out` convert values for the host.

/**
 * The value of one extra: any JSON value, or bytes.
 *
 * A whole number is sent as an integer. An integer arrives as a `bigint` only if it is not a safe integer. A whole
 * number that arrived as a float, such as 1.0, is sent as a float again if it is unchanged and still in the object or
 * array that it arrived in.
 *
 * Sending any other value, such as `undefined`, a `Set` or a `Date`, throws a `TypeError` that names the value's path.
 * So does a `bigint` that does not fit in 64 bits, a circular reference, or nesting more than 64 levels deep.
 * @typedef {string | number | bigint | boolean | null | Uint8Array | Value[] | { [key: string]: Value }} Value
 */

/** Named values: any JSON, and bytes. @typedef {Record<string, Value>} Extras */
/** The keys and indexes that lead to a value in the extras. @typedef {(string | number)[]} Path */
/** A user's id, or `"all"` for every running user. @typedef {number | "all"} Users */

/**
 * A pattern for a URI's path or scheme-specific part, such as `{ prefix: "/files/" }`.
 *
 * In a `glob`, `.` matches any character, `*` repeats the previous character, and a backslash escapes. An
 * `advanced-glob` also supports `[a-z]`, `[^a]`, `+` and `{n,m}`. Globs follow Android's rules and never backtrack.
 * @typedef {{ literal: string } | { prefix: string } | { suffix: string } | { glob: string }
 *   | { "advanced-glob": string }} Pattern
 */

/**
 * The message that a broadcast carries: an action that says what happened, and optional details. The host routes an
 * intent by matching its action, data URI, MIME type, categories and extras against the receivers' filters.
 * @typedef {object} Intent
 * @property {string} action What happened, such as `org.example.MAIL_RECEIVED`.
 * @property {Extras} [extras] Named values: any JSON, and bytes. Empty by default.
 * @property {string} [data] A URI that identifies the subject of the intent. By default there is none.
 * @property {string} [type] A MIME type. By default there is none.
 * @property {string[]} [categories] Categories, all of which a filter must list in order to match. Empty by default.
 * @property {string} [package] The only package whose receivers receive the intent. By default any package may.
 * @property {string} [component] The only manifest receiver that receives the intent, as `package/Name`. That
 *   receiver's filters are ignored.
 * @property {string[]} [flags] Flags that change how the intent is routed or queued. Empty by default.
 *   - `foreground`: uses the mailbox lane that is served first, with the shorter `foreground` limits.
 *   - `offload-foreground`: uses the lane that is served second, with the `foreground` limits.
 *   - `offload`: uses the lane that is served last.
 *   - `registered-only`: skips manifest receivers. The broadcast may be sent before the host has booted.
 *   - `registered-only-before-boot`: the same, but only until the host has booted.
 *   - `replace-pending`: replaces an equal broadcast from the same sender that is still queued.
 *   - `no-abort`: ignores attempts to abort the broadcast.
 *   - `include-stopped`: delivers to stopped packages too.
 *   - `include-background`: exempts the broadcast from the policy's `limit-background`. Only for system packages.
 *   - `exclude-background`: applies `limit-background` even if the policy does not enable it.
 */

/**
 * The members that an intent from the host always has.
 * @typedef {object} ReceivedExtras
 * @property {Extras} extras Named values: any JSON, and bytes. Reading this property decodes all extras, so `at` is
 *   cheaper for a large payload.
 * @property {(path: string) => Value | undefined} at Returns the value at a dotted path through nested objects, such
 *   as `repository.owner.login`, or `undefined` if there is none. A path cannot index into a list. Until the host's
 *   next call into the plugin, this decodes no other extras. The value may be a copy, so make changes through `extras`.
 */

/** An intent that the plugin has received from the host. @typedef {Intent & ReceivedExtras} ReceivedIntent */

/**
 * The result that an ordered broadcast passes from receiver to receiver, and finally back to its sender.
 * @typedef {object} Result
 * @property {number} code A signed 32-bit integer whose meaning the sender and receivers agree on. The default is 0.
 * @property {string} [data] A string whose meaning the sender and the receivers agree on. By default there is none.
 * @property {Extras} extras Further named values. Empty by default.
 */

/**
 * Selects the intents that a registered receiver receives, like `[[receiver.filter]]` in a manifest. Every list is
 * empty by default. A filter with only actions matches intents that have no data URI, no MIME type and no categories.
 * @typedef {object} Filter
 * @property {string[]} actions The actions to accept. Actions have no wildcards.
 * @property {number} [priority] Higher priorities go first in an ordered broadcast. The default is 0, and only system
 *   packages may go beyond -999 to 999.
 * @property {string[]} [categories] The categories to accept. An intent matches only if all of its own are listed.
 * @property {string[]} [schemes] The schemes of the data URIs to accept, such as `https`.
 * @property {{ host: string, port?: number }[]} [authorities] The hosts and ports to accept. Requires `schemes`. A
 *   leading `*` in a host matches any prefix. If a port is given, the URI must state it; otherwise any port matches.
 * @property {Pattern[]} [paths] Patterns for the URI's path, such as `{ prefix: "/files/" }`. Requires `authorities`.
 * @property {Pattern[]} [ssps] Patterns for everything after the URI's scheme, up to any `#`. Requires `schemes`.
 * @property {string[]} [types] The MIME types to accept. Wildcards such as `image/*` are allowed.
 * @property {Extras} [extras] Conditions on extras, such as `{ "repository.private": false }`. Each key is a dotted
 *   path. Its value is the string, number or boolean that the extra must equal, or an array of alternatives. An intent
 *   must meet every condition.
 */

const FLAGS = new Map(
  [
    "foreground", "offload", "offload-foreground", "registered-only", "registered-only-before-boot",
    "replace-pending", "no-abort", "include-stopped", "include-background", "exclude-background",
  ].map((flag) => [flag, flag.replace(/-(.)/g, (_, letter) => letter.toUpperCase())]),
);

const MAX_DEPTH = 64;
/** Long strings are quoted in chunks, because the engine's `JSON.stringify` needs 64 MiB for an 800 kB string. */
const QUOTE_CHUNK_LENGTH = 16384;
const ESCAPE = "map:";
// These must match exactly the strings that the host decodes as bytes or as a float, because the host does not remove
// an escape prefix from any other string.
const BASE64 = /^[A-Za-z0-9+/]*(?:[AQgw]==|[AEIMQUYcgkosw048]=)?$/;
const FLOAT = /^[+-]?(?:inf|infinity|nan|(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)$/i;
/**
 * Detects JSON that a plain `JSON.parse` would get wrong: whole floats, large integers, and encoded bytes or floats.
 */
const NEEDS_REVIVER = /\d(?:\.0|\d{15})(?:[,\]}]|$)|"(?:base64|float)":/;

/**
 * For each received object or array, the whole numbers that were floats. @type {WeakMap<object, Map<string, number>>}
 */
const wholeFloats = new WeakMap();
/** The WIT list type that each empty list of numbers arrived as. @type {WeakMap<object, string>} */
const emptyLists = new WeakMap();

/** @param {bigint} big */
const narrow = (big) => (Number.isSafeInteger(Number(big)) ? Number(big) : big);

/** @param {any} item */
const isInteger = (item) => (typeof item === "bigint" ? BigInt.asIntN(64, item) === item : Number.isSafeInteger(item));

/** Returns whether `value` is a plain object, from any realm. @param {any} value */
export function isMap(value) {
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

/**
 * Returns whether a map with only this entry encodes bytes or a float, once all escape prefixes are removed.
 * @param {string} key
 * @param {unknown} text
 */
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
    // Node.js 20 does not pass the source text, so a unit test there sees 1.0 as 1.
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
const formatPath = (path) => `extras${path.map((key) => `[${JSON.stringify(key)}]`).join("")}`;

/**
 * Quotes a string as JSON. A lone surrogate becomes U+FFFD, as in every other string that is sent to the host.
 * @param {string} text
 */
function quote(text) {
  const whole = text.toWellFormed();
  if (whole.length <= QUOTE_CHUNK_LENGTH) return JSON.stringify(whole);
  let json = '"';
  // A surrogate pair that is cut in two becomes two escapes, which JSON joins again.
  for (let start = 0; start < whole.length; start += QUOTE_CHUNK_LENGTH) {
    json += JSON.stringify(whole.slice(start, start + QUOTE_CHUNK_LENGTH)).slice(1, -1);
  }
  return `${json}"`;
}

/** @param {number} float */
function floatOut(float) {
  if (!Number.isFinite(float)) return `{"float":"${float}"}`;
  // The exponent stops the host from parsing a whole float as an integer.
  return Object.is(float, -0) ? "-0.0" : float.toExponential();
}

/**
 * Encodes `holder[key]` as JSON. `JSON.stringify` would silently drop or change values that JSON cannot represent.
 *
 * The encoding functions use indexed loops, because iterators and spreads cost several times as much fuel.
 * @param {any} holder
 * @param {string | number} key
 * @param {Path} path The path to `holder`.
 * @param {object[]} parents The objects and arrays along that path, to detect cycles.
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
  if (parents.includes(value)) throw new TypeError(`${formatPath(path)} contains itself`);
  if (path.length > MAX_DEPTH) throw new TypeError(`${formatPath(path.slice(0, 1))} nests over ${MAX_DEPTH} deep; flatten the value`);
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
    throw new TypeError(`${formatPath(path)} is an integer that does not fit in 64 bits`);
  }
  const kinds = "null, a string, a number, a boolean, a Uint8Array, an array or a plain object";
  throw new TypeError(`${formatPath(path)} is of type ${value?.constructor?.name ?? typeof value}, but an extra must be ${kinds}`);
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
  if (symbol) throw new TypeError(`${formatPath(path)} has the key ${String(symbol)}, which is not a string`);
  return Object.keys(map);
}

/**
 * Encodes the WIT's `more-extras` or `extras-tests`. The outermost map is never escaped.
 * @param {Extras} extras
 * @param {string[]} keys
 */
const moreOut = (extras, keys) => (keys.length ? entriesOut(extras, keys, [], []) : "");

/** @param {{ tag: string, val: any }} value @returns {Value} */
function valueIn({ tag, val }) {
  if (tag === "int") return narrow(val);
  // The bindings' arrays come from another realm, so copy them to make `instanceof` work.
  if (tag === "bytes") return new Uint8Array(val);
  if (tag !== "int-list" && tag !== "float-list") return val;
  const list = tag === "int-list" ? Array.from(val, narrow) : Array.from(val, Number);
  if (tag === "float-list") list.forEach((float, index) => noteFloat(list, index, Number(float)));
  if (list.length === 0) emptyLists.set(list, tag);
  return list;
}

/** @param {{ tag: string, val: any } | undefined} item @returns {Value | undefined} */
export const itemIn = (item) => item && (item.tag === "json" ? jsonIn(item.val) : valueIn(item.val));

/**
 * Converts to the WIT's `value`, or returns `undefined` if that type cannot hold `val`.
 * @param {any} val
 * @param {boolean} isFloat
 */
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
export function extrasIn(pairs, more) {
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
 * @param {Extras[]} origins Objects that `extras` may have been copied from, which record its whole floats.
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
export function lookUp(extras, path) {
  const keys = path.split(".");
  /** @type {any} */ let value = extras;
  for (const key of Object.hasOwn(extras, keys[0]) ? keys : [path]) {
    if (!isMap(value) || !Object.hasOwn(value, key)) return undefined;
    value = value[key];
  }
  return value;
}

/**
 * Converts an intent from the host. Its structured extras are decoded when `extras` is first read.
 * @param {any} raw
 * @param {string} more
 * @param {{ isRunning: boolean, find: (path: string) => Value | undefined }} [call] The call that delivered the intent.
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
  if (typeof action !== "string") throw new TypeError(`an intent's action must be a string, not ${action}`);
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
  if (code !== (code | 0)) throw new TypeError(`a result's code must be a 32-bit integer, not ${code}`);
  if (typeof (data ?? "") !== "string") throw new TypeError(`a result's data must be a string, not ${data}`);
  const [pairs, more] = extrasOut(extras, origins);
  return [{ code, data, extras: pairs }, more];
}

/**
 * @param {[any, string]} earlier The current result, as the host returned it.
 * @param {Partial<Result>} edit
 * @param {Extras[]} origins As for `extrasOut`.
 * @returns {[object, string]}
 */
export function editedOut([old, oldMore], edit, origins) {
  const extras = edit.extras ? { ...extrasIn([], oldMore), ...edit.extras } : {};
  const [raw, more] = resultOut({ ...old, ...edit, extras }, [edit.extras ?? {}, ...origins]);
  // The old extras are sent back unchanged. If a key occurs twice, the host keeps the later value.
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
