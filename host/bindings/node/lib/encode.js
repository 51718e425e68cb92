// Converts an application's values for the native addon. A value arrives as `JSON.stringify` would write it, except
// that bytes, bigints, infinities and NaN are kept. Whatever JSON would lose in silence is a TypeError.
//
// A list becomes `[false, ...items]`, and a map `[true, key, value, key, value, ...]`. The addon reads arrays faster
// than objects, and never runs the application's getters or proxies.
"use strict";
const { isBoxedPrimitive, isDate, isUint8Array } = require("node:util").types;
const { MAX_DEPTH } = require("./addon.js");
const { extrasToJSON } = require("./decode.js");
const { messageOf } = require("./errors.js");
const { isPlain, prototypesOf, tagOf } = require("./objects.js");
const { warnOfSurrogate } = require("./warnings.js");

/** A sparse array, or a list that holds one list many times, is small here but could exhaust the memory when copied. */
const MAX_MIB = 256;
const BYTES_PER_VALUE = 32;
const SHOWN_LEVELS = 4;
const MAX_SHOWN_KEY = 100;

/** Returns the keys of a plain object, with those of a dictionary that it inherits from. @param {object} object */
function keysOfPlain(object) {
  const [parent] = prototypesOf(object);
  return parent ? Object.keys({ ...parent, ...object }) : Object.keys(object);
}

/** Returns how to send an object whose contents are not in its properties, if it is one. @param {object} object */
function adviceFor(object) {
  const tag = tagOf(object);
  if (tag === "Map") return "convert it with Object.fromEntries()";
  if (tag === "Promise") return "await it first";
  if (tag === "DataView" || tag.endsWith("ArrayBuffer")) return "wrap its bytes in a Uint8Array";
  if (Symbol.iterator in object) return "convert it with Array.from()";
  if (tag !== "Object" || object instanceof Error) return "send a string or a plain object instead";
  const hasMembers = (/** @type {object} */ prototype) => Reflect.ownKeys(prototype).some((key) => key !== "constructor");
  const isOpaque = Object.keys(object).length === 0 && prototypesOf(object).some(hasMembers);
  return isOpaque ? "it has no enumerable properties of its own, so give it a toJSON method" : undefined;
}

/** @param {any} object @returns {string} */
const classOf = (object) => object.constructor?.name || tagOf(object);

/** What is wrong with the value at the encoder's path. */
class Unsendable extends Error {}

class Encoder {
  /** The keys that lead to the current value. An exception leaves them in place. @type {(string | number)[]} */
  #path = [];
  #room = MAX_MIB * 2 ** 20;
  #label;

  /** @param {string} [label] */
  constructor(label) {
    this.#label = label;
  }

  /** Returns the path as text, such as `extras["lines"][0]`. */
  location() {
    const [root = "options", ...keys] = this.#label ? [this.#label, ...this.#path] : this.#path;
    return root + keys.map((key) => `[${JSON.stringify(typeof key === "string" ? key.slice(0, MAX_SHOWN_KEY) : key)}]`).join("");
  }

  /** @param {number} bytes */
  #charge(bytes) {
    this.#room -= bytes;
    if (this.#room < 0) throw new Unsendable(`takes the data past the limit of ${MAX_MIB} MiB; send less`);
  }

  /** @param {any} value @returns {unknown} */
  value(value) {
    switch (typeof value) {
      case "string":
        return this.#text(value);
      case "bigint":
        if (value < -(2n ** 63n) || value >= 2n ** 64n) throw new Unsendable("is an integer that does not fit in 64 bits; send a string");
        return value;
      case "object":
        return value === null ? null : this.#convertible(value);
      case "function":
      case "symbol":
        throw new Unsendable(`is a ${typeof value}, which cannot be sent; leave it out`);
      default:
        return value;
    }
  }

  /** @param {string} text */
  #text(text) {
    this.#charge(text.length);
    if (!text.isWellFormed()) warnOfSurrogate(this.location());
    return text;
  }

  /** Applies `toJSON` once, as `JSON.stringify` does. @param {any} object */
  #convertible(object) {
    const { toJSON } = object;
    // A Buffer's toJSON would turn bytes into a list, and an invalid date's would return null.
    const isKept = typeof toJSON !== "function" || toJSON === extrasToJSON || isUint8Array(object) || (isDate(object) && Number.isNaN(object.getTime()));
    const converted = isKept ? object : toJSON.call(object, String(this.#path.at(-1) ?? ""));
    return typeof converted === "object" && converted !== null ? this.#object(converted) : this.value(converted);
  }

  /** @param {any} object @returns {unknown} */
  #object(object) {
    if (this.#path.length > MAX_DEPTH) {
      this.#path.length = SHOWN_LEVELS;
      throw new Unsendable(`leads to values that nest more than ${MAX_DEPTH} levels deep, or contain themselves`);
    }
    if (Array.isArray(object)) return this.#list(object);
    if (ArrayBuffer.isView(object) && isUint8Array(object)) return this.#bytes(object);
    if (isPlain(object)) return this.#map(object, keysOfPlain(object));
    if (isBoxedPrimitive(object)) return this.value(object.valueOf());
    if (isDate(object)) {
      if (Number.isNaN(object.getTime())) throw new Unsendable("is an invalid Date; send a valid one, or null");
      return object.toISOString();
    }
    const advice = adviceFor(object);
    if (advice) throw new Unsendable(`is an instance of ${classOf(object)}, which cannot be sent; ${advice}`);
    return this.#map(object, Object.keys(object));
  }

  /** @param {Uint8Array} bytes */
  #bytes(bytes) {
    // A view of a transferred buffer looks empty, but reading from it throws.
    if (bytes.length === 0) bytes.at(0);
    this.#charge(bytes.length);
    return bytes;
  }

  /** @param {unknown[]} items */
  #list(items) {
    const { length } = items;
    this.#charge(length * BYTES_PER_VALUE);
    const encoded = new Array(length + 1);
    encoded[0] = false;
    for (let index = 0; index < length; index++) {
      this.#path.push(index);
      encoded[index + 1] = this.value(items[index]) ?? null;
      this.#path.pop();
    }
    return encoded;
  }

  /** @param {any} object @param {string[]} keys */
  #map(object, keys) {
    this.#charge(keys.length * 2 * BYTES_PER_VALUE);
    /** @type {unknown[]} */
    const encoded = [true];
    for (const key of keys) {
      this.#path.push(key);
      const item = object[key];
      const value = key === "toJSON" && typeof item === "function" ? undefined : this.value(item);
      if (value !== undefined) encoded.push(this.#text(key), value);
      this.#path.pop();
    }
    return encoded;
  }
}

/**
 * Encodes an object. `undefined` and null stay absent.
 * @param {unknown} object
 * @param {string} [label] The object's name in error messages. Without it, a path starts with the object's key.
 */
function encode(object, label) {
  if (object === undefined || object === null) return undefined;
  const encoder = new Encoder(label);
  try {
    const encoded = encoder.value(object);
    if (Array.isArray(encoded) && encoded[0]) return encoded;
    throw new Unsendable("must be an object with named values, such as { subject: 'Lunch' }");
  } catch (cause) {
    const path = encoder.location();
    if (cause instanceof Unsendable) throw new TypeError(`${path} ${cause.message}`);
    throw new TypeError(`${path} cannot be read: ${messageOf(cause)}`, { cause });
  }
}

module.exports = { encode };
