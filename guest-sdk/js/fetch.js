// Implements `fetch` with the host's HTTP interface. A request blocks the process until the whole response has arrived.
import { http } from "./bindings.js";
import { bodyOf, Headers, Request, Response } from "./messages.js";
import { after, anyDueSince } from "./timers.js";

/**
 * The error with which `fetch` rejects when a request fails. A response with an error status, such as 404, is not an
 * `HttpError`.
 *
 * A plugin can reach only the hosts that its manifest requests and the policy grants. A request blocks the process
 * until the whole response has arrived. Set a timeout with `AbortSignal.timeout`: otherwise, if the server never
 * responds, the host terminates the process at the deadline of the current call. No other timer can interrupt a
 * request.
 *
 * @example
 * import assert from "node:assert/strict";
 * import { TestHost } from "./sdk/testing.js";
 * import { HttpError, receiver } from "./sdk/wasmcast-guest.js";
 *
 * receiver("Status", async (delivery) => {
 *   try {
 *     const response = await fetch("https://api.example.org/status", { signal: AbortSignal.timeout(2000) });
 *     delivery.editResult({ data: await response.text() });
 *   } catch (error) {
 *     if (!(error instanceof HttpError)) throw error;
 *     delivery.editResult({ data: `failed with ${error.reason}` });
 *   }
 * });
 *
 * const host = new TestHost();
 * const check = () => host.deliver("Status", { action: "org.example.CHECK" }, { ordered: true });
 * host.answerHttp({ body: "up" });
 * assert.equal((await check()).result.data, "up");
 * host.answerHttp({ error: "timeout" });
 * assert.equal((await check()).result.data, "failed with timeout");
 */
export class HttpError extends TypeError {
  /**
   * The kind of error. Later versions may add reasons.
   *
   * - `denied`: the manifest does not request the URL's host, or the policy does not grant it.
   * - `invalid-request`: the request is malformed.
   * - `connection`: the connection failed, or the server redirected a request that has `redirect: "error"`.
   * - `timeout`: the request timed out. The error's `name` is then `TimeoutError`.
   * - `too-large`: the request or the response exceeds a size limit, such as `http-size` (16 MiB by default).
   * @type {string}
   */
  reason;

  /**
   * @param {string} reason The kind of error, such as `timeout`.
   * @param {string} message The cause, and the fix if there is one.
   */
  constructor(reason, message) {
    super(`${reason}: ${message}`);
    this.reason = reason;
    this.name = reason === "timeout" ? "TimeoutError" : "HttpError";
  }
}

/** The time at which each signal from `timeoutSignal` expires. @type {WeakMap<object, number>} */
const deadlines = new WeakMap();

/**
 * Replaces `AbortSignal.timeout`. It uses one of the host's timers only if a listener is added.
 * @param {number} milliseconds
 */
export function timeoutSignal(milliseconds) {
  const controller = new AbortController();
  const { signal } = controller;
  const deadline = Date.now() + milliseconds;
  deadlines.set(signal, deadline);
  const listen = signal.addEventListener.bind(signal);
  signal.addEventListener = (/** @type {any} */ type, /** @type {any} */ listener, /** @type {any} */ options) => {
    after(deadline - Date.now(), () => controller.abort(new HttpError("timeout", `the timeout of ${milliseconds} ms has expired`)));
    listen(type, listener, options);
  };
  return signal;
}

/** @param {Request} request */
function exchange(request) {
  const { method, url, signal, redirect } = request;
  const deadline = signal && deadlines.get(signal);
  const timeout = deadline && Math.min(Math.max(0, Math.ceil(deadline - Date.now())), 2 ** 32 - 1);
  const followRedirects = redirect === "follow";
  // `fetch` always returns a decoded body, but the host leaves decoding to a plugin that sets this header.
  const headers = [...request.headers].filter(([name]) => name !== "accept-encoding");
  try {
    return http.fetch({ method, url, headers, body: bodyOf(request), timeout, followRedirects });
  } catch (error) {
    const failure = /** @type {any} */ (error)?.payload;
    throw failure ? new HttpError(failure.reason, failure.message) : error;
  }
}

/** @param {unknown} input @param {object} [init] */
async function fetch(input, init) {
  const request = new Request(input, init);
  if (request.signal?.aborted) throw request.signal.reason;
  const began = Date.now();
  const { status, headers, body, url } = exchange(request);
  // Timers cannot fire during the request. Run any that became due meanwhile, because one of them may abort it.
  if (request.signal && anyDueSince(began)) await new Promise((resolve) => after(0, () => resolve(undefined)));
  if (request.signal?.aborted) throw request.signal.reason;
  const response = new Response(new Uint8Array(body), { status, headers: Array.from(headers) });
  if (request.redirect === "error" && response.headers.has("location") && status >= 300 && status < 400) {
    // The query is left out, because it may hold a secret.
    throw new HttpError("connection", `${url.split("?")[0]} responded with a redirect, but the request has \`redirect: "error"\``);
  }
  return Object.assign(response, { url });
}

export const fetchGlobals = { fetch, Headers, Request, Response };
