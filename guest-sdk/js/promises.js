// The engine tells nobody of a rejection that is never handled, so in a component this `Promise` takes its place.
// The bundler turns `async` functions into code that uses it.
import { bind, currentTask, fail } from "./tasks.js";

export const EnginePromise = Promise;

/** @type {WeakSet<object>} */ const handled = new WeakSet();
/** @type {{ promise: object, error: unknown, task?: import("./tasks.js").Task }[]} */ const rejections = [];
let isWatching = false;
let wasUsed = false;

/** @param {any} callback */
const bound = (callback) => (typeof callback === "function" ? bind(callback) : callback);

/** @extends {Promise<any>} */
export class WatchedPromise extends Promise {
  /** @param {any} executor */
  constructor(executor) {
    super(executor);
    wasUsed = true;
    // Watching makes a promise too, which needs no watcher.
    if (isWatching) return;
    const task = currentTask();
    isWatching = true;
    super.then(undefined, (error) => rejections.push({ promise: this, error, task }));
    isWatching = false;
  }

  /** @param {any} [onFulfilled] @param {any} [onRejected] @returns {Promise<any>} */
  then(onFulfilled, onRejected) {
    handled.add(this);
    return super.then(bound(onFulfilled), bound(onRejected));
  }

  /** The engine's own functions still return its own kind. @param {unknown} value */
  static [Symbol.hasInstance](value) {
    return Function.prototype[Symbol.hasInstance].call(this === WatchedPromise ? EnginePromise : this, value);
  }
}

/** Whether a promise has ever been made. Until then, a call needs no wait at its end. */
export const promisesAreInUse = () => wasUsed;

export function failUnhandledRejections() {
  for (const { promise, error, task } of rejections.splice(0)) {
    if (!handled.has(promise)) fail(error, task);
  }
}
