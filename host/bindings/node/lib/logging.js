// Passes the host's log to the application's logger.
"use strict";
const { decode } = require("./decode.js");
const { describe } = require("./errors.js");
const { inTrace } = require("./tracing.js");

/**
 * @typedef {import("../index.js").LogRecord} LogRecord
 * @typedef {(record: LogRecord) => unknown} Sink
 */

/** Without a logger, plugins' ordinary output stays out of the application's standard error. */
const CONSOLE_LEVEL = "warn,wasmcast::guest=error";
const LOGGER_LEVEL = "info";
/** The host would take any other word, such as `warning`, for the name of a target, and log nothing. */
const DIRECTIVE = /^([\w:]+=)?(off|error|warn|info|debug|trace)$/i;

/** The methods to try for each level. `console.trace` prints a stack trace, so `trace` comes after `debug`. */
const METHODS = {
  error: ["error"],
  warn: ["warn", "warning", "error"],
  info: ["info", "log", "warn", "error"],
  debug: ["debug", "info", "log", "warn", "error"],
  trace: ["debug", "trace", "info", "log", "warn", "error"],
};

/** @param {LogRecord} record */
const lineOf = ({ target, text }) => `${target}: ${text}`;

/** @param {string} line */
function writeToConsole(line) {
  try {
    console.warn(line);
  } catch {
    // Some test setups make the console throw, and there is nowhere else to write.
  }
}

/** Loggers disagree on where the fields go, and lose them if they are in the wrong place. @param {any} logger */
function argumentsFor(logger) {
  const isPinoOrBunyan = typeof logger.bindings === "function" || Symbol.for("pino.serializers") in logger || Array.isArray(logger.streams);
  if (isPinoOrBunyan) return (/** @type {LogRecord} */ { target, fields, message }) => [{ target, ...fields }, message];
  // With a separate message, winston would drop the fields whenever a plugin's text contains `%s`.
  if (Array.isArray(logger.transports)) return (/** @type {LogRecord} */ { target, fields, message }) => [{ target, ...fields, message: message || " " }];
  return (/** @type {LogRecord} */ record) => [lineOf(record)];
}

/** @param {any} logger @returns {Sink} */
function sinkOf(logger) {
  if (logger === undefined || logger === null) return (record) => writeToConsole(lineOf(record));
  if (typeof logger.error === "function") {
    const argumentsOf = argumentsFor(logger);
    const methodOf = (/** @type {LogRecord} */ { level }) => METHODS[level].find((name) => typeof logger[name] === "function") ?? "error";
    return (record) => logger[methodOf(record)](...argumentsOf(record));
  }
  if (typeof logger === "function") return logger;
  throw new TypeError("`logger` must be a function, or an object with methods such as `error`, `warn` and `info`");
}

class Log {
  #sink;
  #hasFailed = false;

  /** @param {Pick<import("../index.js").HostOptions, "logger" | "logLevel">} options */
  constructor({ logger, logLevel }) {
    this.#sink = sinkOf(logger);
    this.filter = logLevel ?? (logger ? LOGGER_LEVEL : CONSOLE_LEVEL);
    if (typeof this.filter !== "string" || !this.filter.split(",").every((directive) => DIRECTIVE.test(directive))) {
      throw new TypeError('`logLevel` must be "off", "error", "warn", "info", "debug" or "trace", or a list such as "warn,wasmcast::guest=debug"');
    }
  }

  /** Writes one of the addon's records. If the logger throws or rejects, the line goes to the console. @param {any} raw */
  async write(raw) {
    /** @type {LogRecord} */
    const record = { ...decode(raw, true), time: new Date(raw.time) };
    try {
      await inTrace({}, () => this.#sink(record));
    } catch (error) {
      if (!this.#hasFailed) writeToConsole(`wasmcast: the logger failed, so the lines that it fails on are written here: ${describe(error)}`);
      this.#hasFailed = true;
      writeToConsole(lineOf(raw));
    }
  }
}

module.exports = { Log };
