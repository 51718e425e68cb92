// Handles the native addon's messages: results of pending requests, deliveries for registered functions, and log lines.
"use strict";
const process = require("node:process");
// Unlike the global functions, these are not replaced by a test's fake timers.
const { clearInterval, setInterval } = require("node:timers");
const { abortable } = require("./abort.js");
const { Session } = require("./addon.js");
const { withoutContext } = require("./context.js");
const { decode, reportOf } = require("./decode.js");
const { encode } = require("./encode.js");
const { describe, exception, WasmcastError } = require("./errors.js");
const { inTrace } = require("./tracing.js");

/**
 * @typedef {[kind: string, ticket: number, content: any]} NativeMessage
 * @typedef {import("../operations.js").Requests} Requests
 */

/** Returns the result of a finished request, or throws its error. @param {NativeMessage} message */
function unwrap([kind, , content], isVerbatim = false) {
  if (kind === "failed") throw exception(content);
  return kind === "report" ? reportOf(content) : decode(content, isVerbatim);
}

/** @type {Set<Link>} */
const openLinks = new Set();
process.once("exit", () => openLinks.forEach((link) => link.abandon()));

/** The connection between a `Host` and its native session. */
class Link {
  /** @type {Map<string, (delivery: any) => unknown>} */ receivers = new Map();
  /** @type {Map<number, (message: NativeMessage) => void>} */ #pending = new Map();
  /** @type {Map<number, AbortController>} */ #deliveries = new Map();
  /** Keeps the process alive while the application waits for any request. */
  #keepAlive;
  #waits = 0;
  #isEnding = false;
  /** @type {InstanceType<typeof import("./logging.js").Log> | undefined} */ #log;
  /** @type {any} */ session;

  constructor() {
    this.session = new Session((/** @type {NativeMessage} */ message) => this.#handle(message));
    this.#keepAlive = setInterval(() => {}, 2 ** 30).unref();
    openLinks.add(this);
  }

  /** @param {NativeMessage} message */
  #handle(message) {
    const [kind, ticket, content] = message;
    if (kind === "log") return this.#flushLog();
    if (kind === "deliver") return void withoutContext(() => this.#deliver(ticket, decode(content)));
    if (kind === "cancel") return withoutContext(() => this.#cancel(ticket));
    this.#pending.get(ticket)?.(message);
    this.#pending.delete(ticket);
    this.#releaseIfDone();
  }

  /** @param {number} ticket */
  #cancel(ticket) {
    this.#deliveries.get(ticket)?.abort(new WasmcastError("the host ended the delivery before the function finished"));
  }

  /** @param {number} ticket @param {any} raw */
  async #deliver(ticket, { name, ...fields }) {
    const controller = new AbortController();
    this.#deliveries.set(ticket, controller);
    let abort = false;
    const delivery = { ...fields, signal: controller.signal, abort: () => void (abort = true) };
    try {
      const onReceive = this.receivers.get(name);
      if (!onReceive) return this.session.fail(ticket, "the function has been unregistered");
      await inTrace(fields, () => onReceive(delivery));
      const { result } = delivery;
      if (typeof result !== "object" || result === null) throw new TypeError("`delivery.result` must be an object with `code`, `data` and `extras`");
      const { code, data = null, extras, aborted } = result;
      /** @type {import("../types.js").Edit} */
      const edit = { code, data, extras, abort: abort || Boolean(aborted) };
      this.session.reply(ticket, encode(edit, "result"));
    } catch (error) {
      this.session.fail(ticket, describe(error));
    } finally {
      this.#deliveries.delete(ticket);
    }
  }

  /** @param {InstanceType<typeof import("./logging.js").Log>} log */
  logTo(log) {
    unwrap(this.session.setLogFilter(log.filter));
    this.#log = log;
  }

  #flushLog() {
    for (const record of this.session.takeLog()) withoutContext(() => this.#log?.write(record));
  }

  /** Returns a promise of a request's result, which does not keep the process alive. @param {NativeMessage} message */
  async start(message, isVerbatim = false) {
    const [kind, ticket] = message;
    return unwrap(kind === "later" ? await new Promise((resolve) => this.#pending.set(ticket, resolve)) : message, isVerbatim);
  }

  /**
   * Keeps the process alive until `promise` settles or `signal` fires.
   * @template T @param {Promise<T>} promise @param {AbortSignal} [signal] @returns {Promise<T>}
   */
  async wait(promise, signal) {
    if (this.#waits++ === 0) this.#keepAlive.ref();
    try {
      return await (signal ? abortable(promise, signal) : promise);
    } finally {
      if (--this.#waits === 0) this.#keepAlive.unref();
    }
  }

  /**
   * Returns a request's result if it is ready, and otherwise a promise of it.
   * @param {NativeMessage} message @param {AbortSignal} [signal]
   */
  resultOf(message, signal, isVerbatim = false) {
    return message[0] === "later" ? this.wait(this.start(message, isVerbatim), signal) : unwrap(message, isVerbatim);
  }

  /**
   * @template {keyof Requests} M
   * @param {M} method @param {Requests[M]["params"]} [params] @param {AbortSignal} [signal]
   * @returns {Promise<Requests[M]["result"]>}
   */
  async call(method, params, signal) {
    // The keys of `totals` are actions.
    return this.resultOf(this.session.call(method, encode(params)), signal, method === "totals");
  }

  /**
   * Calls an operation that never waits, and returns its result synchronously.
   * @template {"register" | "subscribe"} M
   * @param {M} method @param {Requests[M]["params"]} [params] @returns {Requests[M]["result"]}
   */
  callNow(method, params) {
    return unwrap(this.session.call(method, encode(params)));
  }

  /** Ends a registration. An error is ignored, because closing the host may have ended it. @param {string} name */
  unregister(name) {
    this.session.call("unregister", encode({ name }));
  }

  /** Closes the host at once, because the process is exiting. */
  abandon() {
    this.session.abandon();
    this.#flushLog();
  }

  /** Releases the host's threads, as soon as no request is pending. */
  end() {
    this.#isEnding = true;
    this.#flushLog();
    this.#releaseIfDone();
  }

  #releaseIfDone() {
    if (!this.#isEnding || this.#pending.size > 0) return;
    clearInterval(this.#keepAlive);
    this.receivers.clear();
    this.session.release();
    openLinks.delete(this);
    this.#flushLog();
  }
}

module.exports = { Link, unwrap };
