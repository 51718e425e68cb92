//! What became of a broadcast.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::{LogLine, SenderName, State, Why};
use crate::intent::{BroadcastResult, Extras, Intent, Users};
use crate::package::ReceiverId;
use crate::text::clip;

/// What became of one broadcast. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) facts: Arc<Facts>,
    pub(crate) caused: Vec<Report>,
}

#[derive(Clone, Debug)]
pub(crate) struct Facts {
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
    /// Shutdown ended it early.
    pub cut_short: bool,
    /// Roughly the memory that it keeps in use.
    pub weight: u64,
}

impl Report {
    /// The broadcast's number on this host, from 1.
    pub fn id(&self) -> u64 {
        self.facts.id
    }

    /// What was sent.
    pub fn intent(&self) -> &Intent {
        &self.facts.intent
    }

    /// The sending package, or `host`.
    pub fn sender(&self) -> &str {
        &self.facts.sender
    }

    /// Whom it was for.
    pub fn users(&self) -> Users {
        self.facts.users
    }

    /// Whether it went to one receiver at a time.
    pub fn is_ordered(&self) -> bool {
        self.facts.ordered
    }

    /// Whether it was a sticky, replayed to one new registration.
    pub fn is_replay(&self) -> bool {
        self.facts.replay
    }

    /// When it was sent, counted from the host's start.
    pub fn sent_at(&self) -> Duration {
        self.facts.sent_at
    }

    /// The time from the send to the end of its last delivery.
    pub fn duration(&self) -> Duration {
        self.facts.took
    }

    /// Every listed receiver, in the order of their turns.
    pub fn deliveries(&self) -> &[DeliveryReport] {
        &self.facts.deliveries
    }

    /// The final result. Receivers change it only in an ordered broadcast.
    pub fn result(&self) -> &BroadcastResult {
        &self.facts.result
    }

    /// Whether the bridge stored it for other machines; `None` if it is not exported.
    pub fn stored(&self) -> Option<bool> {
        self.facts.stored
    }

    /// The rest of its cascade, in the order of sending. Only [`Host::send_and_follow`](crate::Host::send_and_follow) fills it.
    pub fn caused(&self) -> &[Report] {
        &self.caused
    }

    pub(crate) fn with_cascade(&self) -> impl Iterator<Item = &Report> {
        std::iter::once(self).chain(&self.caused)
    }

    pub(crate) fn was_cut_short(&self) -> bool {
        self.facts.cut_short
    }

    /// The same outcomes without payloads or logs, for when too much is being kept.
    pub(crate) fn slimmed(&self) -> Self {
        let facts = &*self.facts;
        let slim = |delivery: &DeliveryReport| DeliveryReport { notes: None, ..delivery.clone() };
        let facts = Facts {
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

/// What became of one receiver's delivery.
#[derive(Clone, Debug)]
pub struct DeliveryReport {
    pub(crate) receiver: ReceiverId,
    pub(crate) state: State,
    /// The receiver was called.
    pub(crate) started: bool,
    /// It failed in its call because the host was short of something.
    pub(crate) met_shortage: bool,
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
    /// A delivery that has only been listed so far.
    pub(crate) fn listed(receiver: ReceiverId) -> Self {
        Self {
            receiver,
            state: State::Delivered,
            started: false,
            met_shortage: false,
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

    /// `package/Name`, and `@user` in a user other than 0.
    pub fn receiver(&self) -> &str {
        &self.receiver
    }

    /// How it ended.
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether it had to start its process.
    pub fn is_cold(&self) -> bool {
        self.cold
    }

    /// The fuel that `on-receive` used.
    pub fn fuel(&self) -> u64 {
        self.fuel
    }

    /// The time from the send until it started or was skipped, a process start included.
    pub fn waited(&self) -> Duration {
        self.waited
    }

    /// The time from its start to its end.
    pub fn duration(&self) -> Duration {
        self.took
    }

    /// What the receiver logged and printed. Control characters are already escaped.
    pub fn logs(&self) -> &[LogLine] {
        self.notes.as_ref().map_or(&[], |notes| &notes.logs)
    }

    /// More on a failure, such as the panic message and the guest's backtrace. Escaped like the logs.
    pub fn message(&self) -> Option<&str> {
        self.notes.as_ref()?.message.as_deref()
    }

    /// Why it was skipped, on a host that explains its skips.
    pub fn why(&self) -> Option<&Why> {
        self.notes.as_ref()?.why.as_ref()
    }
}
