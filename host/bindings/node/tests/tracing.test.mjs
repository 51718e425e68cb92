// Traces pass between the application and its broadcasts, with the real OpenTelemetry API and SDK.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { context as contexts, createTraceState, INVALID_SPAN_CONTEXT, propagation, ROOT_CONTEXT, trace } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { open, states } from "./helpers.mjs";

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
const tracer = trace.getTracer("test");
const [traceId, spanId] = ["a".repeat(32), "b".repeat(16)];
const within = (spanContext, call) => contexts.with(trace.setSpanContext(ROOT_CONTEXT, spanContext), call);

/** Returns the list of headers that a function for `A` would put on its own requests. */
function headersIn(host) {
  const all = [];
  const onReceive = async () => {
    await sleep(1);
    const headers = {};
    propagation.inject(contexts.active(), headers);
    all.push(headers);
  };
  host.register("A", onReceive, { exported: true });
  return all;
}

test("the active span follows a send and a post, through a plugin, into a function", async (context) => {
  const host = await open(context);
  const headers = headersIn(host);
  await within({ traceId, spanId, traceFlags: 1, traceState: createTraceState("a=1,b=2") }, async () => {
    await host.send("A");
    host.post("probe.SEND", { extras: { action: "A" } });
  });
  await within({ traceId, spanId, traceFlags: 0 }, () => host.idle().then(() => host.send("A")));
  const seen = headers.map(({ traceparent, tracestate }) => [traceparent.slice(3, 35), traceparent.slice(-2), tracestate]);
  assert.deepEqual(seen, [[traceId, "01", "a=1,b=2"], [traceId, "01", "a=1,b=2"], [traceId, "00", undefined]]);
});

test("a function's spans are children of its delivery", async (context) => {
  const host = await open(context, {});
  let traceparent;
  host.register("A", (delivery) => {
    traceparent = delivery.traceparent;
    trace.getActiveSpan().setAttribute("a", 1).addEvent("b").end();
    tracer.startSpan("child").end();
  });
  const parent = tracer.startSpan("parent");
  assert.deepEqual(states(await contexts.with(trace.setSpan(ROOT_CONTEXT, parent), () => host.send("A"))), ["delivered"]);
  const { parentSpanContext } = exporter.getFinishedSpans().find(({ name }) => name === "child");
  assert.equal(traceparent, `00-${parent.spanContext().traceId}-${parentSpanContext.spanId}-01`);
});

test("an explicit traceparent replaces the active span and its state", async (context) => {
  const host = await open(context, {});
  const headers = headersIn(host);
  const active = { traceId: "c".repeat(32), spanId, traceFlags: 1, traceState: createTraceState("a=1") };
  await within(active, () => host.send("A", { traceparent: `00-${traceId}-${spanId}-01` }));
  assert.deepEqual([headers[0].traceparent.slice(3, 35), headers[0].tracestate], [traceId, undefined]);
});

test("without a valid span there is no trace, not even the one in which the host was opened", async (context) => {
  const host = await within({ traceId, spanId, traceFlags: 1 }, () => open(context, {}));
  const headers = headersIn(host);
  await host.send("A");
  await within(INVALID_SPAN_CONTEXT, () => host.send("A"));
  assert.deepEqual(headers, [{}, {}]);
});
