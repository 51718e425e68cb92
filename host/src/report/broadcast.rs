//! The reports of a broadcast and of its deliveries.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::{LogLine, SenderName, State, Why};
use crate::intent::{BroadcastResult, Extras, Intent, Users};
use crate::package::ReceiverId;
use crate::text::clip;

/// The outcome of one broadcast: what happened to each delivery, and the final result.
///
/// [`Host::send`](crate::Host::send) returns a report. Cloning is cheap. A report implements `Serialize`, in the format
/// that `wasmcast send --json` prints.
///
/// # Example
///
/// ```
/// use wasmcast::{Filter, Host, Intent, Receiver, Skip, State};
///
/// # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
/// let host = Host::builder().build().await?;
/// let filter = Filter::new("org.example.PAY");
/// let _check = host.register(Receiver::new(filter.clone().priority(10)).named("Check"), |it| it.abort())?;
/// let _charge = host.register(Receiver::new(filter).named("Charge"), |_| println!("charged"))?;
///
/// let report = host.send(Intent::new("org.example.PAY").ordered()).await?;
/// let outcomes: Vec<_> = report.deliveries().iter().map(|it| (it.receiver(), it.state())).collect();
/// assert_eq!(outcomes, [("host/Check", State::Delivered), ("host/Charge", State::Skipped(Skip::Aborted))]);
/// assert!(report.result().aborted());
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) facts: Arc<ReportData>,
    pub(crate) caused: Vec<Report>,
}

/// The contents of a [`Report`], which its clones share.
#[derive(Clone, Debug)]
pub(crate) struct ReportData {
    pub id: u64,
    pub intent: Intent,
    pub sender: SenderName,
    pub users: Users,
    pub ordered: bool,
    pub replay: bool,
    pub depth: usize,
    pub sent_at: Duration,
    pub took: Duration,
    pub deliveries: SmallVec<[DeliveryReport; 1]>,
    pub result: BroadcastResult,
    pub stored: Option<bool>,
    /// Whether a shutdown ended the broadcast early.
    pub cut_short: bool,
    /// The approximate number of bytes of memory that the report keeps alive.
    pub weight: u64,
}

impl Report {
    /// Returns the broadcast's sequence number on this host, starting at 1.
    pub fn id(&self) -> u64 {
        self.facts.id
    }

    /// Returns the intent that was sent.
    pub fn intent(&self) -> &Intent {
        &self.facts.intent
    }

    /// Returns the name of the sending package, or `host` if the application sent the broadcast.
    pub fn sender(&self) -> &str {
        &self.facts.sender
    }

    /// Returns the user that the broadcast was for, or [`Users::All`].
    pub fn users(&self) -> Users {
        self.facts.users
    }

    /// Returns whether the broadcast was ordered, that is, delivered to one receiver at a time.
    pub fn is_ordered(&self) -> bool {
        self.facts.ordered
    }

    /// Returns whether this was the replay of a sticky broadcast to a newly registered receiver.
    pub fn is_replay(&self) -> bool {
        self.facts.replay
    }

    /// Returns when the broadcast was sent, as the time since the host started.
    pub fn sent_at(&self) -> Duration {
        self.facts.sent_at
    }

    /// Returns the time from the send until the last delivery ended.
    pub fn duration(&self) -> Duration {
        self.facts.took
    }

    /// Returns one entry for each receiver that matched the broadcast, in delivery order. Skipped and failed deliveries
    /// are included.
    pub fn deliveries(&self) -> &[DeliveryReport] {
        &self.facts.deliveries
    }

    /// Returns the final result. Receivers can change the result only in an ordered broadcast.
    pub fn result(&self) -> &BroadcastResult {
        &self.facts.result
    }

    /// Returns whether the bridge stored the broadcast for other machines, or `None` if the broadcast was not exported.
    pub fn stored(&self) -> Option<bool> {
        self.facts.stored
    }

    /// Returns the reports of all the broadcasts that this one caused, directly or indirectly, in the order in which
    /// they were sent.
    ///
    /// This is empty unless the report comes from [`Host::send_and_follow`](crate::Host::send_and_follow).
    pub fn caused(&self) -> &[Report] {
        &self.caused
    }

    pub(crate) fn with_cascade(&self) -> impl Iterator<Item = &Report> {
        std::iter::once(self).chain(&self.caused)
    }

    pub(crate) fn was_cut_short(&self) -> bool {
        self.facts.cut_short
    }

    /// Returns a copy with the same outcomes but no payloads or logs, for when reports use too much memory.
    pub(crate) fn without_payloads(&self) -> Self {
        let facts = &*self.facts;
        let slim = |delivery: &DeliveryReport| DeliveryReport { notes: None, ..delivery.clone() };
        let facts = ReportData {
            intent: Intent::new(clip(facts.intent.action(), 256)),
            deliveries: facts.deliveries.iter().map(slim).collect(),
            result: BroadcastResult { data: None, extras: Extras::new(), ..facts.result },
            sender: facts.sender.clone(),
            weight: 1024 + size_of_val(&facts.deliveries[..]) as u64,
            ..*facts
        };
        Self { facts: Arc::new(facts), caused: Vec::new() }
    }
}

/// The outcome of delivering a broadcast to one receiver. See [`Report::deliveries`].
#[derive(Clone, Debug)]
pub struct DeliveryReport {
    pub(crate) receiver: ReceiverId,
    pub(crate) state: State,
    /// Whether the receiver was called.
    pub(crate) started: bool,
    /// Whether the call failed because the host was short of a resource.
    pub(crate) failed_from_shortage: bool,
    pub(crate) cold: bool,
    pub(crate) fuel: u64,
    pub(crate) waited: Duration,
    pub(crate) took: Duration,
    pub(crate) notes: Option<Box<Notes>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Notes {
    pub logs: Vec<LogLine>,
    pub log_bytes: u64,
    pub message: Option<String>,
    pub why: Option<Why>,
}

impl DeliveryReport {
    /// Creates the record for a receiver that has matched a broadcast but has not been checked or called yet.
    pub(crate) fn listed(receiver: ReceiverId) -> Self {
        Self {
            receiver,
            state: State::Delivered,
            started: false,
            failed_from_shortage: false,
            cold: false,
            fuel: 0,
            waited: Duration::ZERO,
            took: Duration::ZERO,
            notes: None,
        }
    }

    pub(crate) fn notes_mut(&mut self) -> &mut Notes {
        self.notes.get_or_insert_default()
    }

    /// Returns the receiver as `package/Name`, followed by `@user` if the user is not 0.
    pub fn receiver(&self) -> &str {
        &self.receiver
    }

    /// Returns whether the delivery was delivered, skipped or failed, with the reason.
    pub fn state(&self) -> State {
        self.state
    }

    /// Returns whether a process had to be started for this delivery (a cold start).
    pub fn is_cold(&self) -> bool {
        self.cold
    }

    /// Returns the fuel that the plugin used for this delivery until it ended. One unit is about one WebAssembly
    /// instruction.
    ///
    /// This includes the timers and result callbacks of an async delivery. It does not include starting the process.
    pub fn fuel(&self) -> u64 {
        self.fuel
    }

    /// Returns the time from the send until the delivery started or was skipped, including any time to start the
    /// process.
    pub fn waited(&self) -> Duration {
        self.waited
    }

    /// Returns the time from the start of the delivery until it ended.
    pub fn duration(&self) -> Duration {
        self.took
    }

    /// Returns the lines that the receiver logged or printed. Control characters are already escaped.
    pub fn logs(&self) -> &[LogLine] {
        self.notes.as_ref().map_or(&[], |notes| &notes.logs)
    }

    /// Returns the details of a failure, such as the panic message and the plugin's backtrace. Control characters are
    /// already escaped.
    pub fn message(&self) -> Option<&str> {
        self.notes.as_ref()?.message.as_deref()
    }

    /// Returns why the delivery was skipped, if the host was built with
    /// [`explain_skips`](crate::HostBuilder::explain_skips).
    pub fn why(&self) -> Option<&Why> {
        self.notes.as_ref()?.why.as_ref()
    }
}
