// Ends a wait when an `AbortSignal` fires.
"use strict";
const { tagOf } = require("./objects.js");

/**
 * The waits on each signal. They share one listener, because Node.js warns about a signal that has more than ten.
 * @type {WeakMap<AbortSignal, { callbacks: Set<() => unknown>, listener: () => void }>}
 */
const waits = new WeakMap();

/** Checks the option `signal`, and throws its reason if it has fired. @param {any} signal */
function throwIfAborted(signal) {
  if (signal === undefined || signal === null) return;
  if (typeof signal.aborted !== "boolean" || typeof signal.addEventListener !== "function") {
    throw new TypeError(`\`signal\` must be an AbortSignal, such as \`controller.signal\`, not ${tagOf(signal)}`);
  }
  if (signal.aborted) throw signal.reason;
}

/** @param {AbortSignal} signal */
function listenTo(signal) {
  /** @type {Set<() => unknown>} */
  const callbacks = new Set();
  const entry = { callbacks, listener: () => callbacks.forEach((callback) => callback()) };
  signal.addEventListener("abort", entry.listener);
  waits.set(signal, entry);
  return entry;
}

/** Calls `callback` when `signal` fires, until the returned function is called. @param {AbortSignal} signal @param {() => unknown} callback */
function onAbort(signal, callback) {
  const { callbacks, listener } = waits.get(signal) ?? listenTo(signal);
  callbacks.add(callback);
  return () => {
    callbacks.delete(callback);
    if (callbacks.size > 0) return;
    signal.removeEventListener("abort", listener);
    waits.delete(signal);
  };
}

/**
 * Settles like `promise`, unless `signal` fires first.
 * @template T @param {Promise<T>} promise @param {AbortSignal} signal @returns {Promise<T>}
 */
function abortable(promise, signal) {
  let stop = () => {};
  return new Promise((resolve, reject) => {
    promise.then(resolve, reject);
    if (signal.aborted) reject(signal.reason);
    stop = onAbort(signal, () => reject(signal.reason));
  }).finally(() => stop());
}

module.exports = { abortable, onAbort, throwIfAborted };
