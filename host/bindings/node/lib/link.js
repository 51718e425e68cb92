// Handles the native addon's messages: results of pending requests, and deliveries for registered functions.
"use strict";
const process = require("node:process");
const { decodeReport } = require("../operations.js");
const { Session } = require("./addon.js");
const { exception, WasmcastError } = require("./errors.js");

/**
 * @typedef {[kind: string, ticket: number, content: any]} NativeMessage
 * @typedef {import("../operations.js").Requests} Requests
 */

/** @param {string | { rows: string, extras: any, crashes: any }} content */
function reportOf(content) {
  if (typeof content === "string") return decodeReport(JSON.parse(content));
  const report = decodeReport(JSON.parse(content.rows));
  report.result.extras = content.extras;
  if (content.crashes) report.crashes = content.crashes;
  return report;
}

/** Returns the result of a finished request, or throws its error. @param {NativeMessage} message */
function unwrap([kind, , content]) {
  if (kind === "failed") throw exception(content);
  return kind === "report" ? reportOf(content) : content;
}

/** Formats a thrown value as one line, with the start of its stack trace. @param {any} error */
function describe(error) {
  try {
    return error instanceof Error ? `${error.stack}`.split("\n").slice(0, 4).map((line) => line.trim()).join(" ") : `${error}`;
  } catch {
    return "the function threw a value that cannot be converted to a string";
  }
}

/** @type {Set<Link>} */
const openLinks = new Set();
process.once("exit", () => openLinks.forEach((link) => link.session.abandon()));

/** The connection between a `Host` and its native session. */
class Link {
  /** @type {Map<string, (delivery: any) => unknown>} */ receivers = new Map();
  /** @type {Map<number, { resolve: (answer: any) => void, reject: (error: Error) => void }>} */ #pending = new Map();
  /** @type {Map<number, AbortController>} */ #deliveries = new Map();
  /** Keeps the process alive while any request is pending. */
  #keepAlive = setInterval(() => {}, 2 ** 30).unref();
  #isEnding = false;
  /** @type {any} */ session;

  constructor() {
    this.session = new Session((/** @type {NativeMessage} */ message) => this.#handle(message));
    openLinks.add(this);
  }

  /** @param {NativeMessage} message */
  #handle([kind, ticket, content]) {
    if (kind === "deliver") return void this.#deliver(ticket, content);
    if (kind === "cancel") return this.#deliveries.get(ticket)?.abort(new WasmcastError("the host ended the delivery before the function finished"));
    const request = this.#pending.get(ticket);
    this.#pending.delete(ticket);
    if (this.#pending.size === 0) this.#keepAlive.unref();
    if (kind === "failed") request?.reject(exception(content));
    else request?.resolve(unwrap([kind, ticket, content]));
    this.#releaseIfDone();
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
      await onReceive(delivery);
      const { code, data = null, extras, aborted } = delivery.result;
      /** @type {import("../types.js").Edit} */
      const edit = { code, data, extras, abort: abort || Boolean(aborted) };
      this.session.reply(ticket, edit);
    } catch (error) {
      this.session.fail(ticket, describe(error));
    } finally {
      this.#deliveries.delete(ticket);
    }
  }

  /** Returns a request's result if it is ready, and otherwise a promise of it. @param {NativeMessage} message */
  resultOf(message) {
    if (message[0] !== "later") return unwrap(message);
    this.#keepAlive.ref();
    return new Promise((resolve, reject) => this.#pending.set(message[1], { resolve, reject }));
  }

  /**
   * @template {keyof Requests} M
   * @param {M} method @param {Requests[M]["params"]} [params] @returns {Promise<Requests[M]["result"]>}
   */
  async call(method, params) {
    return this.resultOf(this.session.call(method, params));
  }

  /**
   * Calls an operation that never waits, and returns its result synchronously.
   * @template {"register" | "unregister" | "subscribe" | "unsubscribe"} M
   * @param {M} method @param {Requests[M]["params"]} [params] @returns {Requests[M]["result"]}
   */
  callNow(method, params) {
    return unwrap(this.session.call(method, params));
  }

  /**
   * Ends a registration or a subscription. Errors are ignored, because closing the host may have ended it already.
   * @template {"unregister" | "unsubscribe"} M
   * @param {M} method @param {Requests[M]["params"]} params
   */
  tryNow(method, params) {
    this.session.call(method, params);
  }

  /** Releases the host's threads, as soon as no request is pending. */
  end() {
    this.#isEnding = true;
    this.#releaseIfDone();
  }

  #releaseIfDone() {
    if (!this.#isEnding || this.#pending.size > 0) return;
    clearInterval(this.#keepAlive);
    this.receivers.clear();
    this.session.release();
    openLinks.delete(this);
  }
}

module.exports = { Link, unwrap };
