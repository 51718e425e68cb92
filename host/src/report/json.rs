//! A report as `send --json`, the socket and the bindings give it.

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize, Serializer};

use super::{CallbackCrash, DeliveryReport, LogLine, Report, State, Why};
use crate::intent::{Extras, Users};
use crate::text::named_enum;

/// What became of a broadcast.
// A host borrows the parts from a `Report`, and a client owns what it has read.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct ReportJson<'a> {
    /// The broadcast's number on this host, from 1.
    pub id: u64,
    pub action: Cow<'a, str>,
    pub sender: Cow<'a, str>,
    pub user: Users,
    pub ordered: bool,
    /// Whether this was a sticky broadcast that was replayed to a new registration.
    pub replay: bool,
    /// When the broadcast was sent, counted from the host's start.
    pub sent_at_us: u64,
    /// The time from the send to the end of the last delivery.
    pub duration_us: u64,
    /// Whether the bridge stored the broadcast, if the policy exports it.
    pub stored: Option<bool>,
    /// With `follow`, the deliveries of the broadcasts that it caused come after its own.
    pub deliveries: Vec<DeliveryJson<'a>>,
    pub result: FinalResult<'a>,
    /// Only with `follow`: the timers and result callbacks that crashed in the packages that it reached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crashes: Option<Vec<CallbackCrash>>,
}

/// What became of one receiver's delivery.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct DeliveryJson<'a> {
    pub receiver: Cow<'a, str>,
    pub action: Cow<'a, str>,
    /// The `id` of the delivery's broadcast.
    pub broadcast: u64,
    pub sender: Cow<'a, str>,
    /// How far down the cascade the broadcast was sent.
    pub depth: usize,
    pub state: StateName,
    /// A word such as `aborted` or `deadline`.
    pub reason: Option<Cow<'a, str>>,
    /// Whether the delivery had to start its process.
    pub cold: bool,
    pub fuel: u64,
    /// The time from the send until the delivery started or was skipped.
    pub waited_us: u64,
    pub duration_us: u64,
    pub logs: Cow<'a, [LogLine]>,
    /// More on a failure, such as the panic message.
    pub message: Option<Cow<'a, str>>,
    /// The rule behind a skip.
    pub why: Option<Cow<'a, Why>>,
}

/// The result of a broadcast. Receivers change it only in an ordered broadcast.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct FinalResult<'a> {
    pub code: i32,
    pub data: Option<Cow<'a, str>>,
    pub extras: Cow<'a, Extras>,
    /// Whether a receiver vetoed the broadcast, or a fail-closed chain broke.
    pub aborted: bool,
    /// Whether a later broadcast replaced this one before it started.
    pub cancelled: bool,
}

named_enum! {
    /// A [`State`] without its reason.
    pub(crate) enum StateName {
        Delivered = "delivered",
        Skipped = "skipped",
        Failed = "failed",
    }
}

impl From<State> for StateName {
    fn from(state: State) -> Self {
        match state {
            State::Delivered => Self::Delivered,
            State::Skipped(_) => Self::Skipped,
            State::Failed(_) => Self::Failed,
        }
    }
}

fn micros(time: Duration) -> u64 {
    time.as_micros().try_into().unwrap_or(u64::MAX)
}

impl<'a> ReportJson<'a> {
    pub(crate) fn of(report: &'a Report) -> Self {
        let deliveries = report
            .with_cascade()
            .flat_map(|report| report.deliveries().iter().map(move |delivery| DeliveryJson::of(report, delivery)));
        let end = report.with_cascade().map(|report| report.sent_at() + report.duration()).max().unwrap_or_default();
        let result = report.result();
        Self {
            id: report.id(),
            action: report.intent().action().into(),
            sender: report.sender().into(),
            user: report.users(),
            ordered: report.is_ordered(),
            replay: report.is_replay(),
            sent_at_us: micros(report.sent_at()),
            duration_us: micros(end - report.sent_at()),
            stored: report.stored(),
            deliveries: deliveries.collect(),
            result: FinalResult {
                code: result.code(),
                data: result.data().map(Cow::from),
                extras: Cow::Borrowed(result.extras()),
                aborted: result.aborted(),
                cancelled: result.cancelled(),
            },
            crashes: None,
        }
    }
}

impl<'a> DeliveryJson<'a> {
    fn of(report: &'a Report, delivery: &'a DeliveryReport) -> Self {
        Self {
            receiver: delivery.receiver().into(),
            action: report.intent().action().into(),
            broadcast: report.id(),
            sender: report.sender().into(),
            depth: report.facts.depth,
            state: delivery.state.into(),
            reason: delivery.state.reason().map(Cow::from),
            cold: delivery.cold,
            fuel: delivery.fuel,
            waited_us: micros(delivery.waited),
            duration_us: micros(delivery.took),
            logs: delivery.logs().into(),
            message: delivery.message().map(Cow::from),
            why: delivery.why().map(Cow::Borrowed),
        }
    }
}

impl ReportJson<'_> {
    /// The same JSON with arrays in place of objects, which JavaScript parses several times as fast.
    ///
    /// It lacks the crashes, and the result's extras are empty, since JSON would lose the types of their values.
    pub(crate) fn into_rows(self) -> String {
        let Self { id, action, sender, user, ordered, replay, sent_at_us, duration_us, stored, .. } = self;
        let deliveries: Vec<_> = self.deliveries.into_iter().map(DeliveryJson::into_row).collect();
        let FinalResult { code, data, aborted, cancelled, .. } = self.result;
        let result = (code, data, Extras::new(), aborted, cancelled);
        let row = (id, action, sender, user, ordered, replay, sent_at_us, duration_us, stored, deliveries, result);
        serde_json::to_string(&row).unwrap_or_default()
    }
}

impl DeliveryJson<'_> {
    #[rustfmt::skip]
    fn into_row(self) -> impl Serialize {
        let Self { receiver, action, broadcast, sender, depth, state, reason, cold, fuel, .. } = self;
        let Self { waited_us, duration_us, logs, message, why, .. } = self;
        (receiver, action, broadcast, sender, depth, state, reason, cold, fuel, waited_us, duration_us, logs, message, why)
    }
}

/// The deliveries of [`Report::caused`] follow the broadcast's own, and count towards its duration.
impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ReportJson::of(self).serialize(serializer)
    }
}
