// The errors that the package throws, and the text of those that it catches.
"use strict";
const { isNativeError } = require("node:util").types;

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
  if (kind === "refused") return new Refused(message, reason);
  return Object.assign(new WasmcastError(message), reason ? { reason } : {});
}

/** Formats any value, including one whose conversion to a string throws. @param {unknown} value */
function messageOf(value) {
  try {
    return String(value);
  } catch {
    return "a value that cannot be converted to a string";
  }
}

/** Formats a thrown value as one line, with the start of its stack trace. @param {any} error */
function describe(error) {
  try {
    if (isNativeError(error) || error instanceof Error) return (error.stack ?? `${error}`).split("\n", 4).map((line) => line.trim()).join(" ");
  } catch {
    // The stack trace is optional.
  }
  return messageOf(error);
}

module.exports = { describe, exception, messageOf, Refused, WasmcastError };
