//! The state of a broadcast in progress (a flight), and of each of its deliveries.

use smallvec::SmallVec;

use super::Cause;
use super::chain::Chain;
use crate::catalog::{Envelope, PackageKey, ReceiverKey};
use crate::dispatch::{AlarmKey, BroadcastTrace, Instance, ProcessKey, Time};
use crate::intent::Lane;
use crate::report::DeliveryReport;

/// An unordered broadcast with more receivers than this is a fan-out, whose calls alternate with other work.
const FAN_OUT_THRESHOLD: usize = 32;

slotmap::new_key_type! { pub(crate) struct FlightKey; }

/// Identifies a sender that waits for a report, so that the driver can pass the report on.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    pub number: u64,
    /// Whether the sender waits for the whole cascade.
    pub follow: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct DeliveryRef {
    pub flight: FlightKey,
    pub index: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    /// The delivery is not in a mailbox yet.
    Pending,
    Queued,
    Running,
    Async,
    Ended,
}

/// The state of the delivery to one receiver.
pub(crate) struct Slot {
    pub receiver: ReceiverKey,
    pub package: PackageKey,
    pub user: u32,
    /// The owner of the mailbox in which the delivery was queued.
    pub process: ProcessKey,
    pub(super) sequence: u64,
    pub(super) phase: Phase,
    /// Whether the delivery has its own entry in the serial queue.
    pub(super) serial: bool,
    /// Whether the delivery counts towards the `mailbox` limit while it is queued or async.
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

/// A broadcast in progress.
pub(crate) struct Flight {
    pub id: u64,
    /// The broadcast's id on the node that sent it, if it came over the bridge.
    pub remote_id: Option<Box<str>>,
    pub envelope: Envelope,
    pub lane: Lane,
    pub replay: bool,
    pub cause: Cause,
    pub trace: Option<Box<BroadcastTrace>>,
    /// One record for each entry of `slots`. The records move into the report when the flight closes.
    pub records: SmallVec<[DeliveryReport; 1]>,
    pub(super) slots: SmallVec<[Slot; 1]>,
    pub(super) sent_at: Time,
    pub(super) ticket: Option<u64>,
    /// The number of deliveries that have not ended.
    pub(super) open: usize,
    pub(super) chain: Option<Box<Chain>>,
    pub(super) in_serial_queue: bool,
    /// The number of deliveries in the serial queue that have not started.
    pub(super) serial_waiting: usize,
    pub(super) exporting: bool,
    pub(super) stored: Option<bool>,
    pub(super) cut_short: bool,
    /// The number of bytes charged to the sender.
    pub(super) weight: u64,
    /// Whether the report has been created.
    pub(super) closed: bool,
    /// A reference count. One reference lasts until the flight is closed and its result callback has ended. Each call
    /// that runs past the broadcast's timeout holds another.
    pub(super) holds: usize,
    pub timeout: Option<AlarmKey>,
}

impl Flight {
    pub(crate) fn is_ordered(&self) -> bool {
        self.chain.is_some()
    }

    pub(crate) fn is_fan_out(&self) -> bool {
        self.slots.len() > FAN_OUT_THRESHOLD && !self.is_ordered()
    }

    /// Returns the process that waits for the broadcast's result.
    pub(crate) fn upstream(&self) -> Option<Instance> {
        self.chain.as_ref()?.reply.map(|(upstream, _)| upstream)
    }

    /// Returns the id of the sender's delivery that the result callback continues.
    pub(crate) fn continues(&self) -> Option<u64> {
        self.chain.as_ref()?.continues
    }

    pub(super) fn sender(&self) -> PackageKey {
        self.envelope.sender.package
    }
}

/// Estimates the bytes of memory that a broadcast with this many deliveries keeps in use.
pub(crate) fn weigh(envelope: &Envelope, deliveries: usize) -> u64 {
    let intent = envelope.intent();
    let names: usize = envelope.broadcast.restrictions().names().map(|name| name.len() + 48).sum();
    let initial = envelope.broadcast.initial.as_ref().map_or(0, |initial| initial.weight());
    let slots = deliveries * (size_of::<Slot>() + size_of::<DeliveryReport>());
    (size_of::<Flight>() + intent.measure().weight() + names + initial + slots) as u64
}
