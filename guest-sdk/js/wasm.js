// Sets the engine up, before `receiver.js` is loaded, and answers the calls of the host.
import * as host from "wasmcast:receiver/host@1.1.0";
import * as http from "wasmcast:receiver/http@1.1.0";
import * as process from "wasmcast:receiver/process@1.1.0";
import * as store from "wasmcast:receiver/store@1.1.0";
import * as structured from "wasmcast:receiver/structured@1.1.0";
import { connect } from "./bindings.js";
import { giveConsoleLevels } from "./console.js";
import { describe } from "./crashes.js";
import { fetchGlobals, timeoutSignal } from "./fetch.js";
import { EnginePromise, failUnhandledRejections, promisesAreInUse, WatchedPromise } from "./promises.js";
import { endCall } from "./tasks.js";
import { timerGlobals } from "./timers.js";
import { calls } from "./wasmcast-guest.js";

const engineTimeout = setTimeout;
Object.assign(globalThis, timerGlobals, fetchGlobals, { Promise: WatchedPromise });
AbortSignal.timeout = timeoutSignal;

// The engine would give the time in UTC, as if it were that of the zone.
for (const name of /** @type {const} */ (["toLocaleString", "toLocaleDateString", "toLocaleTimeString"])) {
  const format = Date.prototype[name];
  /** @this {Date} @param {any} [_] @param {any} [options] */
  Date.prototype[name] = function (_, options) {
    if ((options?.timeZone ?? "UTC") !== "UTC") throw new RangeError("a plugin has no named time zones; use an offset");
    return Reflect.apply(format, this, []);
  };
}

/** @param {import("./tasks.js").Task} [task] */
function conclude(task) {
  try {
    failUnhandledRejections();
    endCall(task);
  } catch (error) {
    host.crash(describe(error));
  }
}

/** @param {() => import("./tasks.js").Task | void} call */
function run(call) {
  /** @type {import("./tasks.js").Task | undefined} */ let task;
  try {
    task = call() ?? undefined;
  } catch (error) {
    host.crash(describe(error));
  }
  if (!promisesAreInUse() && !calls.hasFollowed) return conclude(task);
  // The engine's own timer fires once every promise that can settle has.
  return new EnginePromise((resolve) => engineTimeout(() => resolve(conclude(task)), 0));
}

export const handler = { onReceive: (/** @type {any} */ raw) => run(() => calls.onReceive(raw)) };

export const hooks = {
  onStart() {
    connect({ host, http, process, store, structured });
    giveConsoleLevels();
    return run(calls.onStart);
  },
  onTimer: (/** @type {bigint} */ timer) => run(() => calls.onTimer(timer)),
  onResult: (/** @type {bigint} */ number, /** @type {any} */ outcome) => run(() => calls.onResult(number, outcome)),
  receivers: calls.receivers,
};
