"""Tests of the connection to OpenTelemetry."""

import asyncio
import logging

from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from wasmcast import AsyncHost

TRACER = TracerProvider().get_tracer(__name__)
TRACE_ID = "4bf92f3577b34da6a3ce929d0e0e4736"
HEADERS = {"traceparent": f"00-{TRACE_ID}-00f067aa0ba902b7-01", "tracestate": "vendor=value"}


def request_span():
    return TRACER.start_as_current_span("request", TraceContextTextMapPropagator().extract(HEADERS))


def new_span():
    with TRACER.start_as_current_span("receiver") as span:
        context = span.get_span_context()
        return f"{context.trace_id:032x}", context.trace_state.get("vendor")


def test_the_active_span_reaches_a_function_through_a_plugin(host, caplog):
    caplog.set_level(logging.INFO)
    seen = []
    host.register("CAUSED", lambda _: seen.append(new_span()), exported=True)
    with request_span():
        host.send("probe.SEND", {"action": "CAUSED"}, follow=True)
        host.post("CAUSED")
        host.post("probe.COUNT")
    host.close()
    assert seen == [(TRACE_ID, "value")] * 2
    assert {record.trace_id for record in caplog.records if record.name == "wasmcast.guest"} == {TRACE_ID}


def test_an_explicit_trace_wins_and_no_trace_outlives_its_delivery(host):
    seen = []
    host.register("A", lambda delivery: seen.append((delivery.tracestate, trace.get_current_span().get_span_context())))
    with request_span():
        host.send("A", traceparent=f"00-{'1' * 32}-{'2' * 16}-01")
    host.send("A")
    (state, explicit), (_, untraced) = seen
    assert (state, f"{explicit.trace_id:x}", untraced.is_valid) == (None, "1" * 32, False)


def test_a_coroutine_continues_the_trace():
    seen = []

    async def receive(_):
        await asyncio.sleep(0)
        seen.append(new_span())

    async def main():
        async with AsyncHost() as host:
            host.register("A", receive)
            with request_span():
                await host.send("A")

    asyncio.run(main())
    assert seen == [(TRACE_ID, "value")]
