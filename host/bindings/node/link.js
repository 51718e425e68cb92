// Takes the host's messages: answers that were not there at once, and deliveries for registered functions.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import process from "node:process";

/** @typedef {[kind: string, ticket: number, content: any]} Letter */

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

/** @param {any[]} row */
function deliveryOf(row) {
  const [receiver, action, broadcast, sender, depth, state, reason, cold, fuel, waitedUs, durationUs, logs, message, why] = row;
  return { receiver, action, broadcast, sender, depth, state, reason, cold, fuel, waitedUs, durationUs, logs, message, why };
}

/** @param {string} rows @param {object} extras */
function reportOf(rows, extras) {
  const [id, action, sender, user, ordered, replay, sentAtUs, durationUs, stored, deliveries, ending] = JSON.parse(rows);
  const [code, data, aborted, cancelled] = ending;
  const result = { code, data, extras, aborted, cancelled };
  return { id, action, sender, user, ordered, replay, sentAtUs, durationUs, stored, deliveries: deliveries.map(deliveryOf), result };
}

/** The answer of a request that never waits. @param {Letter} letter */
export function now([kind, , content]) {
  if (kind === "failed") throw exception(content);
  if (kind !== "report") return content;
  return typeof content === "string" ? reportOf(content, {}) : reportOf(content.rows, content.extras);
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
    this.session = new Session((/** @type {Letter} */ letter) => this.#take(letter));
    unclosed.add(this);
  }

  /** @param {Letter} letter */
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
      this.session.reply(ticket, { code, data, extras, abort: abort || Boolean(aborted) });
    } catch (error) {
      this.session.fail(ticket, describe(error));
    } finally {
      this.#deliveries.delete(ticket);
    }
  }

  /** The answer, or a promise of it. @param {Letter} letter */
  answer(letter) {
    if (letter[0] !== "later") return now(letter);
    this.#anchor.ref();
    return new Promise((resolve, reject) => this.#awaited.set(letter[1], { resolve, reject }));
  }

  /** @param {string} method @param {object} [params] */
  async call(method, params) {
    return this.answer(this.session.call(method, params));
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
