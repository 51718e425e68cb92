// Which delivery the running code works for, and which deliveries a promise holds open.
import { host } from "./bindings.js";
import { ask } from "./refused.js";

/**
 * @typedef {object} Task
 * @property {bigint} id Its delivery's.
 * @property {boolean} isHeld The receiver's promise has not settled.
 * @property {boolean} finishesItself The receiver has called `goAsync` or `finish`.
 */

/** @type {Task | undefined} */ let current;
/** @type {Task[]} */ let settled = [];
/** What was thrown in this call, where no caller could catch it. @type {{ error: unknown, task?: Task }[]} */
let failures = [];

export const currentTask = () => current;

/** @param {Task} [task] That of the delivery for which the host has made this call. */
export function beginCall(task) {
  current = task;
}

/** @param {Task | undefined} task */
export function enter(task) {
  if (task === current) return;
  current = task;
  host.resume(task?.isHeld ? task.id : 0n);
}

/**
 * Whenever it is called, it works for the task of now.
 * @template {any[]} A, R @param {(...args: A) => R} callback @returns {(...args: A) => R}
 */
export function bind(callback) {
  const task = current;
  return (...args) => {
    enter(task);
    return callback(...args);
  };
}

/** @param {unknown} error @param {Task} [task] */
export function fail(error, task) {
  failures.push({ error, task });
}

/**
 * Looks after what the author's function has returned.
 * @param {any} returned
 * @param {Task} [task] It stays open until a promise settles.
 * @returns {boolean} Whether it is a promise.
 */
export function follow(returned, task) {
  if (/Generator$/.test(returned?.[Symbol.toStringTag] ?? "")) {
    throw new TypeError("a generator would never run; take the `*` off that function");
  }
  if (typeof returned?.then !== "function") return false;
  if (task) task.isHeld = true;
  const owner = current;
  returned.then(() => task && settled.push(task), (/** @type {unknown} */ error) => fail(error, owner));
  return true;
}

/**
 * Runs once no more promises can settle in this call. It throws what has gone wrong in it.
 * @param {Task} [own] As for `beginCall`.
 */
export function endCall(own) {
  if (failures.length) {
    const [{ error, task }] = failures;
    [failures, settled] = [[], []];
    enter(task);
    throw error;
  }
  for (const task of settled.splice(0)) {
    task.isHeld = false;
    if (!task.finishesItself) host.finish(task.id);
  }
  if (own?.isHeld && !own.finishesItself) {
    enter(own);
    ask(() => host.goAsync(own.id));
  }
}
