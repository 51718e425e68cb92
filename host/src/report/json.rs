//! A report as `send --json` and the socket print it.

use std::time::Duration;

use serde::{Serialize, Serializer};

use super::{DeliveryReport, LogLine, Report, Why};
use crate::intent::{BroadcastResult, Users};

#[derive(Serialize)]
struct ReportJson<'a> {
    id: u64,
    action: &'a str,
    sender: &'a str,
    user: Users,
    ordered: bool,
    replay: bool,
    sent_at_us: u64,
    duration_us: u64,
    stored: Option<bool>,
    deliveries: Vec<DeliveryJson<'a>>,
    result: &'a BroadcastResult,
}

#[derive(Serialize)]
struct DeliveryJson<'a> {
    receiver: &'a str,
    action: &'a str,
    broadcast: u64,
    sender: &'a str,
    depth: usize,
    state: &'static str,
    reason: Option<&'static str>,
    cold: bool,
    fuel: u64,
    waited_us: u64,
    duration_us: u64,
    logs: &'a [LogLine],
    message: Option<&'a str>,
    why: Option<&'a Why>,
}

fn micros(time: Duration) -> u64 {
    time.as_micros().try_into().unwrap_or(u64::MAX)
}

fn delivery_json<'a>(report: &'a Report, delivery: &'a DeliveryReport) -> DeliveryJson<'a> {
    DeliveryJson {
        receiver: delivery.receiver(),
        action: report.intent().action(),
        broadcast: report.id(),
        sender: report.sender(),
        depth: report.facts.depth,
        state: delivery.state.as_str(),
        reason: delivery.state.reason(),
        cold: delivery.cold,
        fuel: delivery.fuel,
        waited_us: micros(delivery.waited),
        duration_us: micros(delivery.took),
        logs: delivery.logs(),
        message: delivery.message(),
        why: delivery.why(),
    }
}

fn report_json(report: &Report) -> ReportJson<'_> {
    let deliveries = report
        .with_cascade()
        .flat_map(|report| report.deliveries().iter().map(move |delivery| delivery_json(report, delivery)));
    let end = report.with_cascade().map(|report| report.sent_at() + report.duration()).max().unwrap_or_default();
    ReportJson {
        id: report.id(),
        action: report.intent().action(),
        sender: report.sender(),
        user: report.users(),
        ordered: report.is_ordered(),
        replay: report.is_replay(),
        sent_at_us: micros(report.sent_at()),
        duration_us: micros(end - report.sent_at()),
        stored: report.stored(),
        deliveries: deliveries.collect(),
        result: report.result(),
    }
}

/// The deliveries of [`Report::caused`] follow the broadcast's own, and count towards its duration.
impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        report_json(self).serialize(serializer)
    }
}

impl Report {
    /// The same values in arrays, without the result's extras. JavaScript parses those far faster than objects.
    #[cfg(all(feature = "rpc", feature = "watch"))]
    pub(crate) fn to_json_rows(&self) -> String {
        let ReportJson {
            id,
            action,
            sender,
            user,
            ordered,
            replay,
            sent_at_us,
            duration_us,
            stored,
            deliveries,
            result,
        } = report_json(self);
        let deliveries: Vec<_> = deliveries.into_iter().map(DeliveryJson::into_row).collect();
        let result = (result.code(), result.data(), result.aborted(), result.cancelled());
        let row = (id, action, sender, user, ordered, replay, sent_at_us, duration_us, stored, deliveries, result);
        serde_json::to_string(&row).unwrap_or_default()
    }
}

#[cfg(all(feature = "rpc", feature = "watch"))]
impl DeliveryJson<'_> {
    fn into_row(self) -> impl Serialize {
        let Self { receiver, action, broadcast, sender, depth, state, reason, cold, fuel, .. } = self;
        let Self { waited_us, duration_us, logs, message, why, .. } = self;
        (
            receiver,
            action,
            broadcast,
            sender,
            depth,
            state,
            reason,
            cold,
            fuel,
            waited_us,
            duration_us,
            logs,
            message,
            why,
        )
    }
}
