// The class `Host`, which index.d.ts documents. The methods that need no conversion are generated, in operations.js.
"use strict";
const { performance } = require("node:perf_hooks");
const { setImmediate } = require("node:timers/promises");
const { Operations } = require("../operations.js");
const { filterOf, milliseconds, pathOf, requireObject, sendArguments } = require("./arguments.js");
const { Refused } = require("./errors.js");
const { Link, unwrap } = require("./link.js");

/**
 * @typedef {import("../index.js").Filter} Filter
 * @typedef {import("../index.js").SendOptions} SendOptions
 */

/** Short sends finish without suspending, so a series of them must yield to the event loop this often. */
const YIELD_INTERVAL_MS = 2;

class Host extends Operations {
  #link;
  #nextYield = 0;

  /** @param {InstanceType<typeof Link>} link */
  constructor(link) {
    if (!(link instanceof Link)) throw new TypeError("a Host cannot be constructed directly; use `await Host.open(options)`");
    super(link);
    this.#link = link;
  }

  /** @param {import("../index.js").HostOptions} [options] */
  static async open(options = {}) {
    const { manifests = [], policy, state, cache, ...others } = requireObject(options, 'open({ manifests: "manifests" })');
    const paths = { manifests: [manifests].flat().map(pathOf), policy: pathOf(policy), state: pathOf(state), cache: pathOf(cache) };
    const link = new Link();
    try {
      await link.call("open", { ...paths, ...others });
    } catch (error) {
      link.end();
      throw error;
    }
    return new Host(link);
  }

  /** @param {string} action @param {SendOptions} [options] */
  async send(action, options = {}) {
    const report = await this.#link.resultOf(this.#link.session.send(...sendArguments(action, options)));
    if (performance.now() > this.#nextYield) {
      await setImmediate();
      this.#nextYield = performance.now() + YIELD_INTERVAL_MS;
    }
    return report;
  }

  /** @param {string} action @param {SendOptions} [options] */
  post(action, options = {}) {
    unwrap(this.#link.session.post(...sendArguments(action, options)));
  }

  /** @param {string} action @param {SendOptions} [options] */
  async explain(action, options = {}) {
    const [, extras, others] = sendArguments(action, options);
    return this.#link.call("explain", { action, extras, ...others });
  }

  /** @param {Filter | string} wanted @param {(delivery: any) => unknown} onReceive @param {{ name?: string }} [options] */
  register(wanted, onReceive, options = {}) {
    const link = this.#link;
    const { receivers } = link;
    if (typeof onReceive !== "function") throw new TypeError(`\`onReceive\` must be a function, not ${typeof onReceive}`);
    if (Object.prototype.toString.call(onReceive).includes("Generator")) throw new TypeError("`onReceive` is a generator, which would never run; register a function without `*`");
    if (receivers.has(options.name ?? "")) {
      throw new Refused(`the name \`${options.name}\` is already registered; close that registration first`, "name-taken");
    }
    const { name, sticky } = link.callNow("register", { ...options, filter: filterOf(wanted) });
    receivers.set(name, onReceive);
    let isOpen = true;
    const close = () => {
      if (isOpen && receivers.delete(name)) link.tryNow("unregister", { name });
      isOpen = false;
    };
    return { name, sticky, close, [Symbol.dispose]: close };
  }

  events() {
    const link = this.#link;
    const params = { subscription: link.callNow("subscribe") };
    return {
      async next() {
        const event = await link.call("next-event", params).catch((error) => {
          if (!(error instanceof Refused)) throw error;
        });
        const value = event ?? link.session.unreadEvent(params.subscription);
        return value ? { done: false, value } : { done: true, value: undefined };
      },
      async return() {
        link.tryNow("unsubscribe", params);
        return { done: true, value: undefined };
      },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  /** @param {Filter | string} wanted @param {{ sender?: string }} [options] */
  peek(wanted, options) {
    return this.#link.call("peek", { ...options, filter: filterOf(wanted) });
  }

  /** @param {string} action @param {import("../index.js").Identity} [identity] */
  async removeSticky(action, identity) {
    await this.#link.call("remove-sticky", { action, ...identity });
  }

  /** @param {string | URL | Uint8Array} source @param {{ allowDowngrade?: boolean }} [options] */
  async install(source, options) {
    await this.installWithSummary(source, options);
  }

  /** @param {string | URL | Uint8Array} source @param {{ allowDowngrade?: boolean }} [options] */
  async installWithSummary(source, options) {
    if (source instanceof Uint8Array) return this.#link.call("install", { bytes: source, ...options });
    return this.#link.call("install", { manifest: pathOf(source), ...options });
  }

  /** @param {string | URL | { text: string }} policy */
  async setPolicy(policy) {
    await this.#link.call("set-policy", typeof policy === "string" || policy instanceof URL ? { path: pathOf(policy) } : policy);
  }

  /** @param {{ grace?: number }} [options] */
  async close(options = {}) {
    const grace = milliseconds("grace", requireObject(options, "close({ grace: 0 })").grace ?? 5000);
    const interrupted = await this.#link.call("close", { grace: grace / 1000 }).catch((error) => {
      // The host is already closed.
      if (error instanceof Refused) return 0;
      throw error;
    });
    this.#link.end();
    return interrupted;
  }

  async [Symbol.asyncDispose]() {
    await this.close();
  }
}

module.exports = { Host };
