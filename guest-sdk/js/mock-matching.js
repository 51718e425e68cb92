// Evaluates a filter's conditions on extras by the same rules as the host.
import { Buffer } from "node:buffer";
import { refusal } from "./mock-store.js";
import { extrasIn, isMap, lookUp } from "./values.js";

const MAX_PATH_BYTES = 1024;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi;
const DIGITS = "\0digits";

/**
 * Decodes extras. Node.js 20 would round a long integer in JSON, so its digits are kept in a marked object.
 * @param {[string, object][]} pairs @param {string} json
 */
function decode(pairs, json) {
  const mark = (/** @type {string} */ token) => (/^-?\d{16,}$/.test(token) ? JSON.stringify({ [DIGITS]: token }) : token);
  return extrasIn(pairs, json.replace(STRING_OR_NUMBER, mark));
}

/**
 * Returns a key under which 1 equals 1n, or `undefined` if a filter cannot compare the value.
 * @param {any} value
 */
function scalar(value) {
  if (isMap(value) && DIGITS in value) return BigInt(value[DIGITS]);
  if (Number.isInteger(value)) return BigInt(value);
  return typeof value === "object" || Number.isNaN(value) ? undefined : value;
}

/**
 * Adds the values that `path` accepts. An object holds conditions on longer paths.
 * @param {Map<string, Set<unknown>>} accepted @param {string} path @param {any} wanted
 */
function add(accepted, path, wanted) {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw refusal("invalid-filter");
  if (isMap(wanted) && !(DIGITS in wanted) && Object.keys(wanted).length > 0) {
    for (const [key, inner] of Object.entries(wanted)) add(accepted, `${path}.${key}`, inner);
    return;
  }
  const scalars = (Array.isArray(wanted) ? wanted : [wanted]).map(scalar);
  if (scalars.length === 0 || scalars.includes(undefined)) throw refusal("invalid-filter");
  accepted.set(path, new Set([...(accepted.get(path) ?? []), ...scalars]));
}

/**
 * Parses the WIT's `extras-tests`, and returns a function that tests an intent and its structured extras.
 * @param {string} conditions
 * @returns {(intent: any, more: string) => boolean}
 */
export function extrasMatcher(conditions) {
  /** @type {Map<string, Set<unknown>>} */ const accepted = new Map();
  for (const [path, wanted] of Object.entries(decode([], conditions))) add(accepted, path, wanted);
  return (intent, more) => {
    const extras = decode(intent.extras, more);
    return [...accepted].every(([path, allowed]) => allowed.has(scalar(lookUp(extras, path))));
  };
}
