// The class `Host`, which index.d.ts documents. The methods that need no conversion are generated, in operations.js.
"use strict";
const { performance } = require("node:perf_hooks");
const { setImmediate } = require("node:timers/promises");
const { isUint8Array } = require("node:util").types;
const { Operations } = require("../operations.js");
const { throwIfAborted } = require("./abort.js");
const { checkAction, filterOf, isURL, milliseconds, optionsOf, paramsOf, pathOf, refuseOthers, refuseSurplus, secondOptions } = require("./arguments.js");
const { encode } = require("./encode.js");
const { Refused } = require("./errors.js");
const { subscribe } = require("./events.js");
const { Link, unwrap } = require("./link.js");
const { Log } = require("./logging.js");
const { activeTrace } = require("./tracing.js");
const { warnOnce } = require("./warnings.js");

/**
 * @typedef {import("../index.js").Filter} Filter
 * @typedef {import("../index.js").SendOptions} SendOptions
 */

/** Short sends finish without suspending, so a series of them must yield to the event loop this often. */
const YIELD_INTERVAL_MS = 2;

// Node.js 20 defines these symbols only in the main realm, and only since 20.4.
const DISPOSE = Symbol.dispose ?? Symbol.for("nodejs.dispose");
const ASYNC_DISPOSE = Symbol.asyncDispose ?? Symbol.for("nodejs.asyncDispose");

/**
 * Separates the extras and the signal from the options that the host reads, and throws if the signal has fired.
 * @param {string} action @param {SendOptions | undefined} given
 */
function splitSend(action, given) {
  checkAction(action);
  const { extras, timeout, signal, ...others } = optionsOf(given, 'send("A", { ordered: true })');
  throwIfAborted(signal);
  /** @type {Record<string, unknown>} */
  const options = others;
  if (timeout !== undefined && timeout !== null) options.timeout = `${milliseconds("timeout", timeout)}ms`;
  if ("action" in options) paramsOf({ action }, options, "");
  return { extras, options, signal };
}

/** Encodes the options of a send, with the active span unless they name a trace. @param {Record<string, unknown>} options */
function encodeWithTrace(options) {
  const trace = options.traceparent === undefined || options.traceparent === null ? activeTrace() : undefined;
  if (trace) return encode({ ...options, traceparent: trace.traceparent, tracestate: options.tracestate ?? trace.tracestate });
  return Object.keys(options).length > 0 ? encode(options) : undefined;
}

class Host extends Operations {
  #link;
  #nextYield = 0;
  /** @type {Promise<void> | undefined} */ #abortedIdle;

  /** @param {InstanceType<typeof Link>} link */
  constructor(link) {
    if (!(link instanceof Link)) throw new TypeError("a Host cannot be constructed directly; use `await Host.open(options)`");
    super(link);
    this.#link = link;
  }

  /** @param {import("../index.js").HostOptions} [options] @param {unknown[]} surplus */
  static async open(options, ...surplus) {
    refuseSurplus("open", surplus, 'open({ manifests: "manifests", policy: "policy.toml" })');
    const { manifests = [], policy, state, cache, logger, logLevel, ...others } = optionsOf(options, 'open({ manifests: "manifests" })');
    const paths = { manifests: [manifests].flat().map(pathOf), policy: pathOf(policy), state: pathOf(state), cache: pathOf(cache) };
    const log = new Log({ logger, logLevel });
    const link = new Link();
    try {
      link.logTo(log);
      await link.call("open", { ...paths, ...others });
    } catch (error) {
      link.end();
      throw error;
    }
    return new Host(link);
  }

  /** @param {string} action @param {SendOptions} [given] @param {unknown[]} surplus */
  async send(action, given, ...surplus) {
    given = secondOptions("send", given, surplus, 'send("A", { extras, failClosed: true })');
    const { extras, options, signal } = splitSend(action, given);
    const report = await this.#link.resultOf(this.#link.session.send(action, encode(extras, "extras"), encodeWithTrace(options)), signal);
    if (performance.now() > this.#nextYield) {
      await setImmediate();
      this.#nextYield = performance.now() + YIELD_INTERVAL_MS;
    }
    return report;
  }

  /** @param {string} action @param {SendOptions} [given] @param {unknown[]} surplus */
  post(action, given, ...surplus) {
    given = secondOptions("post", given, surplus, 'post("A", { extras, ordered: true })');
    const { extras, options } = splitSend(action, given);
    unwrap(this.#link.session.post(action, encode(extras, "extras"), encodeWithTrace(options)));
  }

  /** @param {string} action @param {SendOptions} [given] @param {unknown[]} surplus */
  async explain(action, given, ...surplus) {
    given = secondOptions("explain", given, surplus, 'explain("A", { extras, ordered: true })');
    const { extras, options, signal } = splitSend(action, given);
    if (options.follow === true) warnOnce("`explain` ignores `follow`, because it runs no plugin; use `send` to follow a cascade");
    return this.#link.call("explain", { ...options, action, extras }, signal);
  }

  /** @param {{ signal?: AbortSignal }} [options] @param {unknown[]} surplus */
  async idle(options, ...surplus) {
    refuseSurplus("idle", surplus, "idle({ signal })");
    const { signal, ...others } = typeof options === "object" ? optionsOf(options, "idle({ signal })") : {};
    refuseOthers(others);
    throwIfAborted(signal);
    // The host cannot drop a request, so an aborted one is waited for again. They would pile up on a busy host.
    while (this.#abortedIdle) await this.#link.wait(this.#abortedIdle, signal);
    const idle = this.#link.start(this.#link.session.call("idle", undefined));
    try {
      await this.#link.wait(idle, signal);
    } finally {
      const forget = () => (this.#abortedIdle = undefined);
      if (signal?.aborted) this.#abortedIdle = idle.then(forget, forget);
    }
  }

  /** @param {Filter | string} wanted @param {(delivery: any) => unknown} onReceive @param {{ name?: string }} [options] @param {unknown[]} surplus */
  register(wanted, onReceive, options, ...surplus) {
    refuseSurplus("register", surplus, 'register("A", onReceive, { exported: true, user: 1 })');
    const link = this.#link;
    const { receivers } = link;
    if (typeof onReceive !== "function") throw new TypeError(`\`onReceive\` must be a function, not ${typeof onReceive}`);
    if (Object.prototype.toString.call(onReceive).includes("Generator")) throw new TypeError("`onReceive` is a generator, which would never run; register a function without `*`");
    const params = paramsOf({ filter: filterOf(wanted) }, options, 'register("A", onReceive, { exported: true })');
    const wantedName = options?.name ?? "";
    if (typeof wantedName !== "string") throw new TypeError(`\`name\` must be a string, not ${typeof wantedName}`);
    if (receivers.has(wantedName)) {
      throw new Refused(`the name \`${wantedName}\` is already registered; close that registration first`, "name-taken");
    }
    const { name, sticky } = link.callNow("register", params);
    receivers.set(name, onReceive);
    let isOpen = true;
    const close = () => {
      if (isOpen && receivers.delete(name)) link.unregister(name);
      isOpen = false;
    };
    return { name, sticky, close, [DISPOSE]: close };
  }

  /** @param {{ signal?: AbortSignal }} [options] @param {unknown[]} surplus */
  events(options, ...surplus) {
    refuseSurplus("events", surplus, "events({ signal })");
    const { signal, ...others } = optionsOf(options, "events({ signal })");
    refuseOthers(others);
    throwIfAborted(signal);
    return subscribe(this.#link, signal);
  }

  /** @param {Filter | string} wanted @param {{ sender?: string }} [options] @param {unknown[]} surplus */
  async peek(wanted, options, ...surplus) {
    options = secondOptions("peek", options, surplus, 'peek("A", { sender: "org.example.tagger", user: 1 })');
    return this.#link.call("peek", paramsOf({ filter: filterOf(wanted) }, options, 'peek("A", { sender: "org.example.tagger" })'));
  }

  /** @param {string} action @param {import("../index.js").Identity} [identity] @param {unknown[]} surplus */
  async removeSticky(action, identity, ...surplus) {
    identity = secondOptions("removeSticky", identity, surplus, 'removeSticky("A", { user: 1 })');
    await this.#link.call("remove-sticky", paramsOf({ action }, identity, 'removeSticky("A", { user: 1 })'));
  }

  /** @param {string | URL | Uint8Array} source @param {{ allowDowngrade?: boolean }} [options] @param {unknown[]} surplus */
  async install(source, options, ...surplus) {
    options = secondOptions("install", options, surplus, "install(source, { allowDowngrade: true })");
    await this.installWithSummary(source, options);
  }

  /** @param {string | URL | Uint8Array} source @param {{ allowDowngrade?: boolean }} [options] @param {unknown[]} surplus */
  async installWithSummary(source, options, ...surplus) {
    options = secondOptions("installWithSummary", options, surplus, "installWithSummary(source, { allowDowngrade: true })");
    const example = "install(source, { allowDowngrade: true })";
    if (!isUint8Array(source)) return this.#link.call("install", paramsOf({ manifest: pathOf(source) }, options, example));
    const { allowDowngrade, ...others } = optionsOf(options, example);
    refuseOthers(others);
    if (typeof (allowDowngrade ?? false) !== "boolean") throw new TypeError("`allowDowngrade` must be true or false");
    return this.#link.resultOf(this.#link.session.install(source, allowDowngrade ?? false));
  }

  /** @param {string | URL | { path?: string, text?: string }} policy @param {unknown[]} surplus */
  async setPolicy(policy, ...surplus) {
    refuseSurplus("setPolicy", surplus, 'setPolicy({ path: "policy.toml" })');
    const { path, ...others } = typeof policy === "string" || isURL(policy) ? { path: policy } : optionsOf(policy, 'setPolicy({ text: "" })');
    await this.#link.call("set-policy", { ...others, path: pathOf(path) });
  }

  /** @param {{ grace?: number }} [options] */
  async close(options) {
    const { grace: given, ...others } = optionsOf(options, "close({ grace: 0 })");
    const grace = milliseconds("grace", given ?? 5000);
    // An error here would leave the host open.
    for (const key of Object.keys(others)) warnOnce(`\`close\` has no option \`${key}\`; its only option is \`grace\``);
    const interrupted = await this.#link.call("close", { grace: grace / 1000 }).catch((error) => {
      // The host is already closed.
      if (error instanceof Refused) return 0;
      throw error;
    });
    this.#link.end();
    return interrupted;
  }

  async [ASYNC_DISPOSE]() {
    await this.close();
  }
}

// The generated methods have no options, so `uninstall(name, { user: 1 })` must not go ahead for every user. Those without
// parameters are left alone, since `then` passes them the previous result.
for (const [name, { value: method }] of Object.entries(Object.getOwnPropertyDescriptors(Operations.prototype))) {
  if (Object.hasOwn(Host.prototype, name) || method.length === 0) continue;
  const { [name]: checked } = {
    /** @param {unknown[]} given */
    async [name](...given) {
      refuseSurplus(name, given.slice(method.length));
      return method.apply(this, given);
    },
  };
  Object.defineProperty(checked, "length", { value: method.length });
  Object.defineProperty(Host.prototype, name, { value: checked, writable: true, configurable: true });
}

module.exports = { Host };
