//! From a send to a flight whose deliveries have their places in line.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::admit::refuse_if;
use super::chains::SerialEntry;
use super::flight::{Cascade, Cause, Chain, DeliveryRef, Flight, Follower, Phase, Slot};
use super::{
    DeliveryReport, Dispatcher, Due, Envelope, Event, FlightKey, Instance, Listed, ProcessKey, Refusal, Sender,
    SenderName, Skip, State, Ticket, Why,
};
use crate::intent::{Broadcast, Flag, Origin};
use crate::package::{Manifest, is_bridge};
use crate::policy::Queue;
use crate::text::{clip, escape};

/// Senders on other machines that one host tells apart.
const MOST_NODES: usize = 4096;

/// A listed receiver, and the verdict of the checks at the time of the send.
pub(super) struct Checked {
    listed: Listed,
    skipped: Option<(Skip, Option<Box<Why>>)>,
}

#[derive(Default)]
pub(super) struct Launch {
    pub parent: Option<Cause>,
    pub ticket: Option<Ticket>,
    pub reply: Option<(Instance, u64)>,
    pub remote_id: Option<Box<str>>,
    pub replay: bool,
}

impl Dispatcher {
    /// The host, or the package that the application speaks for.
    #[inline(always)]
    pub(crate) fn sender_for(&mut self, origin: Option<&Origin>) -> Result<Sender, Refusal> {
        let Some(Origin { package: name, user }) = origin else { return Ok(self.sender(self.host, 0)) };
        let package = match self.package_names.get(name.as_str()) {
            Some(package) => *package,
            None if is_bridge(name)
                && self.package_names.keys().filter(|name| is_bridge(name)).count() < MOST_NODES =>
            {
                self.add_package(Arc::new(Manifest::named(name)))
            }
            None => return Err(Refusal::UnknownPackage),
        };
        Ok(self.sender(package, *user))
    }

    pub(crate) fn sender(&self, package: super::PackageKey, user: u32) -> Sender {
        let name = SenderName((package != self.host).then(|| self.packages[package].name().clone()));
        Sender { package, name, user }
    }

    /// A send from outside, which opens a cascade.
    pub(crate) fn send(&mut self, broadcast: Broadcast, ticket: Option<Ticket>) -> Result<(), Refusal> {
        self.send_from_outside(broadcast, Launch { ticket, ..Launch::default() })
    }

    #[inline(always)]
    pub(super) fn send_from_outside(&mut self, broadcast: Broadcast, mut launch: Launch) -> Result<(), Refusal> {
        refuse_if(self.closing, Refusal::ShuttingDown)?;
        let sender = self.sender_for(broadcast.origin.as_deref())?;
        if broadcast.ordered && sender.package != self.host {
            // The result takes its turn in the package's mailbox, although no callback waits for it.
            launch.reply = self.running_main(sender.package, sender.user).map(|main| (main, 0));
        }
        self.try_send(Envelope::new(broadcast, sender), launch, false)
    }

    /// A send from a running call. Returns the number that the result of an ordered one will carry.
    pub(crate) fn send_from(&mut self, caller: Instance, broadcast: Broadcast) -> Result<u64, Refusal> {
        let process = self.live_mut(caller)?;
        let number = if broadcast.ordered { process.next_id() } else { 0 };
        let reply = broadcast.ordered.then_some((caller, number));
        let (package, user, parent) =
            (process.package, process.user, process.running.as_ref().and_then(|call| call.cause));
        let envelope = Envelope::new(broadcast, self.sender(package, user));
        self.try_send(envelope, Launch { parent, reply, ..Launch::default() }, true).map(|()| number)
    }

    /// A send from one of the host's own receivers, which may speak for a package and awaits the report.
    pub(crate) fn send_from_delivery(
        &mut self,
        caller: Instance,
        id: u64,
        broadcast: Broadcast,
        ticket: Ticket,
    ) -> Result<(), Refusal> {
        let parent = Some(self.flights[self.open_delivery(caller, id)?.flight].cause);
        let sender = self.sender_for(broadcast.origin.as_deref())?;
        self.try_send(
            Envelope::new(broadcast, sender),
            Launch { parent, ticket: Some(ticket), ..Launch::default() },
            true,
        )
    }

    fn try_send(&mut self, envelope: Envelope, mut launch: Launch, from_receiver: bool) -> Result<(), Refusal> {
        match self.vet(&envelope, &mut launch) {
            Ok((checked, weight)) => {
                if envelope.broadcast.sticky {
                    self.keep_sticky(&envelope);
                }
                self.launch(envelope, checked, weight, launch);
                self.settle();
                Ok(())
            }
            Err(refusal) => {
                let (sender, action) = (&envelope.sender, envelope.intent().action());
                self.history.count_rejection(action);
                self.packages[sender.package].meter.iter().for_each(|meter| meter.rejected(refusal));
                let action = escape(&clip(action, 256)).into();
                self.emit(Event::Rejected { sender: sender.name.to_string(), action, refusal, from_receiver });
                Err(refusal)
            }
        }
    }

    #[inline(always)]
    fn vet(&mut self, envelope: &Envelope, launch: &mut Launch) -> Result<(SmallVec<[Checked; 2]>, u64), Refusal> {
        self.admit(envelope)?;
        let checked = self.check_all(envelope, &self.list(envelope));
        let weight = Self::weigh(envelope, checked.len());
        let waits = envelope.broadcast.ordered || checked.iter().any(|entry| self.goes_serial(entry));
        self.admit_quota(envelope, weight, waits)?;
        if let Some(parent) = launch.parent {
            launch.parent = Some(self.enter_cascade(parent, envelope.sender.package, 1)?);
        }
        Ok((checked, weight))
    }

    pub(super) fn weigh(envelope: &Envelope, deliveries: usize) -> u64 {
        envelope.weight() + (deliveries * (size_of::<Slot>() + size_of::<DeliveryReport>())) as u64
    }

    #[inline(always)]
    pub(super) fn check_all(&self, envelope: &Envelope, list: &[Listed]) -> SmallVec<[Checked; 2]> {
        let mut checked = SmallVec::with_capacity(list.len());
        for &listed in list {
            checked.push(Checked { listed, skipped: self.verdict(envelope, listed.receiver, listed.user) });
        }
        checked
    }

    #[inline(always)]
    pub(super) fn verdict(
        &self,
        envelope: &Envelope,
        receiver: super::ReceiverKey,
        user: u32,
    ) -> Option<(Skip, Option<Box<Why>>)> {
        let receiver = &self.receivers[receiver];
        let denial = self.check(envelope, receiver, user).err()?;
        Some((denial.skip(), self.explaining.then(|| Box::new(self.why(envelope, receiver, denial)))))
    }

    fn goes_serial(&self, entry: &Checked) -> bool {
        self.policy.queue == Queue::Serial
            && entry.skipped.is_none()
            && self.receivers[entry.listed.receiver].declaration().is_some()
    }

    /// Here `launch.parent` is the flight's own place in its cascade.
    pub(super) fn launch(&mut self, envelope: Envelope, checked: SmallVec<[Checked; 2]>, weight: u64, launch: Launch) {
        let replaces = envelope.intent().has_flag(Flag::ReplacePending) && !launch.replay;
        let predecessor = replaces.then(|| self.find_replaceable(&envelope)).flatten();
        let key = self.add_flight(envelope, &checked, weight, launch);
        for (index, Checked { listed, skipped }) in checked.into_iter().enumerate() {
            let skip = skipped.as_ref().map(|(skip, _)| *skip);
            if !self.policy.firewall.is_empty() {
                let events = self.firewall_events(&self.flights[key].envelope, &self.receivers[listed.receiver], skip);
                events.into_iter().for_each(|event| self.emit(event));
            }
            if let Some((skip, why)) = skipped {
                self.skip(DeliveryRef { flight: key, index }, skip, why);
            }
        }
        let took_its_place = predecessor.is_some_and(|old| self.replace(old, key));
        if !took_its_place {
            self.line_up(key);
        }
        self.export(key);
        self.due.push_back(Due::Flight(key));
    }

    #[inline(always)]
    fn add_flight(&mut self, mut envelope: Envelope, checked: &[Checked], weight: u64, launch: Launch) -> FlightKey {
        let ordered = envelope.broadcast.ordered;
        let cause =
            launch.parent.unwrap_or_else(|| Cause { cascade: self.cascades.insert(Cascade::default()), depth: 0 });
        let cascade = &mut self.cascades[cause.cascade];
        cascade.holds += 1;
        if let Some(Ticket { number: ticket, follow: true }) = launch.ticket {
            cascade.follower = Some(Box::new(Follower { ticket, reports: Vec::new(), bytes: 0 }));
        }
        let slot = |entry: &Checked| Slot {
            receiver: entry.listed.receiver,
            package: self.receivers[entry.listed.receiver].package,
            user: entry.listed.user,
            process: ProcessKey::default(),
            turn: 0,
            phase: Phase::Pending,
            serial: !ordered && self.goes_serial(entry),
        };
        let record = |entry: &Checked| DeliveryReport {
            receiver: self.receivers[entry.listed.receiver].label(entry.listed.user),
            state: State::Delivered,
            cold: false,
            fuel: 0,
            waited: Duration::ZERO,
            took: Duration::ZERO,
            notes: None,
        };
        let (slots, records): (SmallVec<[Slot; 1]>, _) = match checked {
            // Collecting is slow for the usual single receiver.
            [only] => ([slot(only)].into(), [record(only)].into()),
            _ => (checked.iter().map(slot).collect(), checked.iter().map(record).collect()),
        };
        let serial_waiting = slots.iter().filter(|slot| slot.serial).count();
        let in_serial_queue = serial_waiting > 0 || ordered && self.policy.queue == Queue::Serial;
        let chain = ordered.then(|| {
            let result = envelope.broadcast.initial.take().map(|initial| *initial).unwrap_or_default();
            let peak_weight = result.weight() as u64;
            Box::new(Chain { released: !in_serial_queue, result, peak_weight, reply: launch.reply, ..Chain::default() })
        });
        // A replay is the doing of whoever registered, and costs the sticky's owner nothing.
        if let Some(sender) = self.packages.get_mut(envelope.sender.package).filter(|_| !launch.replay) {
            sender.usage.held_bytes += weight;
            sender.usage.unfinished += usize::from(ordered || serial_waiting > 0);
            sender.meter.iter().for_each(|meter| meter.sent());
        }
        self.broadcasts += 1;
        self.flights.insert(Flight {
            id: self.broadcasts,
            remote_id: launch.remote_id,
            lane: envelope.intent().lane(),
            envelope,
            replay: launch.replay,
            cause,
            sent_at: self.now,
            ticket: launch.ticket.filter(|ticket| !ticket.follow).map(|ticket| ticket.number),
            open: slots.len(),
            slots,
            records,
            chain,
            in_serial_queue,
            serial_waiting,
            exporting: false,
            stored: None,
            cut_short: false,
            weight,
            closed: false,
        })
    }

    fn line_up(&mut self, key: FlightKey) {
        let flight = &self.flights[key];
        match flight.chain {
            Some(_) if flight.in_serial_queue => self.join_serial(flight.lane, SerialEntry::Chain(key)),
            Some(_) => {}
            None => {
                (0..flight.slots.len()).for_each(|index| self.line_up_unordered(DeliveryRef { flight: key, index }))
            }
        }
    }

    pub(super) fn line_up_unordered(&mut self, delivery: DeliveryRef) {
        let flight = &self.flights[delivery.flight];
        match &flight.slots[delivery.index] {
            Slot { phase: Phase::Pending, serial: true, .. } => {
                self.join_serial(flight.lane, SerialEntry::Single(delivery))
            }
            Slot { phase: Phase::Pending, .. } => self.take_turn(delivery, None),
            _ => {}
        }
    }
}
