"""Connects broadcasts to OpenTelemetry's active span, if the application has imported OpenTelemetry."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

TRACE_MODULE = "opentelemetry.trace"


def active_trace() -> dict[str, str]:
    """Returns the send options that continue the active span, or no options if there is none."""
    # The function is missing while another thread is still importing the module.
    get_current_span = getattr(sys.modules.get(TRACE_MODULE), "get_current_span", None)
    if not get_current_span or not (span := get_current_span().get_span_context()).is_valid:
        return {}
    options = {"traceparent": f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags:02x}"}
    if span.trace_state:
        options["tracestate"] = span.trace_state.to_header()
    return options


def continued_trace(delivery: dict[str, Any]) -> AbstractContextManager[None]:
    """Makes a delivery's trace the active context, so that new spans and sends belong to that trace."""
    if not delivery.get("traceparent") or not hasattr(sys.modules.get(TRACE_MODULE), "use_span"):
        return nullcontext()
    return _remote_span(delivery["traceparent"], delivery.get("tracestate"))


@contextmanager
def _remote_span(traceparent: str, tracestate: str | None) -> Iterator[None]:
    trace = sys.modules[TRACE_MODULE]
    trace_id, span_id, flags = (int(part, 16) for part in traceparent.split("-")[1:4])
    state = trace.TraceState.from_header([tracestate] if tracestate else [])
    span = trace.NonRecordingSpan(trace.SpanContext(trace_id, span_id, True, trace.TraceFlags(flags), state))
    with trace.use_span(span):
        yield
