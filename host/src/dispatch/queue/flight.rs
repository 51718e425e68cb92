//! A broadcast under way.

use smallvec::SmallVec;

use super::Cause;
use super::chain::Chain;
use crate::catalog::{Envelope, PackageKey, ReceiverKey};
use crate::dispatch::{AlarmKey, Instance, ProcessKey, Time};
use crate::intent::Lane;
use crate::report::DeliveryReport;

/// An unordered broadcast with more receivers than this shares the driver with other work.
const WIDE: usize = 32;

slotmap::new_key_type! { pub(crate) struct FlightKey; }

/// The driver's claim on a report.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    pub number: u64,
    /// Wait for the whole cascade.
    pub follow: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct DeliveryRef {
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

/// One receiver's delivery.
pub(crate) struct Slot {
    pub receiver: ReceiverKey,
    pub package: PackageKey,
    pub user: u32,
    /// Whose mailbox it joined.
    pub process: ProcessKey,
    pub(super) turn: u64,
    pub(super) phase: Phase,
    /// It has an entry of its own in the serial queue.
    pub(super) serial: bool,
    /// It counts towards the `mailbox` limit while it is queued or async.
    pub(super) counted: bool,
    pub(super) is_for_registered: bool,
}

impl Slot {
    pub(crate) fn is_waiting(&self) -> bool {
        self.phase <= Phase::Queued
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.phase == Phase::Ended
    }
}

pub(crate) struct Flight {
    pub id: u64,
    /// The id that another machine gave it.
    pub remote_id: Option<Box<str>>,
    pub envelope: Envelope,
    pub lane: Lane,
    pub replay: bool,
    pub cause: Cause,
    /// Beside `slots`. They move into the report.
    pub records: SmallVec<[DeliveryReport; 1]>,
    pub(super) slots: SmallVec<[Slot; 1]>,
    pub(super) sent_at: Time,
    pub(super) ticket: Option<u64>,
    /// Deliveries that have not ended.
    pub(super) open: usize,
    pub(super) chain: Option<Box<Chain>>,
    pub(super) in_serial_queue: bool,
    /// Deliveries in the serial queue that have not started.
    pub(super) serial_waiting: usize,
    pub(super) exporting: bool,
    pub(super) stored: Option<bool>,
    pub(super) cut_short: bool,
    /// Charged to the sender.
    pub(super) weight: u64,
    /// It has been reported.
    pub(super) closed: bool,
    /// One until it is closed and its result call is over, and one for each call that goes on past its timeout.
    pub(super) holds: usize,
    pub timeout: Option<AlarmKey>,
}

impl Flight {
    pub(crate) fn is_ordered(&self) -> bool {
        self.chain.is_some()
    }

    pub(crate) fn is_wide(&self) -> bool {
        self.slots.len() > WIDE && !self.is_ordered()
    }

    /// The process that waits for its result.
    pub(crate) fn asker(&self) -> Option<Instance> {
        self.chain.as_ref()?.reply.map(|(asker, _)| asker)
    }

    pub(super) fn sender(&self) -> PackageKey {
        self.envelope.sender.package
    }
}

/// Roughly the memory that a broadcast with this many deliveries keeps in use.
pub(crate) fn weigh(envelope: &Envelope, deliveries: usize) -> u64 {
    let intent = envelope.intent();
    let names: usize = envelope.broadcast.restrictions().names().map(|name| name.len() + 48).sum();
    let initial = envelope.broadcast.initial.as_ref().map_or(0, |initial| initial.weight());
    let slots = deliveries * (size_of::<Slot>() + size_of::<DeliveryReport>());
    (size_of::<Flight>() + intent.measure().weight() + names + initial + slots) as u64
}
