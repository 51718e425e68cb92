//! Exports a span for each broadcast and each delivery to an OpenTelemetry collector.
//!
//! The dispatcher must know a span's id before the span has ended, and may not run an SDK under its lock. So the spans
//! are built from reports, and only the SDK's sampler, batching and exporter are used.

mod collector;
mod spans;

use std::sync::Arc;
use std::time::Duration;

use opentelemetry::trace::{SpanKind, TraceContextExt};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, Config, SamplingDecision, ShouldSample, SpanProcessor,
};

use self::collector::{Collector, MAX_QUEUED_SPANS, Queue};
use crate::dispatch::{BroadcastTrace, Tracer};
use crate::{Report, TraceContext};

const LOG: &str = "wasmcast::serve";
/// How long the last spans may delay the exit.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Exporter {
    sampler: Box<dyn ShouldSample>,
    processor: BatchSpanProcessor,
    queue: Arc<Queue>,
}

/// Returns an environment variable. As the OpenTelemetry specification says, an empty one counts as unset.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn variable_is(name: &str, value: &str) -> bool {
    variable(name).is_some_and(|actual| actual.eq_ignore_ascii_case(value))
}

fn resource() -> Resource {
    let attributes = variable("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default();
    let lists_name = attributes.split(',').any(|entry| entry.split('=').next().map(str::trim) == Some("service.name"));
    match variable("OTEL_SERVICE_NAME").or_else(|| (!lists_name).then(|| "wasmcast".into())) {
        Some(name) => Resource::builder().with_attribute(KeyValue::new("service.name", name)).build(),
        None => Resource::builder().build(),
    }
}

impl Exporter {
    /// Starts exporting if the environment names a collector. This must not be called in an async runtime.
    pub(crate) fn from_environment() -> Option<Arc<Self>> {
        if variable_is("OTEL_SDK_DISABLED", "true") || variable_is("OTEL_TRACES_EXPORTER", "none") {
            return None;
        }
        let queue = Arc::new(Queue::default());
        // A platform may set these variables for every program that it runs, so a bad one must not stop the host.
        let warn = |error| tracing::warn!(target: LOG, "no spans will be exported: {error:#}");
        let collector = Collector::from_environment(queue.clone()).map_err(warn).ok()??;
        let batching = BatchConfigBuilder::default().with_max_queue_size(MAX_QUEUED_SPANS).build();
        let mut processor = BatchSpanProcessor::builder(collector).with_batch_config(batching).build();
        processor.set_resource(&resource());
        Some(Arc::new(Self { sampler: Config::default().sampler, processor, queue }))
    }

    /// Exports the spans that are still queued.
    pub(crate) fn shut_down(&self) {
        // The collector has logged the cause of any failure.
        self.processor.shutdown_with_timeout(SHUTDOWN_TIMEOUT).ok();
        self.queue.log_losses();
    }
}

impl Tracer for Exporter {
    fn begin(&self, parent: Option<&TraceContext>) -> TraceContext {
        let span = rand::random::<u64>().max(1);
        let context = match parent {
            Some(parent) => parent.with_span(span),
            None => TraceContext::root(rand::random::<u128>().max(1), span),
        };
        let parent = parent.map(|parent| Context::new().with_remote_span_context(spans::span_context(parent)));
        let sampling =
            self.sampler.should_sample(parent.as_ref(), context.trace.into(), "", &SpanKind::Producer, &[], &[]);
        context.with_sampled(sampling.decision == SamplingDecision::RecordAndSample)
    }

    fn record(&self, trace: &BroadcastTrace, report: &Report) {
        let capacity = self.queue.reserve(1 + report.deliveries().len());
        spans::of_report(trace, report).take(capacity).for_each(|span| self.processor.on_end(span));
    }
}
