//! The JSON form of a report, which `wasmcast send --json`, the JSON-RPC server and the language bindings use.

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize, Serializer};

use super::{CallbackCrash, DeliveryReport, LogLine, Report, State, Why};
use crate::intent::{Extras, Users};
use crate::text::named_enum;

/// The outcome of a broadcast: what happened to each delivery, and the final result.
// The fields are `Cow`s because a host borrows them from a `Report`, whereas a client owns what it has parsed.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct ReportJson<'a> {
    /// The broadcast's sequence number on this host, starting at 1.
    pub id: u64,
    /// The intent's action.
    pub action: Cow<'a, str>,
    /// The sending package, or `host`.
    pub sender: Cow<'a, str>,
    /// The user that the broadcast was for, or all users.
    pub user: Users,
    /// Whether the broadcast was delivered to one receiver at a time.
    pub ordered: bool,
    /// Whether this was the replay of a sticky broadcast to a newly registered receiver.
    pub replay: bool,
    /// When the broadcast was sent, in microseconds since the host started.
    pub sent_at_us: u64,
    /// The time from the send until the last delivery ended, in microseconds.
    pub duration_us: u64,
    /// Whether the bridge stored the broadcast for other machines. This is set only if the policy exports the
    /// broadcast.
    pub stored: Option<bool>,
    /// One entry for each receiver that matched. With `follow`, the deliveries of the broadcasts that this one caused
    /// come after its own.
    pub deliveries: Vec<DeliveryJson<'a>>,
    /// The final result, as the last receiver of an ordered broadcast left it.
    pub result: FinalResult<'a>,
    /// The crashes of timers and result callbacks in the packages that the broadcast reached. This is set only with
    /// `follow`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crashes: Option<Vec<CallbackCrash>>,
}

/// The outcome of delivering a broadcast to one receiver.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct DeliveryJson<'a> {
    /// The receiver, as `package/Name`, followed by `@user` if the user is not 0.
    pub receiver: Cow<'a, str>,
    /// The action of the delivery's broadcast.
    pub action: Cow<'a, str>,
    /// The `id` of the delivery's broadcast.
    pub broadcast: u64,
    /// The sender of the delivery's broadcast: a package, or `host`.
    pub sender: Cow<'a, str>,
    /// The depth of the delivery's broadcast in its cascade. Each broadcast that another one causes is one level
    /// deeper.
    pub depth: usize,
    /// Whether the delivery succeeded, was skipped or failed.
    pub state: StateName,
    /// The reason for a skip or a failure, such as `aborted` or `deadline`.
    pub reason: Option<Cow<'a, str>>,
    /// Whether a process had to be started for this delivery.
    pub cold: bool,
    /// The fuel that the receiver used. One unit is about one WebAssembly instruction.
    pub fuel: u64,
    /// The time from the send until the delivery started or was skipped, in microseconds.
    pub waited_us: u64,
    /// The time from the start of the delivery until it ended, in microseconds.
    pub duration_us: u64,
    /// The lines that the receiver logged or printed.
    pub logs: Cow<'a, [LogLine]>,
    /// The details of a failure, such as the panic message.
    pub message: Option<Cow<'a, str>>,
    /// The explanation of a skip.
    pub why: Option<Cow<'a, Why>>,
}

/// The final result of a broadcast. Receivers can change the result only in an ordered broadcast.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct FinalResult<'a> {
    /// The result code, whose meaning the sender and the receivers agree on. The default is 0.
    pub code: i32,
    /// The result data: an optional string.
    pub data: Option<Cow<'a, str>>,
    /// The result's extras: named values, which are empty by default.
    pub extras: Cow<'a, Extras>,
    /// Whether a receiver vetoed the broadcast, or the broadcast was fail-closed and a receiver failed or was gone.
    pub aborted: bool,
    /// Whether a later broadcast replaced this one before it started.
    pub cancelled: bool,
}

named_enum! {
    /// Whether a delivery succeeded, was skipped or failed.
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
    pub(crate) fn of(report: &'a Report, delivery: &'a DeliveryReport) -> Self {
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
    /// Returns the report as JSON with arrays in place of objects, which JavaScript parses several times faster.
    ///
    /// The crashes are left out. The result's extras are left empty, because JSON would lose the types of their values.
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
        (
            receiver, action, broadcast, sender, depth, state, reason, cold, fuel,
            waited_us, duration_us, logs, message, why,
        )
    }
}

/// The deliveries of [`Report::caused`] are listed after the broadcast's own, and are included in its duration.
impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ReportJson::of(self).serialize(serializer)
    }
}
