// Connects broadcasts to OpenTelemetry without depending on it. Every copy of @opentelemetry/api 1.x in an application
// shares its context manager through one global, and stores the active span under one key.
"use strict";

const API = Symbol.for("opentelemetry.js.api.1");
const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");
const VALID_PARENT = /^00-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/;

/** @typedef {{ traceparent?: string | null, tracestate?: string | null }} Trace */

const contextManager = () => /** @type {any} */ (globalThis)[API]?.context;

/** OpenTelemetry's interface `Context`. */
class Context {
  #values;

  /** @param {Iterable<[symbol, unknown]>} entries */
  constructor(entries) {
    this.#values = new Map(entries);
  }

  /** @param {symbol} key */
  getValue(key) {
    return this.#values.get(key);
  }

  /** @param {symbol} key @param {unknown} value */
  setValue(key, value) {
    return new Context([...this.#values, [key, value]]);
  }

  /** @param {symbol} key */
  deleteValue(key) {
    return this.setValue(key, undefined);
  }
}

/** OpenTelemetry's interface `TraceState`. */
class TraceState {
  #members;

  /** @param {string[]} members Each is `key=value`. */
  constructor(members) {
    this.#members = members;
  }

  /** @param {string} key */
  get(key) {
    return this.#members.find((member) => member.startsWith(`${key}=`))?.slice(key.length + 1);
  }

  /** @param {string} key @param {string} value @returns {TraceState} */
  set(key, value) {
    return new TraceState([`${key}=${value}`, ...this.unset(key).#members]);
  }

  /** @param {string} key */
  unset(key) {
    return new TraceState(this.#members.filter((member) => !member.startsWith(`${key}=`)));
  }

  serialize() {
    return this.#members.join(",");
  }
}

/** The methods of OpenTelemetry's interface `Span`, for a span that only serves as a parent. */
const NON_RECORDING = { isRecording: () => false, end() {}, recordException() {} };
for (const method of ["setAttribute", "setAttributes", "addEvent", "addLink", "addLinks", "setStatus", "updateName"]) {
  Object.assign(NON_RECORDING, {
    [method]() {
      return this;
    },
  });
}

/** @param {string} traceparent @param {string | null} [tracestate] */
function remoteSpan(traceparent, tracestate) {
  const [, traceId, spanId, flags] = traceparent.split("-");
  const traceState = tracestate ? new TraceState(tracestate.split(",").map((member) => member.trim())) : undefined;
  const spanContext = { traceId, spanId, traceFlags: parseInt(flags, 16), traceState, isRemote: true };
  return { __proto__: NON_RECORDING, spanContext: () => spanContext };
}

/** Returns the active span as options of a send, or `undefined` if there is none. @returns {Trace | undefined} */
function activeTrace() {
  const span = contextManager()?.active().getValue(SPAN)?.spanContext();
  if (!span) return undefined;
  const traceparent = `00-${span.traceId}-${span.spanId}-${(span.traceFlags & 0xff).toString(16).padStart(2, "0")}`.toLowerCase();
  // A tracer that records nothing makes spans whose ids are all zeros.
  return VALID_PARENT.test(traceparent) ? { traceparent, tracestate: span.traceState?.serialize() || undefined } : undefined;
}

/**
 * Calls a function in a trace. Without a trace the context is empty, since the addon's messages would otherwise inherit
 * the context in which the host was opened.
 * @template T @param {Trace} trace @param {() => T} call @returns {T}
 */
function inTrace({ traceparent, tracestate }, call) {
  const manager = contextManager();
  if (!manager) return call();
  return manager.with(new Context(traceparent ? [[SPAN, remoteSpan(traceparent, tracestate)]] : []), call);
}

module.exports = { activeTrace, inTrace };
