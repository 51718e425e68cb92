//! Converts a report to spans. A span never contains extras, a result or text that a plugin has logged.

use std::time::{Duration, SystemTime};

use opentelemetry::trace::{SpanContext, SpanId, SpanKind, Status, TraceFlags};
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::trace::SpanData;

use crate::dispatch::BroadcastTrace;
use crate::text::{clip, escape};
use crate::{DeliveryReport, Report, State, TraceContext};

const MAX_ACTION_LEN: usize = 256;

pub(super) fn span_context(context: &TraceContext) -> SpanContext {
    let flags = TraceFlags::default().with_sampled(context.is_sampled());
    let state = context.state().and_then(|state| state.parse().ok()).unwrap_or_default();
    SpanContext::new(context.trace.into(), context.span.into(), flags, false, state)
}

/// Returns the span of a broadcast that has just ended, and then the spans of its deliveries.
pub(super) fn of_report<'a>(trace: &'a BroadcastTrace, report: &'a Report) -> impl Iterator<Item = SpanData> + 'a {
    let action = escape(&clip(report.intent().action(), MAX_ACTION_LEN)).into_owned();
    let sent_at = SystemTime::now() - report.duration();
    let broadcast = broadcast_span(trace, report, &action, sent_at);
    let deliveries = report.deliveries().iter().enumerate().map(move |(index, delivery)| {
        let name = format!("process {action}");
        let began = sent_at + delivery.waited();
        SpanData {
            parent_span_id: trace.context.span.into(),
            span_kind: SpanKind::Consumer,
            attributes: delivery_attributes(&action, delivery),
            status: match delivery.state() {
                State::Failed(failure) => Status::error(failure.as_str()),
                _ => Status::Unset,
            },
            ..span(&trace.of_delivery(index), name, began, delivery.duration())
        }
    });
    std::iter::once(broadcast).chain(deliveries)
}

fn broadcast_span(trace: &BroadcastTrace, report: &Report, action: &str, sent_at: SystemTime) -> SpanData {
    let mut attributes = messaging_attributes("send", action);
    attributes.extend([
        KeyValue::new("wasmcast.broadcast", saturated(report.id())),
        KeyValue::new("wasmcast.sender", report.sender().to_owned()),
        KeyValue::new("wasmcast.user", report.users().to_string()),
        KeyValue::new("wasmcast.ordered", report.is_ordered()),
        KeyValue::new("wasmcast.aborted", report.result().aborted()),
    ]);
    attributes.extend(report.stored().map(|stored| KeyValue::new("wasmcast.stored", stored)));
    SpanData {
        parent_span_id: trace.parent_span.map_or(SpanId::INVALID, SpanId::from),
        parent_span_is_remote: trace.parent_span.is_some() && report.facts.depth == 0,
        span_kind: SpanKind::Producer,
        attributes,
        status: match report.stored() {
            Some(false) => Status::error("the bridge did not store the broadcast"),
            _ => Status::Unset,
        },
        ..span(&trace.context, format!("send {action}"), sent_at, report.duration())
    }
}

fn delivery_attributes(action: &str, delivery: &DeliveryReport) -> Vec<KeyValue> {
    let mut attributes = messaging_attributes("process", action);
    attributes.extend([
        KeyValue::new("wasmcast.package", delivery.receiver.package().to_owned()),
        KeyValue::new("wasmcast.receiver", delivery.receiver().to_owned()),
        KeyValue::new("wasmcast.state", delivery.state().as_str()),
        KeyValue::new("wasmcast.cold", delivery.is_cold()),
        KeyValue::new("wasmcast.fuel", saturated(delivery.fuel())),
    ]);
    attributes.extend(delivery.state().reason().map(|reason| KeyValue::new("wasmcast.reason", reason)));
    if let State::Failed(failure) = delivery.state() {
        attributes.push(KeyValue::new("error.type", failure.as_str()));
    }
    attributes
}

/// Returns the attributes that OpenTelemetry's conventions for messaging systems define.
fn messaging_attributes(operation: &'static str, action: &str) -> Vec<KeyValue> {
    vec![
        KeyValue::new("messaging.system", "wasmcast"),
        KeyValue::new("messaging.operation.name", operation),
        KeyValue::new("messaging.operation.type", operation),
        KeyValue::new("messaging.destination.name", action.to_owned()),
    ]
}

fn span(context: &TraceContext, name: String, began: SystemTime, length: Duration) -> SpanData {
    SpanData {
        span_context: span_context(context),
        parent_span_id: SpanId::INVALID,
        parent_span_is_remote: false,
        span_kind: SpanKind::Internal,
        name: name.into(),
        start_time: began,
        end_time: began + length,
        attributes: Vec::new(),
        dropped_attributes_count: 0,
        events: Default::default(),
        links: Default::default(),
        status: Status::Unset,
        instrumentation_scope: InstrumentationScope::builder("wasmcast")
            .with_version(env!("CARGO_PKG_VERSION"))
            .build(),
    }
}

fn saturated(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
