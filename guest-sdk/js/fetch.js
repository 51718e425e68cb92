// `fetch`, on the host's HTTP. A request holds the call until its whole response is there.
import { http } from "./bindings.js";
import { bodyOf, Headers, Request, Response } from "./messages.js";
import { after, anyDueSince } from "./timers.js";

/** `fetch` failed. `reason` is `denied`, `invalid-request`, `connection`, `timeout` or `too-large`. */
export class HttpError extends TypeError {
  /** @param {string} reason @param {string} message */
  constructor(reason, message) {
    super(`${reason}: ${message}`);
    this.reason = reason;
    this.name = reason === "timeout" ? "TimeoutError" : "HttpError";
  }
}

/** When each signal of `timeoutSignal` is due. @type {WeakMap<object, number>} */
const deadlines = new WeakMap();

/** For `AbortSignal.timeout`. It takes a timer only if someone listens. @param {number} milliseconds */
export function timeoutSignal(milliseconds) {
  const controller = new AbortController();
  const { signal } = controller;
  const deadline = Date.now() + milliseconds;
  deadlines.set(signal, deadline);
  const listen = signal.addEventListener.bind(signal);
  signal.addEventListener = (/** @type {any} */ type, /** @type {any} */ listener, /** @type {any} */ options) => {
    after(deadline - Date.now(), () => controller.abort(new HttpError("timeout", `${milliseconds} ms have passed`)));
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
  try {
    return http.fetch({ method, url, headers: [...request.headers], body: bodyOf(request), timeout, followRedirects });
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
  // No timer can fire during the exchange. One that would have aborted it still gets its say.
  if (request.signal && anyDueSince(began)) await new Promise((resolve) => after(0, () => resolve(undefined)));
  if (request.signal?.aborted) throw request.signal.reason;
  const response = new Response(new Uint8Array(body), { status, headers: Array.from(headers) });
  if (request.redirect === "error" && response.headers.has("location") && status >= 300 && status < 400) {
    throw new HttpError("connection", `${url} redirects, and the request forbids that`);
  }
  return Object.assign(response, { url });
}

export const fetchGlobals = { fetch, Headers, Request, Response };
