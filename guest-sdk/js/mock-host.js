// Mock versions of the host's functions, which record what the plugin does. They route nothing and have no policy.
import { extrasMatcher } from "./mock-matching.js";
import { refusal } from "./mock-store.js";

/** @typedef {{ result: [any, string], ordered: boolean, aborted: boolean, wentAsync: boolean, finished: boolean }} DeliveryState */

export class MockHost {
  milliseconds = 0;
  #lastNumber = 0n;
  /** @type {Record<string, string>} */ settings = {};
  /** @type {Map<bigint, DeliveryState>} */ deliveries = new Map();
  /** @type {Map<bigint, number>} */ timers = new Map();
  /** @type {[any, string][]} */ sent = [];
  /** @type {bigint[]} */ unanswered = [];
  /** @type {Map<string, [any, string]>} */ stickies = new Map();
  /** @type {Set<string>} */ #registered = new Set();
  /** @type {string | undefined} */ nextRefusal;
  /** The running call's plain extras, and its structured extras as JSON. @type {[[string, object][], string]} */
  callExtras = [[], ""];

  nextNumber() {
    return ++this.#lastNumber;
  }

  #throwQueuedRefusal() {
    const reason = this.nextRefusal;
    this.nextRefusal = undefined;
    if (reason) throw refusal(reason);
  }

  /** @param {bigint} id */
  #progress(id) {
    return /** @type {DeliveryState} */ (this.deliveries.get(id));
  }

  /** @param {bigint} id */
  #open(id) {
    if (this.#progress(id).finished) throw refusal("finished");
    return this.#progress(id);
  }

  defer() {}

  resume() {}

  /** @param {string} level @param {string} message */
  log(level, message) {
    console.error(`${level}: ${message}`);
  }

  deferred() {
    return this.callExtras[1];
  }

  /** @param {string} path */
  find(path) {
    const plain = new Map(this.callExtras[0]);
    let value = JSON.parse(this.callExtras[1] || "{}");
    const parts = path.split(".");
    const keys = plain.has(parts[0]) || Object.hasOwn(value, parts[0]) ? parts : [path];
    if (plain.has(keys[0])) return keys.length === 1 ? { tag: "plain", val: plain.get(keys[0]) } : undefined;
    for (const key of keys) {
      if (typeof value !== "object" || !value || Array.isArray(value) || !Object.hasOwn(value, key)) return undefined;
      value = value[key];
    }
    return { tag: "json", val: JSON.stringify(value) };
  }

  /** @param {bigint} id */
  getResult(id) {
    return this.#progress(id).result;
  }

  /** @param {bigint} id @param {any} edited @param {string} more */
  setResult(id, edited, more) {
    this.#throwQueuedRefusal();
    const structured = JSON.parse(more || "{}");
    const extras = [...new Map(edited.extras)].filter(([key]) => !Object.hasOwn(structured, key));
    if (this.#open(id).ordered) this.#open(id).result = [{ ...edited, extras }, more];
  }

  /** @param {bigint} id */
  abort(id) {
    const progress = this.#progress(id);
    progress.aborted ||= progress.ordered && !progress.finished;
  }

  /** @param {bigint} id */
  goAsync(id) {
    this.#open(id).wentAsync = true;
  }

  /** @param {bigint} id */
  finish(id) {
    this.#progress(id).finished = true;
  }

  /** @param {bigint} id */
  broadcastId(id) {
    return this.#progress(id).finished ? undefined : `test-${id}`;
  }

  /** @param {bigint} milliseconds */
  setTimer(milliseconds) {
    this.#throwQueuedRefusal();
    const timer = this.nextNumber();
    this.timers.set(timer, this.milliseconds + Math.max(1, Number(milliseconds)));
    return timer;
  }

  /** @param {bigint} timer */
  cancelTimer(timer) {
    this.timers.delete(timer);
  }

  /** @param {any} broadcast @param {string} more */
  send({ intent, sticky }, more) {
    this.#throwQueuedRefusal();
    this.sent.push([intent, more]);
    if (sticky) this.stickies.set(intent.action, [intent, more]);
  }

  /** @param {any} broadcast @param {string} more */
  sendOrdered(broadcast, more) {
    this.send(broadcast, more);
    this.unanswered.push(this.nextNumber());
    return this.#lastNumber;
  }

  /** @param {any} registration @param {string} conditions */
  register({ name, filter }, conditions) {
    const sticky = this.peek(filter, conditions);
    this.#registered.add(name);
    return sticky;
  }

  /** @param {string} name */
  unregister(name) {
    if (!this.#registered.delete(name)) throw refusal("not-registered");
  }

  /** @param {{ actions: string[] }} filter @param {string} conditions */
  peek({ actions }, conditions) {
    const matches = extrasMatcher(conditions);
    this.#throwQueuedRefusal();
    return [...this.stickies.values()].find(([intent, more]) => actions.includes(intent.action) && matches(intent, more));
  }

  /** @param {{ action: string }} identity */
  removeSticky({ action }) {
    this.#throwQueuedRefusal();
    this.stickies.delete(action);
  }

  /** @param {string} key */
  config(key) {
    return Object.hasOwn(this.settings, key) ? this.settings[key] : undefined;
  }

  name() {}

  instance() {
    return 0;
  }
}
