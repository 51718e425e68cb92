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

/// The deliveries of [`Report::caused`] follow the broadcast's own, and count towards its duration.
impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let deliveries = self
            .with_cascade()
            .flat_map(|report| report.deliveries().iter().map(move |delivery| delivery_json(report, delivery)));
        let end = self.with_cascade().map(|report| report.sent_at() + report.duration()).max().unwrap_or_default();
        let json = ReportJson {
            id: self.id(),
            action: self.intent().action(),
            sender: self.sender(),
            user: self.users(),
            ordered: self.is_ordered(),
            replay: self.is_replay(),
            sent_at_us: micros(self.sent_at()),
            duration_us: micros(end - self.sent_at()),
            stored: self.stored(),
            deliveries: deliveries.collect(),
            result: self.result(),
        };
        json.serialize(serializer)
    }
}
