// Runs the application's callbacks outside the asynchronous context of any request.
"use strict";
const { AsyncResource } = require("node:async_hooks");

/** Where a resource keeps the stores that it inherits: one key for each storage before Node.js 24, and then one for all. */
const STORE_KEYS = ["kResourceStore", "context_frame"];

/**
 * Calls a function with every `AsyncLocalStorage` empty. The addon's messages arrive in the context in which the host was
 * opened. Node.js has no API for an empty context, and a snapshot would not do, since a request may also load this module.
 * @template T @param {() => T} call @returns {T}
 */
function withoutContext(call) {
  // A shared resource would pass what one call sets with `enterWith` on to the next.
  const resource = new AsyncResource("wasmcast", { requireManualDestroy: true });
  for (const key of Object.getOwnPropertySymbols(resource)) {
    if (STORE_KEYS.includes(key.description ?? "")) Reflect.set(resource, key, undefined);
  }
  try {
    return resource.runInAsyncScope(call);
  } finally {
    resource.emitDestroy();
  }
}

module.exports = { withoutContext };
