/// <reference path="./host.d.ts" />
// Write wasmcast receivers in JavaScript.
//
// The top level of `receiver.js` runs once, at build time: call the host only from a receiver or from `onStart`.
// `console.log` reaches the report, and so does an exception.
import * as host from "wasmcast:receiver/host@1.0.0";
import { filterOut, intentIn, intentOut, resultIn, resultOut, usersOut } from "./values.js";

/**
 * @typedef {import("./values.js").Intent} Intent
 * @typedef {import("./values.js").Result} Result
 * @typedef {import("./values.js").Filter} Filter
 * @typedef {import("./values.js").Users} Users
 * @typedef {(delivery: Delivery) => unknown} OnReceive
 * @typedef {(result: Result & { aborted: boolean, cancelled: boolean }) => unknown} OnResult
 * @typedef {{ user?: Users, sticky?: boolean, require?: string[] }} SendOptions
 */

/** @type {Map<string, OnReceive>} */ const declared = new Map();
/** @type {Map<string, OnReceive>} */ const registered = new Map();
/** @type {Map<bigint, () => unknown>} */ const timers = new Map();
/** @type {Map<bigint, OnResult>} */ const awaited = new Map();
/** @type {(() => unknown)[]} */ const startHooks = [];

/** The host refused a request. `reason` is a word such as `protected` or `quota`. */
export class Refused extends Error {
  name = "Refused";

  /** @param {string} reason */
  constructor(reason) {
    super(reason);
    this.reason = reason;
  }
}

/** @template T @param {() => T} request */
function ask(request) {
  try {
    return request();
  } catch (error) {
    const refusal = /** @type {any} */ (error)?.payload;
    throw refusal ? new Refused(refusal.val ?? refusal.tag) : error;
  }
}

/** One call to one receiver. It is finished on return, unless it went async. */
export class Delivery {
  #id;

  /** @param {any} raw */
  constructor(raw) {
    this.#id = raw.id;
    this.intent = intentIn(raw.intent);
    /** @type {string} */ this.receiver = raw.receiver;
    /** @type {number} */ this.user = raw.user;
    /** @type {string} */ this.sender = raw.sender;
    /** @type {number} */ this.senderUser = raw.senderUser;
    /** @type {boolean} */ this.ordered = raw.ordered;
    /** @type {boolean} */ this.replay = raw.replay;
  }

  /** The same for all receivers of this broadcast, on every machine, and if it is redelivered. */
  get broadcastId() {
    return host.broadcastId(this.#id);
  }

  /** A copy of the result so far. */
  result() {
    return resultIn(host.getResult(this.#id));
  }

  /** @param {Partial<Result>} result */
  setResult(result) {
    ask(() => host.setResult(this.#id, resultOut(result)));
  }

  /** Changes the parts that are given. Extras are merged. @param {Partial<Result>} edit */
  editResult(edit) {
    const old = this.result();
    this.setResult({ ...old, ...edit, extras: { ...old.extras, ...edit.extras } });
  }

  /** Vetoes an ordered broadcast. */
  abort() {
    host.abort(this.#id);
  }

  /** Keeps the delivery open until `finish`. Its deadline keeps running. */
  goAsync() {
    ask(() => host.goAsync(this.#id));
  }

  finish() {
    host.finish(this.#id);
  }
}

/** Makes a function the manifest's receiver of this name. @param {string} name @param {OnReceive} onReceive */
export function receiver(name, onReceive) {
  declared.set(name, onReceive);
}

/** Runs a function once in each process, before anything else. @param {() => unknown} hook */
export function onStart(hook) {
  startHooks.push(hook);
}

/** @param {Intent} intent @param {SendOptions} options */
function broadcast(intent, { user, sticky = false, require: requiredPermissions = [] }) {
  const users = usersOut(user);
  return { intent: intentOut(intent), users, sticky, requiredPermissions, excludedPermissions: [], excludedPackages: [] };
}

/** Queues an unordered broadcast. @param {Intent} intent @param {SendOptions} [options] */
export function send(intent, options = {}) {
  ask(() => host.send(broadcast(intent, options)));
}

/**
 * Queues an ordered broadcast, and later calls `onResult`.
 * @param {Intent} intent
 * @param {OnResult} onResult
 * @param {SendOptions & { initial?: Partial<Result>, failClosed?: boolean }} [options]
 */
export function sendOrdered(intent, onResult, { initial = {}, failClosed = false, ...options } = {}) {
  awaited.set(ask(() => host.sendOrdered(broadcast(intent, options), resultOut(initial), failClosed)), onResult);
}

/**
 * Registers a receiver for a filter or an action, until the process ends. Returns the first matching sticky.
 * @param {string} name
 * @param {Filter | string} wanted
 * @param {OnReceive} onReceive
 * @param {{ exported?: boolean, permission?: string, user?: Users }} [options]
 */
export function register(name, wanted, onReceive, { exported = false, permission, user } = {}) {
  const sticky = ask(() => host.register({ name, filter: filterOut(wanted), users: usersOut(user), exported, permission }));
  registered.set(name, onReceive);
  return sticky ? intentIn(sticky) : undefined;
}

/** @param {string} name */
export function unregister(name) {
  ask(() => host.unregister(name));
  registered.delete(name);
}

/** The first matching sticky. @param {Filter | string} wanted */
export function peek(wanted) {
  const sticky = ask(() => host.peek(filterOut(wanted)));
  return sticky ? intentIn(sticky) : undefined;
}

/** @param {Intent} identity @param {{ user?: Users }} [options] */
export function removeSticky(identity, { user } = {}) {
  ask(() => host.removeSticky(intentOut(identity), usersOut(user)));
}

/** Calls `action` later. Returns a function that cancels it. @param {number} milliseconds @param {() => unknown} action */
export function after(milliseconds, action) {
  const timer = ask(() => host.setTimer(BigInt(Math.max(0, Math.round(milliseconds)))));
  timers.set(timer, action);
  return () => {
    timers.delete(timer);
    host.cancelTimer(timer);
  };
}

/** A value from the policy's `config` for this package, or else from its manifest's. @param {string} key */
export function config(key) {
  return host.config(key);
}

/** @param {unknown} error */
function crash(error) {
  const frames = error instanceof Error ? (error.stack ?? "").split("\n") : [];
  const own = frames.filter((frame) => frame && !/sdk\/|initializer\.js/.test(frame)).slice(0, 16);
  host.crash([String(error), ...own].join("\n  at "));
}

/** A promise holds the call until it settles. @param {() => unknown} call */
function run(call) {
  try {
    const returned = call();
    if (returned instanceof Promise) return returned.then(() => {}, crash);
  } catch (error) {
    crash(error);
  }
}

/** @template T @param {Map<bigint, T>} callbacks @param {bigint} key */
function take(callbacks, key) {
  const callback = callbacks.get(key);
  callbacks.delete(key);
  return callback;
}

/** For `entry.js`. */
export const handler = {
  /** @param {any} raw */
  onReceive(raw) {
    const onReceive = declared.get(raw.receiver) ?? registered.get(raw.receiver);
    if (!onReceive) host.crash(`the component has no receiver \`${raw.receiver}\`; declare it with receiver("…", …)`);
    return run(() => onReceive(new Delivery(raw)));
  },
};

/** For `entry.js`. */
export const hooks = {
  onStart: () => run(() => Promise.all(startHooks.map((hook) => hook()))),
  onTimer: (/** @type {bigint} */ timer) => run(() => take(timers, timer)?.()),
  onResult: (/** @type {bigint} */ number, /** @type {any} */ { result, aborted, cancelled }) =>
    run(() => take(awaited, number)?.({ ...resultIn(result), aborted, cancelled })),
  receivers: () => [...declared.keys()],
};
