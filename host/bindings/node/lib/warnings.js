// Process warnings, for mistakes that cannot be errors because released programs may make them.
"use strict";
const process = require("node:process");

const MAX_WARNINGS = 100;
/** @type {Set<string>} */
const emitted = new Set();

/** Emits each different warning once. @param {string} message */
function warnOnce(message) {
  if (emitted.has(message) || emitted.size >= MAX_WARNINGS) return;
  emitted.add(message);
  const suffix = emitted.size === MAX_WARNINGS ? ` (this is the last of at most ${MAX_WARNINGS} warnings)` : "";
  process.emitWarning(message + suffix, "WasmcastWarning");
}

/** @param {string} subject */
const warnOfSurrogate = (subject) => warnOnce(`${subject} contains a lone surrogate, which is sent as U+FFFD; cut strings between characters, or call toWellFormed()`);

module.exports = { warnOfSurrogate, warnOnce };
