//! Passes a trace context from a broadcast to everything that it causes.

use crate::dispatch::process::CallKind;
use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{BroadcastTrace, Command, Dispatcher, FlightKey, Instance};
use crate::intent::TraceContext;
use crate::report::Report;

impl Dispatcher {
    /// Moves the sender's trace context from a new flight's broadcast to the flight, and begins the flight's span.
    #[cold]
    pub(super) fn begin_trace(&mut self, key: FlightKey) {
        let (context, is_replay) = (self.queues.take_trace_context(key), self.queues[key].replay);
        // A sticky broadcast can be replayed days after the request that set it has ended.
        let parent = context.filter(|_| !is_replay);
        let trace = BroadcastTrace::begin(parent.as_deref(), self.interest.tracer.as_deref());
        self.queues.set_trace(key, trace);
    }

    #[inline]
    pub(super) fn end_trace(&mut self, key: FlightKey, report: &Report) {
        if let Some(trace) = self.queues[key].trace.as_ref().filter(|trace| trace.is_recorded) {
            self.outbox.push(Command::RecordSpans(trace.clone(), report.clone()));
        }
    }

    #[inline]
    pub(in crate::dispatch) fn trace_of_delivery(&self, delivery: DeliveryRef) -> Option<TraceContext> {
        Some(self.queues[delivery.flight].trace.as_ref()?.of_delivery(delivery.index))
    }

    /// Returns the context for the sends and requests of the caller's running call.
    pub(in crate::dispatch) fn trace_of_call(&self, caller: Instance) -> Option<TraceContext> {
        let process = self.processes.live(caller).ok()?;
        match (process.served(), process.call.as_ref()?.kind) {
            (Some((_, delivery)), _) => self.trace_of_delivery(delivery),
            (None, CallKind::Result(flight)) => Some(self.queues[flight].trace.as_ref()?.context.clone()),
            (None, CallKind::Deliver(..)) => None,
            (None, kind) => self.trace_of_delivery(self.delivery_of(kind)?),
        }
    }
}
