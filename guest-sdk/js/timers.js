// The host's timers, and the usual timer functions on top of them.
import { host } from "./bindings.js";
import { ask } from "./refused.js";
import { bind } from "./tasks.js";

/** @type {Map<bigint, () => unknown>} */ export const timers = new Map();
/** @type {Map<number, () => void>} */ const cancellers = new Map();
/** When each of those is due. @type {Map<number, number>} */ const dueTimes = new Map();
let lastId = 0;

/** Whether a `setTimeout` or a `setInterval` has fallen due since then. @param {number} time */
export const anyDueSince = (time) => [...dueTimes.values()].some((due) => due > time && due <= Date.now());

/** Calls `action` later. Returns a function that cancels it. @param {number} milliseconds @param {() => unknown} action */
export function after(milliseconds, action) {
  const delay = Math.min(Math.max(0, Math.round(milliseconds)), Number.MAX_SAFE_INTEGER);
  const timer = ask(() => host.setTimer(BigInt(delay)));
  timers.set(timer, bind(action));
  return () => {
    timers.delete(timer);
    host.cancelTimer(timer);
  };
}

/** @param {boolean} repeats */
const setter = (repeats) =>
  /** @param {(...args: unknown[]) => unknown} action @param {unknown} [delay] @param {unknown[]} args */
  (action, delay, ...args) => {
    if (typeof action !== "function") throw new TypeError(`a timer calls a function, not ${typeof action}`);
    const id = ++lastId;
    const set = () => {
      cancellers.set(id, after(Number(delay) || 0, fire));
      dueTimes.set(id, Date.now() + (Number(delay) || 0));
    };
    const fire = () => {
      if (repeats) set();
      else forget(id);
      return action(...args);
    };
    set();
    return id;
  };

/** @param {number} id */
function clear(id) {
  cancellers.get(id)?.();
  forget(id);
}

/** @param {number} id */
function forget(id) {
  cancellers.delete(id);
  dueTimes.delete(id);
}

export const timerGlobals = { setTimeout: setter(false), setInterval: setter(true), clearTimeout: clear, clearInterval: clear };
