// Write wasmcast plugins in JavaScript or TypeScript.
//
// In `receiver.js` or `receiver.ts`, call `receiver` once for each receiver in the plugin's manifest. The top level of
// that file runs once, at build time, when there is no host. Call the host only from a receiver, a callback or an
// `onStart` function. Any of them may be `async`.
//
// The output of `console` appears in the host's report of the broadcast. An uncaught exception fails the delivery and
// terminates the process, and appears in the report too. For HTTP, use `fetch`. To keep data after the process ends,
// use `store`.
//
// Names such as `intent-size` and `timers` in this documentation are limits, which the host's policy sets.
import { host, process, structured } from "./bindings.js";
import { callHost } from "./refused.js";
import { beginCall, bind, follow } from "./tasks.js";
import { timers } from "./timers.js";
import { editedOut, filterOut, intentIn, intentOut, itemIn, resultIn, resultOut, usersOut } from "./values.js";

export { HttpError } from "./fetch.js";
export { Refused } from "./refused.js";
export { store } from "./store.js";
export { after } from "./timers.js";

/** Named values: any JSON, and bytes. @typedef {import("./values.js").Extras} Extras */
/** The message that a broadcast carries. @typedef {import("./values.js").Intent} Intent */
/** The result that an ordered broadcast passes along. @typedef {import("./values.js").Result} Result */
/** Selects the intents that a registered receiver receives. @typedef {import("./values.js").Filter} Filter */
/** A user's id, or `"all"` for every running user. @typedef {import("./values.js").Users} Users */
/** A function that handles a delivery. It may be `async`. @typedef {(delivery: Delivery) => unknown} OnReceive */
/** The result of an ordered broadcast that has ended. @typedef {Result & FinalStatus} FinalResult */
/** A function that handles a final result. It may be `async`. @typedef {(result: FinalResult) => unknown} OnResult */
/** The options of `sendOrdered`. @typedef {SendOptions & OrderedOnlyOptions} OrderedOptions */
/** @typedef {import("./tasks.js").Task} Task */

/**
 * How an ordered broadcast ended.
 * @typedef {object} FinalStatus
 * @property {boolean} aborted Whether a receiver vetoed the broadcast, or a failure aborted a fail-closed broadcast.
 * @property {boolean} cancelled Whether a later broadcast replaced this broadcast before it started.
 */

/**
 * The options of `send`.
 * @typedef {object} SendOptions
 * @property {Users} [user] A user's id, or `"all"`. The default is this process's own user. Any other choice requires
 *   `wasmcast.permission.INTERACT_ACROSS_USERS`.
 * @property {boolean} [sticky] Whether the host keeps the broadcast, and replays it to receivers that register later.
 *   This requires `wasmcast.permission.BROADCAST_STICKY`. The default is `false`.
 * @property {string[]} [require] The permissions that a receiver's package must hold. By default there are none.
 * @property {string[]} [excludePermissions] Packages that hold any of these permissions are skipped, unless they are
 *   system packages.
 * @property {string[]} [excludePackages] The receivers of these packages are skipped.
 */

/**
 * The options that `sendOrdered` has in addition to those of `send`.
 * @typedef {object} OrderedOnlyOptions
 * @property {Partial<Result>} [initial] The result that the first receiver sees. The default has code 0, no data and
 *   no extras.
 * @property {boolean} [failClosed] Whether to abort the broadcast if a receiver fails, or disappears before its turn.
 *   By default the broadcast continues with the next receiver.
 */

/** @type {Map<string, OnReceive>} */ const declared = new Map();
/** @type {Map<string, OnReceive>} */ const registered = new Map();
/** @type {Map<bigint, OnResult>} */ const awaited = new Map();
/** @type {(() => unknown)[]} */ const startHooks = [];

const newCall = () => ({ isRunning: true, find: (/** @type {string} */ path) => itemIn(structured.find(path)) });
/** The latest call from the host. Extras can be fetched by path only while their own call is running. */
let currentCall = newCall();

/**
 * One broadcast, as it is delivered to one receiver.
 *
 * A delivery holds the intent and says who sent it. In an ordered broadcast, the receiver also uses the delivery to
 * edit the result or to veto the broadcast. The delivery is finished when the receiver returns or its promise settles,
 * unless the receiver has called `goAsync`.
 *
 * @example
 * import assert from "node:assert/strict";
 * import { TestHost } from "./sdk/testing.js";
 * import { receiver } from "./sdk/wasmcast-guest.js";
 *
 * receiver("Payments", (delivery) => {
 *   if (delivery.intent.at("card.country") !== "NL") {
 *     delivery.editResult({ data: "foreign card" });
 *     delivery.abort();
 *   }
 * });
 *
 * const payment = { action: "org.example.PAY", extras: { card: { country: "FR" } } };
 * const { result } = await new TestHost().deliver("Payments", payment, { ordered: true });
 * assert.equal(result.aborted, true);
 * assert.equal(result.data, "foreign card");
 */
export class Delivery {
  #id;
  #task;
  /**
   * The extras that `result` last returned. They record which whole numbers are floats, which a copy such as
   * `{ ...extras }` does not.
   * @type {Extras}
   */
  #read = {};

  /** The intent that was sent. @type {import("./values.js").ReceivedIntent} */
  intent;
  /** The receiver's name, from the manifest or from `register`. @type {string} */
  receiver;
  /** The id of the user that this process runs in. @type {number} */
  user;
  /** The sending package, `host` for the application, or `bridge.NODE` for another machine. @type {string} */
  sender;
  /** The id of the user that the sender runs in. @type {number} */
  senderUser;
  /** Whether the broadcast is ordered. If not, edits to the result and aborts have no effect. @type {boolean} */
  ordered;
  /** Whether this is an earlier sticky broadcast, replayed because the receiver has registered. @type {boolean} */
  replay;

  /** Only the SDK creates deliveries. In a test, use `TestHost.deliver`. @param {any} raw @param {Task} task */
  constructor(raw, task) {
    this.#task = task;
    this.#id = raw.id;
    // The plugin might keep the intent after this call, so the structured extras are copied now, but not decoded.
    this.intent = intentIn(raw.intent, structured.deferred(), currentCall);
    this.receiver = raw.receiver;
    this.user = raw.user;
    this.sender = raw.sender;
    this.senderUser = raw.senderUser;
    this.ordered = raw.ordered;
    this.replay = raw.replay;
  }

  /**
   * The broadcast's id, or `undefined` once the delivery has finished.
   *
   * The id is the same for all receivers, on every machine, and when the broadcast is redelivered. Use it to detect
   * duplicates.
   */
  get broadcastId() {
    return host.broadcastId(this.#id);
  }

  /**
   * Reads the current result, including this receiver's edits.
   * @returns A copy of the result; changing it has no effect until it is passed to `setResult`. The result is empty if
   *   the broadcast is unordered or the delivery has finished.
   */
  result() {
    const result = resultIn(...structured.getResult(this.#id));
    this.#read = result.extras;
    return result;
  }

  /**
   * Replaces the result of an ordered broadcast. The change is discarded if the delivery later fails.
   * @param {Partial<Result>} result The new result. Omitted parts are reset: code 0, no data and no extras.
   * @throws {Refused} With the reason `too-large` if the result exceeds the `intent-size` limit, `quota` if the package
   *   would exceed its `held-size` limit, or `finished` if the delivery has already ended.
   * @throws {TypeError} If the code is not a 32-bit integer, the data is not a string, or an extra cannot be sent.
   */
  setResult(result) {
    callHost(() => structured.setResult(this.#id, ...resultOut(result, [this.#read])));
  }

  /**
   * Changes parts of the result of an ordered broadcast, and keeps the other parts.
   * @param {Partial<Result>} edit The parts to change. Its extras are added to the current extras, replacing any with
   *   the same keys.
   * @throws {Refused} With the reason `too-large`, `quota` or `finished`, as for `setResult`.
   * @throws {TypeError} If the code is not a 32-bit integer, the data is not a string, or an extra cannot be sent.
   */
  editResult(edit) {
    const stray = Object.keys(edit).find((key) => !["code", "data", "extras"].includes(key) && Reflect.get(edit, key));
    if (stray) host.log("warn", `\`editResult\` ignores \`${stray}\`; pass only code, data and extras, and call \`abort()\` to veto`);
    callHost(() => structured.setResult(this.#id, ...editedOut(structured.getResult(this.#id), edit, [this.#read])));
  }

  /**
   * Vetoes an ordered broadcast, so that the remaining receivers are skipped.
   *
   * This has no effect if the broadcast is unordered or has the flag `no-abort`, or if the delivery later fails.
   * @throws {Error} If the delivery has already ended and the receiver never called `goAsync` or `finish`. This usually
   *   means that an `await` is missing.
   */
  abort() {
    if (!this.#task.finishesItself && this.broadcastId === undefined) {
      throw new Error("this veto comes after its delivery has ended; return or await the promise that calls `abort()`");
    }
    host.abort(this.#id);
  }

  /**
   * Keeps the delivery open after the receiver returns, until `finish` is called.
   *
   * Meanwhile the process handles other deliveries, and this delivery's deadline keeps running. An `async` receiver
   * does not need this method: its delivery stays open until its promise settles.
   * @throws {Refused} With the reason `quota` if the process has reached its `async-deliveries` limit (4,096 by
   *   default), or `finished` if the delivery has already ended.
   */
  goAsync() {
    callHost(() => host.goAsync(this.#id));
    this.#task.finishesItself = true;
  }

  /** Finishes the delivery, usually after `goAsync`. Does nothing if the delivery has already ended. */
  finish() {
    this.#task.finishesItself = true;
    host.finish(this.#id);
  }
}

/**
 * Sets the function that handles the deliveries to a receiver in the manifest. Call this at the top level of
 * `receiver.js` or `receiver.ts`.
 * @param {string} name The receiver's `name` in the manifest.
 * @param {OnReceive} onReceive The function that handles each delivery. It may be `async`. If it throws or rejects, the
 *   delivery fails and the process is terminated.
 *
 * @example
 * import assert from "node:assert/strict";
 * import { TestHost } from "./sdk/testing.js";
 * import { receiver } from "./sdk/wasmcast-guest.js";
 *
 * // In receiver.js:
 * receiver("Greeter", (delivery) => {
 *   delivery.editResult({ data: `Hello, ${delivery.intent.at("name")}!` });
 * });
 *
 * // In a unit test:
 * const hello = { action: "org.example.HELLO", extras: { name: "Ada" } };
 * const { result } = await new TestHost().deliver("Greeter", hello, { ordered: true });
 * assert.equal(result.data, "Hello, Ada!");
 */
export function receiver(name, onReceive) {
  declared.set(name, onReceive);
}

/**
 * Adds a function that runs once in each process, before the first delivery. This is the place to call `register`.
 * @param {() => unknown} hook The function to run. If it is `async`, deliveries wait until it has ended.
 */
export function onStart(hook) {
  startHooks.push(hook);
}

/** @param {Intent} intent @param {SendOptions} options @returns {[object, string]} */
function broadcast(intent, { user, sticky = false, require = [], excludePermissions = [], excludePackages = [] }) {
  // The bindings would take a single name for a list of its characters, and so exclude nothing.
  const [requiredPermissions, excludedPermissions, excludedPackages] = [require, excludePermissions, excludePackages].map(
    (names) => (typeof names === "string" ? [names] : [...names]),
  );
  const users = usersOut(user);
  const [raw, more] = intentOut(intent);
  return [{ intent: raw, users, sticky, requiredPermissions, excludedPermissions, excludedPackages }, more];
}

/**
 * Sends an unordered broadcast, which all matching receivers receive concurrently.
 *
 * The broadcast is only queued: no receiver runs inside this call.
 * @param {Intent} intent The intent to send.
 * @param {SendOptions} [options] By default the broadcast is for this process's own user, and is not sticky.
 * @throws {Refused} If the host refuses the broadcast. The reason is `invalid-intent`, `too-large`, `not-booted`,
 *   `cross-user`, `user-stopped`, `protected`, `quota`, `cascade`, or a word that starts with `sticky-`.
 * @throws {TypeError} If the action is not a string, a flag is unknown, or an extra cannot be sent.
 *
 * @example
 * import assert from "node:assert/strict";
 * import { TestHost } from "./sdk/testing.js";
 * import { send } from "./sdk/wasmcast-guest.js";
 *
 * const host = new TestHost();
 * send({ action: "org.example.ISSUE_OPENED", extras: { title: "Typo", user: { login: "ada" } } });
 * assert.equal(host.sent[0].at("user.login"), "ada");
 */
export function send(intent, options = {}) {
  callHost(() => structured.send(...broadcast(intent, options)));
}

/**
 * Sends an ordered broadcast, which visits the matching receivers one at a time, highest priority first.
 * @overload
 * @param {Intent} intent The intent to send.
 * @param {OrderedOptions} [options] By default the initial result is empty, and the broadcast is not fail-closed.
 * @returns {Promise<FinalResult>} The final result. The promise rejects with `Refused` or `TypeError` in the cases in
 *   which `send` throws them.
 */
/**
 * Sends an ordered broadcast, which visits the matching receivers one at a time, highest priority first.
 * @overload
 * @param {Intent} intent The intent to send.
 * @param {OnResult} onResult A function that is later called with the final result, unless the process ends first.
 * @param {OrderedOptions} [options] By default the initial result is empty, and the broadcast is not fail-closed.
 * @returns {void}
 * @throws {Refused} If the host refuses the broadcast, for the same reasons as in `send`.
 * @throws {TypeError} If the intent or the initial result cannot be sent.
 */
/**
 * Sends an ordered broadcast, which visits the matching receivers one at a time, highest priority first.
 *
 * Get the final result with `await sendOrdered(intent, options)`, or pass a callback before the options.
 * @param {Intent} intent The intent to send.
 * @param {OnResult | OrderedOptions} [onResult] A function that is later called with the final result, unless the
 *   process ends first.
 * @param {OrderedOptions} [options] By default the initial result is empty, and the broadcast is not fail-closed.
 * @returns {Promise<FinalResult> | void} Without a callback, a promise of the final result. That promise rejects with
 *   any error, instead of the function throwing it.
 * @throws {Refused} If the host refuses the broadcast, for the same reasons as in `send`.
 * @throws {TypeError} If the intent or the initial result cannot be sent.
 */
export function sendOrdered(intent, onResult, { initial = {}, failClosed = false, ...options } = {}) {
  if (typeof onResult !== "function") return new Promise((resolve) => sendOrdered(intent, resolve, onResult));
  const number = callHost(() => structured.sendOrdered(...broadcast(intent, options), ...resultOut(initial), failClosed));
  awaited.set(number, bind(onResult));
}

/**
 * Registers a receiver at run time. The receiver lasts until `unregister` is called or the process ends.
 *
 * Matching sticky broadcasts are replayed to the receiver. Registering the same name again adds the filter and replaces
 * the function.
 * @param {string} name The receiver's name: 1 to 255 bytes, without white space, a slash or an at sign.
 * @param {Filter | string} wanted A filter, or a single action.
 * @param {OnReceive} onReceive The function that handles each delivery. It may be `async`.
 * @param {object} [options]
 * @param {boolean} [options.exported] Whether other packages may send to the receiver. By default only this package,
 *   the host and system packages may.
 * @param {string} [options.permission] A permission that senders must hold. By default none is required.
 * @param {Users} [options.user] The id of the user whose broadcasts to receive, or `"all"`. The default is this
 *   process's own user. Any other choice requires `wasmcast.permission.INTERACT_ACROSS_USERS`.
 * @returns The first matching sticky broadcast, or `undefined` if there is none.
 * @throws {Refused} With the reason `invalid-name`, `name-taken`, `invalid-filter`, `too-large`, `too-many-receivers`,
 *   `cross-user`, `user-stopped` or `cascade`.
 */
export function register(name, wanted, onReceive, { exported = false, permission, user } = {}) {
  const [filter, tests] = filterOut(wanted);
  const sticky = callHost(() => structured.register({ name, filter, users: usersOut(user), exported, permission }, tests));
  registered.set(name, onReceive);
  return sticky ? intentIn(...sticky) : undefined;
}

/**
 * Removes a receiver that `register` added. Its queued deliveries are skipped.
 * @param {string} name The name that was passed to `register`.
 * @throws {Refused} With the reason `not-registered` if this process has no registered receiver with this name.
 */
export function unregister(name) {
  callHost(() => host.unregister(name));
  registered.delete(name);
}

/**
 * Reads a sticky broadcast without registering a receiver.
 * @param {Filter | string} wanted A filter, or a single action.
 * @returns The first matching sticky broadcast, or `undefined` if there is none.
 * @throws {Refused} With the reason `invalid-filter` or `too-large`.
 */
export function peek(wanted) {
  const sticky = callHost(() => structured.peek(...filterOut(wanted)));
  return sticky ? intentIn(...sticky) : undefined;
}

/**
 * Removes a sticky broadcast. Succeeds if there is no such broadcast.
 * @param {Intent} identity An intent that equals the sticky broadcast's intent. Extras and flags are ignored.
 * @param {object} [options]
 * @param {Users} [options.user] The user that the broadcast was sent to: an id, or `"all"`. The default is this
 *   process's own user.
 * @throws {Refused} With the reason `sticky-permission`, `sticky-owner`, `cross-user` or `user-stopped`.
 */
export function removeSticky(identity, { user } = {}) {
  callHost(() => host.removeSticky(intentOut(identity)[0], usersOut(user)));
}

/**
 * Reads one of the plugin's settings. The policy's `config` for this package takes precedence over the manifest's.
 * @param {string} key The setting's name.
 * @returns The value, or `undefined` if the setting is not set.
 */
export function config(key) {
  return host.config(key);
}

/**
 * Returns the name of this process: the `process` that the manifest gives the receiver or, for a receiver that has
 * `instances`, the receiver's name.
 * @returns The name, or `undefined` in the package's main process.
 */
export function processName() {
  return process.name();
}

/**
 * Returns this process's index among the `instances` of its receiver. Every instance runs the `onStart` functions, so
 * check for index 0 to do something in only one of them.
 * @returns The index, counting from 0. Any other process has index 0.
 */
export function instance() {
  return process.instance();
}

/** Pending while async start hooks run. Deliveries wait for it. @type {Promise<unknown> | undefined} */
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

/** Internal: handles the host's calls, for `wasm.js` and `testing.js`. The caller must run `endCall` after each. */
export const calls = {
  /** Whether any of the plugin's functions has returned a promise. */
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

  /** Discards the registered receivers, timers and result callbacks of an earlier mock host. */
  reset() {
    for (const callbacks of [registered, timers, awaited]) callbacks.clear();
  },
};
