/// <reference lib="esnext" />
// Unit-test receivers in Node.js, without building a WebAssembly component. Start with `TestHost`.
import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers/promises";
import { connect } from "./bindings.js";
import { MockHost } from "./mock-host.js";
import { MockStore } from "./mock-store.js";
import { fetchGlobals } from "./fetch.js";
import { endCall } from "./tasks.js";
import { timerGlobals } from "./timers.js";
import { intentIn, intentOut, resultIn, resultOut } from "./values.js";
import { calls } from "./wasmcast-guest.js";

/**
 * @typedef {import("./values.js").Intent} Intent
 * @typedef {import("./values.js").Result} Result
 */

/**
 * A mock HTTP response or error, for `TestHost.answerHttp`.
 * @typedef {object} Answer
 * @property {number} [status] The status code. The default is 200.
 * @property {string | Uint8Array} [body] The body. The default is empty.
 * @property {unknown} [json] A value to send as a JSON body, instead of `body`. It also sets `content-type`.
 * @property {Record<string, string>} [headers] The response's headers. By default there are none.
 * @property {string} [error] Makes the request fail with an `HttpError` that has this reason, such as `denied` or
 *   `timeout`. The other properties are then ignored.
 */

/**
 * An HTTP request that the plugin made, as `TestHost.requests` records it.
 * @typedef {object} SeenRequest
 * @property {string} method The method, such as `GET`.
 * @property {string} url The URL.
 * @property {Record<string, string>} headers The headers, with their names in lower case.
 * @property {string} body The body, decoded as UTF-8.
 */

// Polyfills for Node.js 20.
Uint8Array.fromBase64 ??= (text) => new Uint8Array(Buffer.from(text, "base64"));
Uint8Array.prototype.toBase64 ??= function () {
  return Buffer.from(this).toString("base64");
};

const GLOBALS = { ...timerGlobals, ...fetchGlobals };

/**
 * A mock host for unit tests. It calls a receiver and records what the receiver does.
 *
 * The mock does not route broadcasts and has no policy; use scenarios and `wasmcast test` for those. Its clock moves
 * only in `advance`. Its store starts empty, and a test fills and reads it through the SDK's `store`. The `onStart`
 * functions run before the first delivery. An exception in the plugin is thrown in the test.
 *
 * @example
 * import assert from "node:assert/strict";
 * import { TestHost } from "./sdk/testing.js";
 * import { config, receiver, send } from "./sdk/wasmcast-guest.js";
 *
 * receiver("Reminder", async () => {
 *   await new Promise((resolve) => setTimeout(resolve, 5000));
 *   send({ action: "org.example.REMIND", extras: { text: config("text") ?? "" } });
 * });
 *
 * const host = new TestHost({ config: { text: "Stand up" } });
 * const outcome = await host.deliver("Reminder", { action: "org.example.START" });
 * assert.equal(outcome.finished, false);
 * await host.advance(5000);
 * assert.equal(outcome.finished, true);
 * assert.deepEqual(host.sent[0].extras, { text: "Stand up" });
 */
export class TestHost {
  #mock = new MockHost();
  #hasStarted = false;
  /** @type {Answer[]} */ #answers = [];
  /** @type {string | undefined} */ #unanswered;
  /** Every HTTP request so far, oldest first. @type {SeenRequest[]} */
  requests = [];

  /**
   * Creates a mock host. It replaces any earlier one, and discards registered receivers and timers.
   * @param {object} [options]
   * @param {Record<string, string>} [options.config] The settings that `config` returns. By default there are none.
   */
  constructor({ config = {} } = {}) {
    const mock = this.#mock;
    mock.settings = config;
    calls.reset();
    const http = { fetch: (/** @type {any} */ request) => this.#respond(request) };
    connect({ host: mock, structured: mock, process: mock, store: new MockStore(), http });
  }

  /** Every intent that the plugin has sent, oldest first. */
  get sent() {
    return this.#mock.sent.map((sent) => intentIn(...sent));
  }

  /**
   * Adds a sticky broadcast for `peek` and `register` to return.
   *
   * The mock keeps one sticky broadcast for each action, matches only the action and the extras, and makes no replay
   * deliveries.
   * @param {Intent} intent The sticky broadcast's intent.
   */
  sticky(intent) {
    this.#mock.stickies.set(intent.action, intentOut(intent));
  }

  /**
   * Makes the next request throw `Refused`. This applies to sending, registering, peeking, removing a sticky broadcast,
   * setting a timer and changing a result. It does not apply to the store.
   * @param {string} reason The error's `reason`, such as `quota`.
   */
  refuseNext(reason) {
    this.#mock.nextRefusal = reason;
  }

  /**
   * Queues a response or an error for one HTTP request. Requests consume the queue in order. A request that finds the
   * queue empty fails the test.
   * @param {Answer} answer The response, or the error.
   */
  answerHttp(answer) {
    this.#answers.push(answer);
  }

  /** @param {any} request */
  #respond({ method, url, headers: sent, body: bytes }) {
    this.requests.push({ method, url, headers: Object.fromEntries(sent), body: Buffer.from(bytes).toString() });
    if (this.#answers.length === 0) this.#unanswered = url;
    const { status = 200, body = "", json, headers = {}, error } = this.#answers.shift() ?? { error: "denied" };
    if (error) throw Object.assign(new Error(error), { payload: { reason: error, message: "simulated by the test" } });
    if (json === undefined) return { status, url, headers: Object.entries(headers), body: Buffer.from(body) };
    const typed = Object.entries({ "content-type": "application/json", ...headers });
    return { status, url, headers: typed, body: Buffer.from(JSON.stringify(json)) };
  }

  /** @param {() => import("./tasks.js").Task | void} call */
  async #call(call) {
    const originals = Object.fromEntries(Object.keys(GLOBALS).map((name) => [name, Reflect.get(globalThis, name)]));
    Object.assign(globalThis, GLOBALS);
    try {
      const task = call() ?? undefined;
      await setImmediate();
      endCall(task);
    } catch (error) {
      if (!this.#unanswered) throw error;
    } finally {
      Object.assign(globalThis, originals);
    }
    // Fail the test even if the receiver caught the request's error.
    if (this.#unanswered) throw new Error(`nothing answers ${this.#unanswered} in this test; queue a response with \`answerHttp\` first`);
  }

  /**
   * Calls a receiver, and resolves when the receiver has ended or is waiting for a timer or a result.
   * @param {string} receiver A name that was passed to `receiver` or `register`. Filters are not checked.
   * @param {Intent} intent The intent to deliver.
   * @param {object} [options]
   * @param {boolean} [options.ordered] Whether edits to the result and aborts take effect. The default is `true` if
   *   `result` is given, and `false` otherwise.
   * @param {Partial<Result>} [options.result] The result that earlier receivers have left. The default is empty.
   * @param {string} [options.sender] The sending package. The default is `host`.
   * @returns A live view of the delivery's state. It reflects later changes, such as those that a timer makes.
   * @throws {Error} If there is no such receiver, the plugin throws, or the plugin makes an HTTP request for which no
   *   response is queued.
   */
  async deliver(receiver, intent, { result, ordered = result !== undefined, sender = "host" } = {}) {
    if (!this.#hasStarted) {
      this.#hasStarted = true;
      await this.#call(calls.onStart);
    }
    const id = this.#mock.nextNumber();
    const progress = { result: resultOut(result ?? {}), ordered, aborted: false, wentAsync: false, finished: false };
    this.#mock.deliveries.set(id, progress);
    const [raw, more] = /** @type {[any, string]} */ (intentOut(intent));
    this.#mock.callExtras = [raw.extras, more];
    await this.#call(() => calls.onReceive({ id, receiver, intent: raw, user: 0, sender, senderUser: 0, ordered, replay: false }));
    progress.finished ||= !progress.wentAsync;
    return {
      /**
       * The result that the receiver left. Its `aborted` property says whether the receiver vetoed the broadcast.
       * @throws {Error} If the delivery has not finished yet.
       */
      get result() {
        if (!progress.finished) throw new Error("the delivery is still open; call `advance` or `answer` first");
        return { ...resultIn(...progress.result), aborted: progress.aborted };
      },
      /** Whether the delivery has finished. It is false while the receiver waits for a timer or a result. */
      get finished() {
        return progress.finished;
      },
    };
  }

  /**
   * Moves the mock clock forward, and runs the timers that become due, earliest first.
   * @param {number} milliseconds The time to add.
   * @throws {Error} Any error that the plugin throws meanwhile.
   */
  async advance(milliseconds) {
    const mock = this.#mock;
    const end = mock.milliseconds + milliseconds;
    const next = () => [...mock.timers].filter(([, due]) => due <= end).sort(([, a], [, b]) => a - b)[0];
    for (let first = next(); first; first = next()) {
      const [timer, due] = first;
      mock.timers.delete(timer);
      mock.milliseconds = due;
      await this.#call(() => calls.onTimer(timer));
    }
    mock.milliseconds = end;
  }

  /**
   * Completes the oldest pending `sendOrdered`.
   * @param {Partial<Result> & { aborted?: boolean }} final The broadcast's final result. Set `aborted` to simulate a
   *   veto.
   * @throws {Error} If no ordered broadcast is waiting for a result, or the plugin throws while it handles the result.
   */
  async answer({ aborted = false, ...final }) {
    const number = this.#mock.unanswered.shift();
    if (number === undefined) throw new Error("no ordered broadcast is waiting for a result; call `sendOrdered` before `answer`");
    const [result, more] = resultOut(final);
    this.#mock.callExtras = [result.extras, more];
    await this.#call(() => calls.onResult(number, { result, aborted, cancelled: false }));
  }
}
