// The errors that the package throws.
"use strict";

class WasmcastError extends Error {
  name = "WasmcastError";
}

class Refused extends WasmcastError {
  name = "Refused";

  /** @param {string} message @param {string} reason */
  constructor(message, reason) {
    super(message);
    this.reason = reason;
  }
}

/** @param {string[]} problem */
function exception([kind, reason, message]) {
  if (kind === "invalid") return new TypeError(message);
  return kind === "refused" ? new Refused(message, reason) : new WasmcastError(message);
}

module.exports = { exception, Refused, WasmcastError };
