//! A broadcast under way.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{CascadeKey, DeliveryReport, FlightKey, Instance, PackageKey, ProcessKey, ReceiverKey, Report, Time};
use crate::intent::{Broadcast, BroadcastResult, Intent, Lane, Users};
use crate::package::HOST;

/// The key no longer finds a package once it is uninstalled, so that sender holds nothing.
#[derive(Clone)]
pub(crate) struct Sender {
    pub package: PackageKey,
    pub name: SenderName,
    pub user: u32,
}

/// `None` for the host, whose name every sending thread would otherwise count references on.
#[derive(Clone, Debug)]
pub(crate) struct SenderName(pub(super) Option<Arc<str>>);

impl std::ops::Deref for SenderName {
    type Target = str;

    fn deref(&self) -> &str {
        self.0.as_deref().unwrap_or(HOST)
    }
}

impl std::fmt::Display for SenderName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self)
    }
}

/// A broadcast with its sender and its users settled.
#[derive(Clone)]
pub(crate) struct Envelope {
    pub broadcast: Broadcast,
    pub sender: Sender,
    pub users: Users,
}

impl Envelope {
    pub(crate) fn new(broadcast: Broadcast, sender: Sender) -> Self {
        Self { users: broadcast.users.unwrap_or(Users::One(sender.user)), broadcast, sender }
    }

    pub(crate) fn intent(&self) -> &Intent {
        &self.broadcast.intent
    }

    /// Roughly the memory that it keeps in use.
    pub(super) fn weight(&self) -> u64 {
        let names: usize = self.broadcast.restrictions().names().map(|name| name.len() + 48).sum();
        let initial = self.broadcast.initial.as_ref().map_or(0, |initial| initial.weight());
        (size_of::<Flight>() + self.intent().size() + self.intent().overhead() + names + initial) as u64
    }
}

/// The driver's claim on a report.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    pub number: u64,
    /// Wait for the whole cascade.
    pub follow: bool,
}

/// The cascade that a send belongs to, and how deep in it.
#[derive(Clone, Copy)]
pub(super) struct Cause {
    pub cascade: CascadeKey,
    pub depth: usize,
}

#[derive(Default)]
pub(super) struct Cascade {
    /// Its flights and running calls.
    pub holds: usize,
    pub sent: SmallVec<[(PackageKey, usize); 1]>,
    pub follower: Option<Box<Follower>>,
}

pub(super) struct Follower {
    pub ticket: u64,
    pub reports: Vec<Report>,
    pub bytes: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct DeliveryRef {
    pub flight: FlightKey,
    pub index: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    /// Its turn has not come.
    Pending,
    Queued,
    Running,
    Async,
    Ended,
}

pub(super) struct Slot {
    pub receiver: ReceiverKey,
    pub package: PackageKey,
    pub user: u32,
    /// Known once it is queued.
    pub process: ProcessKey,
    pub turn: u64,
    pub phase: Phase,
    /// It has an entry of its own in the serial queue.
    pub serial: bool,
}

impl Slot {
    pub(super) fn is_waiting(&self) -> bool {
        self.phase <= Phase::Queued
    }
}

/// The state of an ordered broadcast.
#[derive(Default)]
pub(super) struct Chain {
    pub cursor: usize,
    /// False while it waits in the serial queue.
    pub released: bool,
    pub started: bool,
    pub result: BroadcastResult,
    /// The current receiver's edits, which count only if it finishes.
    pub draft: Option<BroadcastResult>,
    pub abort: bool,
    /// The heaviest that the result has been. Whoever made it grow is charged for the growth.
    pub peak_weight: u64,
    pub charges: Vec<(PackageKey, u64)>,
    /// The place in line of the broadcast that it replaced.
    pub inherited_turn: Option<u64>,
    /// The sending process, and the number that it knows the result by.
    pub reply: Option<(Instance, u64)>,
}

pub(super) struct Flight {
    pub id: u64,
    /// The id that another machine gave it.
    pub remote_id: Option<Box<str>>,
    pub envelope: Envelope,
    pub lane: Lane,
    pub replay: bool,
    pub cause: Cause,
    pub sent_at: Time,
    pub ticket: Option<u64>,
    pub slots: SmallVec<[Slot; 1]>,
    /// Beside `slots`. They move into the report.
    pub records: SmallVec<[DeliveryReport; 1]>,
    /// Deliveries that have not ended.
    pub open: usize,
    pub chain: Option<Box<Chain>>,
    pub in_serial_queue: bool,
    /// Deliveries in the serial queue that have not started.
    pub serial_waiting: usize,
    pub exporting: bool,
    pub stored: Option<bool>,
    pub cut_short: bool,
    /// Charged to the sender.
    pub weight: u64,
    /// It has been reported, and stays only for its result call.
    pub closed: bool,
}
