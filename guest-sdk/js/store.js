import { store as host } from "./bindings.js";
import { ask, Refused } from "./refused.js";

/** @param {string} key */
function keyOut(key) {
  if (typeof key !== "string") throw new TypeError(`a key is a string, not ${typeof key}`);
  return key;
}

/** @param {Uint8Array | string} value */
function bytesOut(value) {
  if (typeof value === "string") return new TextEncoder().encode(value);
  if (value instanceof Uint8Array) return value;
  throw new TypeError(`a value is a Uint8Array or a string, not ${typeof value}; use \`setJson\``);
}

/** @param {Uint8Array | string | null | undefined} value */
const optionOut = (value) => (value === undefined || value === null ? undefined : bytesOut(value));

/** The generated bindings die of a negative argument. @param {string} key @param {bigint} amount */
function subtract(key, amount) {
  for (;;) {
    const before = host.increment(key, 0n);
    const rest = before - amount;
    if (BigInt.asIntN(64, rest) !== rest) throw new Refused("overflow");
    if (host.compareAndSwap(key, bytesOut(`${before}`), bytesOut(`${rest}`))) return rest;
  }
}

/**
 * Keys and values, private to this package and user, and shared by its processes.
 * Each call is atomic. A change is on the disk once it returns, and one that throws `Refused` has changed nothing.
 */
export const store = {
  /** @param {string} key */
  get(key) {
    const value = ask(() => host.get(keyOut(key)));
    // The bindings' arrays come from another realm, so `instanceof` would not know them.
    return value && new Uint8Array(value);
  },

  /** @param {string} key @returns {string | undefined} */
  getText(key) {
    const value = store.get(key);
    return value && new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(value);
  },

  /** @param {string} key @returns {any} */
  getJson(key) {
    const text = store.getText(key);
    return text === undefined ? undefined : JSON.parse(text);
  },

  /** @param {string} key @param {Uint8Array | string} value */
  set(key, value) {
    ask(() => host.set(keyOut(key), bytesOut(value)));
  },

  /** @param {string} key @param {unknown} value */
  setJson(key, value) {
    store.set(key, JSON.stringify(value) ?? "null");
  },

  /** Returns whether the key was there. @param {string} key */
  delete(key) {
    return ask(() => host.deleteKey(keyOut(key)));
  },

  /**
   * The keys that begin with `prefix` and sort after `after`, by their UTF-8 bytes. `limit` is brought within 1 to
   * 1,000. If there are more, `next` is the `after` that gives them.
   * @param {string} [prefix] @param {{ after?: string, limit?: number }} [options]
   */
  listKeys(prefix = "", { after, limit = 1000 } = {}) {
    const count = Math.trunc(Math.min(Math.max(limit, 1), 1000));
    const { keys, next } = ask(() => host.listKeys(keyOut(prefix), keyOut(after ?? ""), count));
    return { keys: Array.from(keys), next };
  },

  /**
   * Puts `value` in place of `expected`, and says whether that was there. On either side, `undefined` or `null` is an
   * absent key.
   * @param {string} key
   * @param {Uint8Array | string | null | undefined} expected
   * @param {Uint8Array | string | null | undefined} value
   */
  compareAndSwap(key, expected, value) {
    return ask(() => host.compareAndSwap(keyOut(key), optionOut(expected), optionOut(value)));
  },

  /**
   * Adds to a number that is kept as decimal text. An absent key counts as 0. Returns the sum, as a `bigint` only if
   * a `number` cannot hold it.
   * @param {string} key @param {number | bigint} [amount]
   */
  increment(key, amount = 1) {
    const whole = BigInt(amount);
    if (BigInt.asIntN(64, whole) !== whole) throw new RangeError(`the amount ${amount} does not fit in 64 bits`);
    const sum = ask(() => (whole < 0n ? subtract(keyOut(key), -whole) : host.increment(keyOut(key), whole)));
    return Number.isSafeInteger(Number(sum)) ? Number(sum) : sum;
  },
};
