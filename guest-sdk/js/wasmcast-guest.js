/// <reference path="./host.d.ts" />
// Write wasmcast receivers in JavaScript.
//
// The top level of `receiver.js` runs once, at build time: call the host only from a receiver or from `onStart`.
// `console.log` reaches the report, and so does an exception.
import * as host from "wasmcast:receiver/host@1.1.0";
import * as process from "wasmcast:receiver/process@1.1.0";
import * as structured from "wasmcast:receiver/structured@1.1.0";
import { ask } from "./refused.js";
import { editedOut, filterOut, intentIn, intentOut, itemIn, resultIn, resultOut, usersOut } from "./values.js";

export { Refused } from "./refused.js";
export { store } from "./store.js";

/**
 * @typedef {import("./values.js").Extras} Extras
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

const newCall = () => ({ isRunning: true, find: (/** @type {string} */ path) => itemIn(structured.find(path)) });
/** The latest call from the host, which finds extras only in the one that is running. */
let currentCall = newCall();

/** One call to one receiver. It is finished on return, unless it went async. */
export class Delivery {
  #id;
  /** What `result` last returned, since a copy such as `{ ...extras }` forgets its floats. @type {Extras} */
  #read = {};

  /** @param {any} raw */
  constructor(raw) {
    this.#id = raw.id;
    // There is no telling whether the intent will outlive the call, so it takes its JSON along, undecoded.
    this.intent = intentIn(raw.intent, structured.deferred(), currentCall);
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
    const result = resultIn(...structured.getResult(this.#id));
    this.#read = result.extras;
    return result;
  }

  /** @param {Partial<Result>} result */
  setResult(result) {
    ask(() => structured.setResult(this.#id, ...resultOut(result, [this.#read])));
  }

  /** Changes the parts that are given. Extras are merged. @param {Partial<Result>} edit */
  editResult(edit) {
    ask(() => structured.setResult(this.#id, ...editedOut(structured.getResult(this.#id), edit, [this.#read])));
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

/** @param {Intent} intent @param {SendOptions} options @returns {[object, string]} */
function broadcast(intent, { user, sticky = false, require: requiredPermissions = [] }) {
  const users = usersOut(user);
  const [raw, more] = intentOut(intent);
  return [{ intent: raw, users, sticky, requiredPermissions, excludedPermissions: [], excludedPackages: [] }, more];
}

/** Queues an unordered broadcast. @param {Intent} intent @param {SendOptions} [options] */
export function send(intent, options = {}) {
  ask(() => structured.send(...broadcast(intent, options)));
}

/**
 * Queues an ordered broadcast, and later calls `onResult`.
 * @param {Intent} intent
 * @param {OnResult} onResult
 * @param {SendOptions & { initial?: Partial<Result>, failClosed?: boolean }} [options]
 */
export function sendOrdered(intent, onResult, { initial = {}, failClosed = false, ...options } = {}) {
  const number = ask(() => structured.sendOrdered(...broadcast(intent, options), ...resultOut(initial), failClosed));
  awaited.set(number, onResult);
}

/**
 * Registers a receiver for a filter or an action, until the process ends. Returns the first matching sticky.
 * @param {string} name
 * @param {Filter | string} wanted
 * @param {OnReceive} onReceive
 * @param {{ exported?: boolean, permission?: string, user?: Users }} [options]
 */
export function register(name, wanted, onReceive, { exported = false, permission, user } = {}) {
  const [filter, tests] = filterOut(wanted);
  const sticky = ask(() => structured.register({ name, filter, users: usersOut(user), exported, permission }, tests));
  registered.set(name, onReceive);
  return sticky ? intentIn(...sticky) : undefined;
}

/** @param {string} name */
export function unregister(name) {
  ask(() => host.unregister(name));
  registered.delete(name);
}

/** The first matching sticky. @param {Filter | string} wanted */
export function peek(wanted) {
  const sticky = ask(() => structured.peek(...filterOut(wanted)));
  return sticky ? intentIn(...sticky) : undefined;
}

/** @param {Intent} identity @param {{ user?: Users }} [options] */
export function removeSticky(identity, { user } = {}) {
  ask(() => host.removeSticky(intentOut(identity)[0], usersOut(user)));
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

/** The manifest's `process`, or the name of a receiver that has `instances`. The main process has none. */
export function processName() {
  return process.name();
}

/** This process's number among those of a receiver that has `instances`, from 0. Any other process is 0. */
export function instance() {
  return process.instance();
}

/** @param {unknown} error */
function crash(error) {
  const frames = error instanceof Error ? (error.stack ?? "").split("\n") : [];
  const own = frames.filter((frame) => frame && !/sdk\/|initializer\.js/.test(frame)).slice(0, 16);
  host.crash([String(error), ...own].join("\n  at "));
}

/** A promise holds the call until it settles. @param {() => unknown} call */
function run(call) {
  currentCall.isRunning = false;
  currentCall = newCall();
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
  onStart() {
    structured.defer();
    return run(() => Promise.all(startHooks.map((hook) => hook())));
  },
  onTimer: (/** @type {bigint} */ timer) => run(() => take(timers, timer)?.()),
  onResult: (/** @type {bigint} */ number, /** @type {any} */ { result, aborted, cancelled }) =>
    run(() => take(awaited, number)?.({ ...resultIn(result, structured.deferred()), aborted, cancelled })),
  receivers: () => [...declared.keys()],
};
