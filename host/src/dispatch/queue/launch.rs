//! Makes a flight of a broadcast that has been admitted.

use std::collections::BTreeSet;
use std::sync::Arc;

use smallvec::SmallVec;

use super::chain::Chain;
use super::flight::Phase;
use super::serial::SerialEntry;
use super::{Cause, DeliveryRef, Due, Flight, FlightKey, Queues, Slot, Ticket, weigh};
use crate::catalog::{Envelope, Listed, PackageKey, ReceiverEntry, ReceiverKey};
use crate::dispatch::{Instance, ProcessKey, Time};
use crate::package::ReceiverId;
use crate::report::{DeliveryReport, Failure, Skip, State, UnloadedPackage, Why};

/// Where a broadcast comes from, and who waits for it.
#[derive(Default)]
pub(crate) struct Launch {
    /// Its place in a cascade, unless it opens one.
    pub cause: Option<Cause>,
    pub ticket: Option<Ticket>,
    /// The sending process, and the number that it knows the result by.
    pub reply: Option<(Instance, u64)>,
    pub remote_id: Option<Box<str>>,
    /// Another machine's broadcast comes again, and leaves out these receivers, which have had it.
    pub repeat: Option<Arc<BTreeSet<ReceiverId>>>,
    pub replay: bool,
}

/// A broadcast's receivers, with the verdicts of the checks at the time of the send.
pub(crate) struct Roster {
    slots: SmallVec<[Slot; 1]>,
    records: SmallVec<[DeliveryReport; 1]>,
    ordered: bool,
    /// The policy asks for the serial queue.
    serial_queue: bool,
    serial_deliveries: usize,
    weight: u64,
}

impl Roster {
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

    /// A skip is only written down here. The delivery ends once it has a flight.
    #[inline]
    pub(crate) fn add(&mut self, listed: Listed, receiver: &ReceiverEntry, skip: Option<(Skip, Option<Box<Why>>)>) {
        let serial = self.serial_queue && !self.ordered && skip.is_none() && receiver.as_declared().is_some();
        self.serial_deliveries += usize::from(serial);
        self.slots.push(Slot {
            receiver: listed.receiver,
            package: receiver.package,
            user: listed.user,
            process: ProcessKey::default(),
            turn: 0,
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

    /// Puts first a delivery that is bound to fail, for a package that has no receivers because it did not load.
    #[cold]
    pub(crate) fn add_missing_gate(&mut self, gate: &UnloadedPackage) {
        let slot = Slot {
            receiver: ReceiverKey::default(),
            package: PackageKey::default(),
            user: 0,
            process: ProcessKey::default(),
            turn: 0,
            phase: Phase::Pending,
            serial: false,
            counted: true,
            is_for_registered: false,
        };
        let mut record = DeliveryReport::listed(ReceiverId::whole_package(&gate.name));
        record.state = State::Failed(Failure::Start);
        record.notes_mut().message = Some(gate.why_it_blocks());
        self.slots.insert(0, slot);
        self.records.insert(0, record);
    }

    /// The memory that the send would tie up.
    pub(crate) fn weight(&self) -> u64 {
        self.weight
    }

    /// Whether it would count against the sender's `unfinished` limit.
    pub(crate) fn waits(&self) -> bool {
        self.ordered || self.serial_deliveries > 0
    }
}

impl Queues {
    /// None of its deliveries has a place in line yet.
    #[inline]
    pub(crate) fn add(&mut self, mut envelope: Envelope, roster: Roster, launch: Launch, now: Time) -> FlightKey {
        let cause = launch.cause.unwrap_or_else(|| self.cascades.open());
        self.hold_cascade(cause);
        if let Some(Ticket { number, follow: true }) = launch.ticket {
            self.cascades.follow(cause, number);
        }
        // A replay is the doing of whoever registered, and costs the sticky's owner nothing.
        if !launch.replay {
            self.charge(envelope.sender.package, |usage| {
                usage.held_bytes += roster.weight;
                usage.unfinished += usize::from(roster.waits());
            });
        }
        let in_serial_queue = roster.serial_queue && roster.waits();
        let chain = roster.ordered.then(|| {
            let initial = envelope.broadcast.initial.take().map(|initial| *initial).unwrap_or_default();
            Box::new(Chain::new(initial, !in_serial_queue, launch.reply))
        });
        for slot in roster.slots.iter().filter(|slot| slot.is_for_registered) {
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
            sent_at: now,
            ticket: launch.ticket.filter(|ticket| !ticket.follow).map(|ticket| ticket.number),
            open: roster.slots.len(),
            slots: roster.slots,
            records: roster.records,
            chain,
            in_serial_queue,
            serial_waiting: roster.serial_deliveries,
            exporting: false,
            stored: None,
            cut_short: false,
            weight: roster.weight,
            closed: false,
            holds: 1,
            timeout: None,
        })
    }

    pub(crate) fn line_up_chain(&mut self, key: FlightKey) {
        let flight = &self.flights[key];
        if flight.in_serial_queue {
            self.join_serial(flight.lane, SerialEntry::Chain(key));
        }
    }

    /// For a delivery of an unordered broadcast. Returns whether its turn is now.
    #[inline]
    pub(crate) fn line_up(&mut self, delivery: DeliveryRef) -> bool {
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

    /// Every delivery has been lined up or skipped.
    #[inline]
    pub(crate) fn set_off(&mut self, key: FlightKey) {
        self.due.push_back(Due::Flight(key));
    }
}
