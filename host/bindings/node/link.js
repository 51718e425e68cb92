// Takes the host's messages: answers that were not there at once, and deliveries for registered functions.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import process from "node:process";
import { decodeReport } from "./operations.js";

/**
 * @typedef {[kind: string, ticket: number, content: any]} Notice
 * @typedef {import("./operations.js").Requests} Requests
 */

const machine = `${process.platform}-${process.arch}`;
const addon = `./wasmcast.${machine}.node`;
if (!existsSync(new URL(addon, import.meta.url))) {
  throw new Error(`this copy of wasmcast was not built for ${machine}; run \`npm pack\` in host/bindings/node on such a machine`);
}
const { Session } = createRequire(import.meta.url)(addon);

export class WasmcastError extends Error {
  name = "WasmcastError";
}

export class Refused extends WasmcastError {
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

/** @param {string | { rows: string, extras: any, crashes: any }} content */
function reportOf(content) {
  if (typeof content === "string") return decodeReport(JSON.parse(content));
  const report = decodeReport(JSON.parse(content.rows));
  report.result.extras = content.extras;
  if (content.crashes) report.crashes = content.crashes;
  return report;
}

/** The answer of a request that never waits. @param {Notice} notice */
export function now([kind, , content]) {
  if (kind === "failed") throw exception(content);
  return kind === "report" ? reportOf(content) : content;
}

/** @param {any} error */
function describe(error) {
  try {
    return error instanceof Error ? `${error.stack}`.split("\n").slice(0, 4).map((line) => line.trim()).join(" ") : `${error}`;
  } catch {
    return "it threw something that cannot be shown";
  }
}

/** @type {Set<Link>} */
const unclosed = new Set();
process.once("exit", () => unclosed.forEach((link) => link.session.abandon()));

export class Link {
  /** @type {Map<string, (delivery: any) => unknown>} */ receivers = new Map();
  /** @type {Map<number, { resolve: (answer: any) => void, reject: (error: Error) => void }>} */ #awaited = new Map();
  /** @type {Map<number, AbortController>} */ #deliveries = new Map();
  /** Keeps the process alive for as long as an answer is awaited. */
  #anchor = setInterval(() => {}, 2 ** 30).unref();
  #isEnding = false;
  /** @type {any} */ session;

  constructor() {
    this.session = new Session((/** @type {Notice} */ notice) => this.#take(notice));
    unclosed.add(this);
  }

  /** @param {Notice} notice */
  #take([kind, ticket, content]) {
    if (kind === "deliver") return void this.#deliver(ticket, content);
    if (kind === "cancel") return this.#deliveries.get(ticket)?.abort(new WasmcastError("the delivery has ended"));
    const awaited = this.#awaited.get(ticket);
    this.#awaited.delete(ticket);
    if (this.#awaited.size === 0) this.#anchor.unref();
    if (kind === "failed") awaited?.reject(exception(content));
    else awaited?.resolve(now([kind, ticket, content]));
    this.#releaseIfDone();
  }

  /** @param {number} ticket @param {any} raw */
  async #deliver(ticket, { name, ...facts }) {
    const controller = new AbortController();
    this.#deliveries.set(ticket, controller);
    let abort = false;
    const delivery = { ...facts, signal: controller.signal, abort: () => void (abort = true) };
    try {
      const onReceive = this.receivers.get(name);
      if (!onReceive) return this.session.fail(ticket, "it has been unregistered");
      await onReceive(delivery);
      const { code, data = null, extras, aborted } = delivery.result;
      /** @type {import("./types.js").Edit} */
      const edit = { code, data, extras, abort: abort || Boolean(aborted) };
      this.session.reply(ticket, edit);
    } catch (error) {
      this.session.fail(ticket, describe(error));
    } finally {
      this.#deliveries.delete(ticket);
    }
  }

  /** The answer, or a promise of it. @param {Notice} notice */
  answer(notice) {
    if (notice[0] !== "later") return now(notice);
    this.#anchor.ref();
    return new Promise((resolve, reject) => this.#awaited.set(notice[1], { resolve, reject }));
  }

  /**
   * @template {keyof Requests} M
   * @param {M} method @param {Requests[M]["params"]} [params] @returns {Promise<Requests[M]["result"]>}
   */
  async call(method, params) {
    return this.answer(this.session.call(method, params));
  }

  /**
   * For the operations that never wait.
   * @template {"register" | "unregister" | "subscribe" | "unsubscribe"} M
   * @param {M} method @param {Requests[M]["params"]} [params] @returns {Requests[M]["result"]}
   */
  callNow(method, params) {
    return now(this.session.call(method, params));
  }

  /**
   * For ending something that may have ended with the host already.
   * @template {"unregister" | "unsubscribe"} M
   * @param {M} method @param {Requests[M]["params"]} params
   */
  tryNow(method, params) {
    this.session.call(method, params);
  }

  /** Lets go of the host's threads, once the last answer has come. */
  end() {
    this.#isEnding = true;
    this.#releaseIfDone();
  }

  #releaseIfDone() {
    if (!this.#isEnding || this.#awaited.size > 0) return;
    clearInterval(this.#anchor);
    this.receivers.clear();
    this.session.release();
    unclosed.delete(this);
  }
}
