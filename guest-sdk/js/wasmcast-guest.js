// Write wasmcast receivers in JavaScript or TypeScript.
//
// The top level of `receiver.js` runs once, at build time: call the host only from a receiver or from `onStart`.
// Either may be `async`. `console.log` reaches the report, and so does an exception. For HTTP, use `fetch`.
import { host, process, structured } from "./bindings.js";
import { ask } from "./refused.js";
import { beginCall, bind, follow } from "./tasks.js";
import { timers } from "./timers.js";
import { editedOut, filterOut, intentIn, intentOut, itemIn, resultIn, resultOut, usersOut } from "./values.js";

export { HttpError } from "./fetch.js";
export { Refused } from "./refused.js";
export { store } from "./store.js";
export { after } from "./timers.js";

/**
 * @typedef {import("./values.js").Extras} Extras
 * @typedef {import("./values.js").Intent} Intent
 * @typedef {import("./values.js").Result} Result
 * @typedef {import("./values.js").Filter} Filter
 * @typedef {import("./values.js").Users} Users
 * @typedef {(delivery: Delivery) => unknown} OnReceive
 * @typedef {Result & { aborted: boolean, cancelled: boolean }} FinalResult
 * @typedef {(result: FinalResult) => unknown} OnResult
 * @typedef {{ user?: Users, sticky?: boolean, require?: string[] }} SendOptions
 * @typedef {SendOptions & { initial?: Partial<Result>, failClosed?: boolean }} OrderedOptions
 * @typedef {import("./tasks.js").Task} Task
 */

/** @type {Map<string, OnReceive>} */ const declared = new Map();
/** @type {Map<string, OnReceive>} */ const registered = new Map();
/** @type {Map<bigint, OnResult>} */ const awaited = new Map();
/** @type {(() => unknown)[]} */ const startHooks = [];

const newCall = () => ({ isRunning: true, find: (/** @type {string} */ path) => itemIn(structured.find(path)) });
/** The latest call from the host, which finds extras only in the one that is running. */
let currentCall = newCall();

/** One call to a receiver. It is finished when that returns or its promise settles, unless `goAsync` was called. */
export class Delivery {
  #id;
  #task;
  /** What `result` last returned, since a copy such as `{ ...extras }` forgets its floats. @type {Extras} */
  #read = {};

  /** @param {any} raw @param {Task} task */
  constructor(raw, task) {
    this.#task = task;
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
    const stray = Object.keys(edit).find((key) => !["code", "data", "extras"].includes(key) && Reflect.get(edit, key));
    if (stray) host.log("warn", `\`editResult\` ignores \`${stray}\`; it takes code, data and extras, and \`abort\` vetoes`);
    ask(() => structured.setResult(this.#id, ...editedOut(structured.getResult(this.#id), edit, [this.#read])));
  }

  /** Vetoes an ordered broadcast. */
  abort() {
    if (!this.#task.finishesItself && this.broadcastId === undefined) {
      throw new Error("this veto comes after its delivery has ended; return or await the promise that decides");
    }
    host.abort(this.#id);
  }

  /** Keeps the delivery open until `finish`. Its deadline keeps running. */
  goAsync() {
    ask(() => host.goAsync(this.#id));
    this.#task.finishesItself = true;
  }

  finish() {
    this.#task.finishesItself = true;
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
 * Queues an ordered broadcast, and gives its result.
 * @overload
 * @param {Intent} intent
 * @param {OrderedOptions} [options]
 * @returns {Promise<FinalResult>}
 */
/**
 * Queues an ordered broadcast, and later calls `onResult`.
 * @overload
 * @param {Intent} intent
 * @param {OnResult} onResult
 * @param {OrderedOptions} [options]
 * @returns {void}
 */
/**
 * @param {Intent} intent
 * @param {OnResult | OrderedOptions} [onResult]
 * @param {OrderedOptions} [options]
 * @returns {Promise<FinalResult> | void}
 */
export function sendOrdered(intent, onResult, { initial = {}, failClosed = false, ...options } = {}) {
  if (typeof onResult !== "function") return new Promise((resolve) => sendOrdered(intent, resolve, onResult));
  const number = ask(() => structured.sendOrdered(...broadcast(intent, options), ...resultOut(initial), failClosed));
  awaited.set(number, bind(onResult));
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

/** Deliveries wait for it. @type {Promise<unknown> | undefined} */
let starting;

/** @param {() => unknown} call @param {Task} [task] */
function begin(call, task) {
  currentCall.isRunning = false;
  currentCall = newCall();
  beginCall(task);
  calls.hasFollowed = follow(call(), task) || calls.hasFollowed;
}

/** @template T @param {Map<bigint, T>} callbacks @param {bigint} key */
function take(callbacks, key) {
  const callback = callbacks.get(key);
  callbacks.delete(key);
  return callback;
}

/** The calls of the host, for `wasm.js` and `testing.js`. Each is followed by `endCall`. */
export const calls = {
  /** Whether a function has ever returned a promise. */
  hasFollowed: false,

  /** @param {any} raw */
  onReceive(raw) {
    const onReceive = declared.get(raw.receiver) ?? registered.get(raw.receiver);
    if (!onReceive) throw new Error(`the component has no receiver \`${raw.receiver}\`; declare it with receiver("…", …)`);
    const task = { id: raw.id, isHeld: false, finishesItself: false };
    begin(() => {
      const delivery = new Delivery(raw, task);
      return starting ? starting.then(() => onReceive(delivery)) : onReceive(delivery);
    }, task);
    return task;
  },

  onStart() {
    structured.defer();
    begin(() => {
      const pending = startHooks.map((hook) => hook()).filter((returned) => returned instanceof Promise);
      starting = pending.length ? Promise.all(pending).then(() => (starting = undefined)) : undefined;
      return starting;
    });
  },

  onTimer: (/** @type {bigint} */ timer) => begin(() => take(timers, timer)?.()),

  onResult: (/** @type {bigint} */ number, /** @type {any} */ { result, aborted, cancelled }) =>
    begin(() => take(awaited, number)?.({ ...resultIn(result, structured.deferred()), aborted, cancelled })),

  receivers: () => [...declared.keys()],

  /** Forgets what an earlier process has left. */
  reset() {
    for (const callbacks of [registered, timers, awaited]) callbacks.clear();
  },
};
