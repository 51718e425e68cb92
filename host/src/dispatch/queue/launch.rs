//! Creates the flight for a broadcast that has passed the send checks.

use std::collections::BTreeSet;
use std::sync::Arc;

use smallvec::SmallVec;

use super::chain::Chain;
use super::flight::Phase;
use super::serial::SerialEntry;
use super::{Cause, DeliveryRef, Due, Flight, FlightKey, Queues, Slot, Ticket, weigh};
use crate::catalog::{Envelope, Listed, PackageKey, ReceiverEntry, ReceiverKey};
use crate::dispatch::{BroadcastTrace, Instance, ProcessKey, Time};
use crate::intent::TraceContext;
use crate::package::ReceiverId;
use crate::report::{DeliveryReport, Failure, Skip, State, UnloadedPackage, Why};

/// The origin of a broadcast, and the ticket or process that waits for it.
#[derive(Default)]
pub(crate) struct Launch {
    /// The broadcast's position in a cascade, or `None` if it opens a new cascade.
    pub cause: Option<Cause>,
    pub ticket: Option<Ticket>,
    /// The sending process, and the number by which it identifies the result.
    pub reply: Option<(Instance, u64)>,
    /// The id of the delivery that the sending process serves.
    pub continues: Option<u64>,
    pub remote_id: Option<Box<str>>,
    /// For a broadcast that the bridge redelivers, the receivers to leave out because they have already received it.
    pub already_received: Option<Arc<BTreeSet<ReceiverId>>>,
    pub replay: bool,
}

/// A broadcast's receivers, with the outcomes of the checks that were made when it was sent.
pub(crate) struct Recipients {
    slots: SmallVec<[Slot; 1]>,
    records: SmallVec<[DeliveryReport; 1]>,
    ordered: bool,
    /// Whether the policy enables the serial queue.
    serial_queue: bool,
    serial_deliveries: usize,
    weight: u64,
}

impl Recipients {
    #[inline]
    pub(crate) fn new(envelope: &Envelope, deliveries: usize, serial_queue: bool) -> Self {
        Self {
            slots: SmallVec::with_capacity(deliveries),
            records: SmallVec::with_capacity(deliveries),
            ordered: envelope.broadcast.ordered,
            serial_queue,
            serial_deliveries: 0,
            weight: weigh(envelope, deliveries),
        }
    }

    /// Adds a receiver. A skip is only recorded here: the delivery is ended once the flight exists.
    #[inline]
    pub(crate) fn add(&mut self, listed: Listed, receiver: &ReceiverEntry, skip: Option<(Skip, Option<Box<Why>>)>) {
        let serial = self.serial_queue && !self.ordered && skip.is_none() && receiver.as_declared().is_some();
        self.serial_deliveries += usize::from(serial);
        self.slots.push(Slot {
            receiver: listed.receiver,
            package: receiver.package,
            user: listed.user,
            process: ProcessKey::default(),
            sequence: 0,
            phase: Phase::Pending,
            serial,
            counted: true,
            is_for_registered: receiver.as_declared().is_none(),
        });
        let mut record = DeliveryReport::listed(receiver.id(listed.user));
        if let Some((skip, why)) = skip {
            record.state = State::Skipped(skip);
            if let Some(why) = why {
                record.notes_mut().why = Some(*why);
            }
        }
        self.records.push(record);
    }

    /// Inserts a failed delivery at the front, for a package whose receivers are unknown because it failed to load.
    /// This aborts a fail-closed broadcast that the package might have vetoed.
    #[cold]
    pub(crate) fn add_unloaded_package(&mut self, unloaded: &UnloadedPackage) {
        let slot = Slot {
            receiver: ReceiverKey::default(),
            package: PackageKey::default(),
            user: 0,
            process: ProcessKey::default(),
            sequence: 0,
            phase: Phase::Pending,
            serial: false,
            counted: true,
            is_for_registered: false,
        };
        let mut record = DeliveryReport::listed(ReceiverId::whole_package(&unloaded.name));
        record.state = State::Failed(Failure::Start);
        record.notes_mut().message = Some(unloaded.fail_closed_message());
        self.slots.insert(0, slot);
        self.records.insert(0, record);
    }

    /// Returns the bytes of memory that the send would keep in use.
    pub(crate) fn weight(&self) -> u64 {
        self.weight
    }

    /// Whether the send would count against the sender's `unfinished` limit.
    pub(crate) fn waits(&self) -> bool {
        self.ordered || self.serial_deliveries > 0
    }
}

impl Queues {
    /// Creates a flight, and charges its sender. None of its deliveries is queued yet.
    #[inline]
    pub(crate) fn add(
        &mut self,
        mut envelope: Envelope,
        recipients: Recipients,
        launch: Launch,
        now: Time,
    ) -> FlightKey {
        let cause = launch.cause.unwrap_or_else(|| self.cascades.open());
        self.hold_cascade(cause);
        if let Some(Ticket { number, follow: true }) = launch.ticket {
            self.cascades.follow(cause, number);
        }
        // A replay is caused by the receiver that registered, so the sticky broadcast's owner is not charged.
        if !launch.replay {
            self.charge(envelope.sender.package, |usage| {
                usage.held_bytes += recipients.weight;
                usage.unfinished += usize::from(recipients.waits());
            });
        }
        let in_serial_queue = recipients.serial_queue && recipients.waits();
        let chain = recipients.ordered.then(|| {
            let initial = envelope.broadcast.initial.take().map(|initial| *initial).unwrap_or_default();
            Box::new(Chain::new(initial, !in_serial_queue, &launch))
        });
        for slot in recipients.slots.iter().filter(|slot| slot.is_for_registered) {
            *self.waiting_for.entry(slot.receiver).or_default() += 1;
        }
        self.broadcasts += 1;
        self.flights.insert(Flight {
            id: self.broadcasts,
            remote_id: launch.remote_id,
            lane: envelope.intent().lane(),
            envelope,
            replay: launch.replay,
            cause,
            trace: None,
            sent_at: now,
            ticket: launch.ticket.filter(|ticket| !ticket.follow).map(|ticket| ticket.number),
            open: recipients.slots.len(),
            slots: recipients.slots,
            records: recipients.records,
            chain,
            in_serial_queue,
            serial_waiting: recipients.serial_deliveries,
            exporting: false,
            stored: None,
            cut_short: false,
            weight: recipients.weight,
            closed: false,
            holds: 1,
            timeout: None,
        })
    }

    pub(crate) fn take_trace_context(&mut self, key: FlightKey) -> Option<Box<TraceContext>> {
        self.flights[key].envelope.broadcast.trace.take()
    }

    pub(crate) fn set_trace(&mut self, key: FlightKey, trace: Option<BroadcastTrace>) {
        self.flights[key].trace = trace.map(Box::new);
    }

    /// Adds an ordered broadcast to the serial queue, if the policy enables that queue.
    pub(crate) fn schedule_chain(&mut self, key: FlightKey) {
        let flight = &self.flights[key];
        if flight.in_serial_queue {
            self.join_serial(flight.lane, SerialEntry::Chain(key));
        }
    }

    /// Schedules a delivery of an unordered broadcast. Returns true if the caller must put it in a mailbox now, and
    /// false if it has joined the serial queue or is no longer pending.
    #[inline]
    pub(crate) fn schedule(&mut self, delivery: DeliveryRef) -> bool {
        let slot = &self[delivery];
        if slot.phase != Phase::Pending {
            return false;
        }
        if slot.serial {
            self.join_serial(self.flights[delivery.flight].lane, SerialEntry::Single(delivery));
            return false;
        }
        true
    }

    /// Lets the flight advance. Every delivery must have been scheduled or skipped.
    #[inline]
    pub(crate) fn activate(&mut self, key: FlightKey) {
        self.due.push_back(Due::Flight(key));
    }
}
