//! The interface through which a driver records spans for broadcasts and deliveries.

use crate::intent::TraceContext;
use crate::report::Report;

/// Records spans. Without a tracer, a sender's trace context is passed on unchanged.
pub(crate) trait Tracer: Send + Sync {
    /// Returns the context of a new span, which is sampled if the span is to be recorded. This runs under the
    /// dispatcher's lock.
    fn begin(&self, parent: Option<&TraceContext>) -> TraceContext;

    /// Records the spans of a broadcast that has ended. This runs outside the lock, and must not block.
    fn record(&self, trace: &BroadcastTrace, report: &Report);
}

/// A broadcast's position in a trace.
#[derive(Clone)]
pub(crate) struct BroadcastTrace {
    /// The broadcast's own span if it is recorded, and otherwise the sender's.
    pub context: TraceContext,
    pub parent_span: Option<u64>,
    pub is_recorded: bool,
}

impl BroadcastTrace {
    pub(super) fn begin(parent: Option<&TraceContext>, tracer: Option<&dyn Tracer>) -> Option<Self> {
        let own = tracer.map(|tracer| tracer.begin(parent));
        let is_recorded = own.as_ref().is_some_and(TraceContext::is_sampled);
        // A span that is not recorded must not become a parent, or the trace would have a gap.
        let context = if is_recorded { own } else { parent.cloned().or(own) };
        Some(Self { context: context?, parent_span: parent.map(|parent| parent.span), is_recorded })
    }

    /// Returns the context of the delivery with this index in the report.
    pub(crate) fn of_delivery(&self, index: usize) -> TraceContext {
        if !self.is_recorded {
            return self.context.clone();
        }
        // The broadcast's id is random, so ids that are derived from it are unique too, and need no storage.
        let offset = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.context.with_span(self.context.span.wrapping_add(offset).max(1))
    }
}
