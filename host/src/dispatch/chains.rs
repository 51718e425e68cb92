//! Moves flights on: turns, ends of deliveries, ordered chains, the serial queue, and the close.

use std::collections::VecDeque;
use std::sync::Arc;

use super::flight::{DeliveryRef, Phase};
use super::mailbox::{Item, Task};
use super::report::Facts;
use super::{CascadeKey, Command, Dispatcher, Due, Event, Failure, FlightKey, Report, Skip, State, Why};
use crate::intent::{Flag, Lane};

/// Past this, a followed cascade keeps outcomes without payloads.
const FOLLOWED_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SerialEntry {
    Single(DeliveryRef),
    Chain(FlightKey),
}

#[derive(Default)]
pub(super) struct SerialLane {
    pub entries: VecDeque<SerialEntry>,
    head_released: bool,
}

impl SerialLane {
    pub(super) fn swap(&mut self, old: SerialEntry, new: SerialEntry) {
        self.entries.iter_mut().rev().filter(|entry| **entry == old).take(1).for_each(|entry| *entry = new);
    }
}

impl Dispatcher {
    /// Puts a delivery in its process's mailbox.
    pub(super) fn take_turn(&mut self, delivery: DeliveryRef, turn: Option<u64>) {
        let flight = &self.flights[delivery.flight];
        let (slot, sender) = (&flight.slots[delivery.index], flight.envelope.sender.package);
        let limit = self.packages[slot.package].caps.mailbox;
        let process = self.process_of(slot.receiver, slot.user);
        if self.processes[process].load_from(sender) >= limit {
            let message = format!("its process already has {limit} deliveries from this sender, the `mailbox` limit");
            return self.fail(delivery, Failure::Overflow, message);
        }
        let turn = turn.unwrap_or_else(|| self.next_sequence());
        self.enqueue(delivery, process, turn);
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, delivery: DeliveryRef, key: super::ProcessKey, turn: u64) {
        let flight = &mut self.flights[delivery.flight];
        let slot = &mut flight.slots[delivery.index];
        (slot.phase, slot.process, slot.turn) = (Phase::Queued, key, turn);
        let process = &mut self.processes[key];
        process.add_load(flight.envelope.sender.package);
        process.mailbox.insert(Item { lane: flight.lane, turn, task: Task::Deliver(delivery) });
        self.wake(key);
    }

    #[cold]
    pub(super) fn skip(&mut self, delivery: DeliveryRef, skip: Skip, why: Option<Box<Why>>) {
        if let Some(why) = why {
            self.flights[delivery.flight].records[delivery.index].notes.get_or_insert_default().why = Some(*why);
        }
        self.end_delivery(delivery, State::Skipped(skip));
    }

    #[cold]
    pub(super) fn fail(&mut self, delivery: DeliveryRef, failure: Failure, message: String) {
        self.flights[delivery.flight].records[delivery.index].notes.get_or_insert_default().message = Some(message);
        self.end_delivery(delivery, State::Failed(failure));
    }

    pub(super) fn skip_rest(&mut self, flight: FlightKey, skip: Skip) {
        for index in 0..self.flights[flight].slots.len() {
            if self.flights[flight].slots[index].is_waiting() {
                self.end_delivery(DeliveryRef { flight, index }, State::Skipped(skip));
            }
        }
    }

    /// Skips as `gone` every waiting delivery that `is_gone` picks, oldest broadcast first.
    pub(super) fn skip_gone(&mut self, is_gone: impl Fn(&Self, &super::flight::Slot) -> bool) {
        let mut gone = Vec::new();
        for (key, flight) in &self.flights {
            let slots = flight.slots.iter().enumerate().filter(|(_, slot)| slot.is_waiting() && is_gone(self, slot));
            gone.extend(slots.map(|(index, _)| (flight.id, DeliveryRef { flight: key, index })));
        }
        gone.sort_by_key(|(id, _)| *id);
        gone.into_iter().for_each(|(_, delivery)| self.end_delivery(delivery, State::Skipped(Skip::Gone)));
    }

    /// The one way in which a delivery ends.
    pub(super) fn end_delivery(&mut self, delivery: DeliveryRef, state: State) {
        if self.flights[delivery.flight].slots[delivery.index].is_waiting() {
            self.stop_waiting(delivery);
        }
        let flight = &mut self.flights[delivery.flight];
        let (slot, record) = (&mut flight.slots[delivery.index], &mut flight.records[delivery.index]);
        let phase = std::mem::replace(&mut slot.phase, Phase::Ended);
        debug_assert_ne!(phase, Phase::Ended);
        record.state = state;
        record.took = self.now.saturating_sub(flight.sent_at + record.waited);
        flight.open -= 1;
        if matches!(phase, Phase::Queued | Phase::Async) {
            let process = &mut self.processes[slot.process];
            process.drop_load(flight.envelope.sender.package);
            if phase == Phase::Queued {
                process.mailbox.remove(flight.lane, slot.turn);
            }
        }
        if let Some(meter) = self.packages.get(slot.package).and_then(|package| package.meter.as_ref()) {
            meter.ended(state, record.fuel);
        }
        if slot.serial {
            self.due.push_back(Due::SerialLane(flight.lane));
        }
        if flight.chain.is_some() || flight.open == 0 {
            self.due.push_back(Due::Flight(delivery.flight));
        }
        let process = slot.process;
        if self.observed {
            let (broadcast, intent, delivery) = (flight.id, flight.envelope.intent().clone(), record.clone());
            self.emit(Event::DeliveryEnded { broadcast, intent, delivery });
        }
        if phase == Phase::Queued {
            self.due.push_back(Due::Idle(process));
        }
    }

    /// A waiting delivery starts, or ends without starting.
    #[inline(always)]
    pub(super) fn stop_waiting(&mut self, delivery: DeliveryRef) {
        let flight = &mut self.flights[delivery.flight];
        flight.records[delivery.index].waited = self.now - flight.sent_at;
        if flight.slots[delivery.index].serial {
            flight.serial_waiting -= 1;
            if let (0, Some(sender)) = (flight.serial_waiting, self.packages.get_mut(flight.envelope.sender.package)) {
                sender.usage.unfinished -= 1;
            }
        }
    }

    pub(super) fn advance_flight(&mut self, key: FlightKey) {
        loop {
            let Some(flight) = self.flights.get_mut(key).filter(|flight| !flight.closed) else { return };
            let Some(chain) = &mut flight.chain else {
                if flight.open == 0 && !flight.exporting {
                    self.close(key);
                }
                return;
            };
            if !chain.released {
                return;
            }
            let index = chain.cursor;
            match flight.slots.get(index).map(|slot| slot.phase) {
                None => return self.close(key),
                Some(Phase::Pending) => {
                    let turn = chain.inherited_turn.take();
                    return self.take_turn(DeliveryRef { flight: key, index }, turn);
                }
                Some(Phase::Ended) => chain.cursor += 1,
                Some(_) => return,
            }
            let (draft, abort) = (chain.draft.take(), std::mem::take(&mut chain.abort));
            let broadcast = &flight.envelope.broadcast;
            let aborts = match flight.records[index].state {
                State::Delivered => {
                    draft.into_iter().for_each(|draft| chain.result = draft);
                    abort && !broadcast.intent.has_flag(Flag::NoAbort)
                }
                State::Failed(_) | State::Skipped(Skip::Gone) => broadcast.fail_closed && !chain.result.cancelled,
                State::Skipped(_) => false,
            };
            if aborts {
                chain.result.aborted = true;
                chain.cursor = flight.slots.len();
                self.abort_after(key, index);
            }
        }
    }

    #[cold]
    fn abort_after(&mut self, flight: FlightKey, culprit: usize) {
        for index in culprit + 1..self.flights[flight].slots.len() {
            if self.flights[flight].slots[index].is_waiting() {
                let why = self.explaining.then(|| Box::new(Why::aborted_by(&self.flights[flight].records[culprit])));
                self.skip(DeliveryRef { flight, index }, Skip::Aborted, why);
            }
        }
    }

    pub(super) fn join_serial(&mut self, lane: Lane, entry: SerialEntry) {
        self.serial[lane as usize].entries.push_back(entry);
        self.due.push_back(Due::SerialLane(lane));
    }

    pub(super) fn advance_serial(&mut self, lane: Lane) {
        let queue = &mut self.serial[lane as usize];
        while let Some(&head) = queue.entries.front() {
            let (SerialEntry::Chain(key) | SerialEntry::Single(DeliveryRef { flight: key, .. })) = head;
            let over = self.flights.get(key).is_none_or(|flight| match head {
                SerialEntry::Single(delivery) => flight.slots[delivery.index].phase == Phase::Ended,
                SerialEntry::Chain(_) => flight.closed,
            });
            if over {
                queue.entries.pop_front();
                queue.head_released = false;
                continue;
            }
            match head {
                _ if std::mem::replace(&mut queue.head_released, true) => {}
                SerialEntry::Single(delivery) => self.take_turn(delivery, None),
                SerialEntry::Chain(_) => {
                    self.flights[key].chain.iter_mut().for_each(|chain| chain.released = true);
                    self.due.push_back(Due::Flight(key));
                }
            }
            return;
        }
    }

    /// Every delivery has ended: report, and hand the result to a sending process.
    fn close(&mut self, key: FlightKey) {
        let report = self.draw_up_report(key);
        let flight = &self.flights[key];
        let (lane, ticket, reply) = (flight.lane, flight.ticket, flight.chain.as_ref().and_then(|chain| chain.reply));
        if flight.in_serial_queue {
            self.due.push_back(Due::SerialLane(lane));
        }
        if let Some(follower) = &mut self.cascades[flight.cause.cascade].follower {
            follower.bytes += report.facts.weight;
            let keeps_all = follower.bytes <= FOLLOWED_BYTES || flight.cause.depth == 0;
            follower.reports.push(if keeps_all { report.clone() } else { report.slimmed() });
        }
        match reply.filter(|(sender, _)| self.live(*sender).is_ok()) {
            Some((sender, number)) => {
                self.flights[key].chain.iter_mut().for_each(|chain| chain.result = report.result().clone());
                let turn = self.next_sequence();
                self.processes[sender.process].mailbox.insert(Item { lane, turn, task: Task::Result(key, number) });
                self.wake(sender.process);
            }
            None => self.retire(key),
        }
        if self.observed {
            self.emit(Event::BroadcastEnded(report.clone()));
        }
        if let Some(ticket) = ticket {
            self.outbox.push_back(Command::Report(ticket, report.clone()));
        }
        if report.facts.cut_short {
            self.cut_short.push(report.clone());
        }
        self.history.record(report);
    }

    #[inline(always)]
    fn draw_up_report(&mut self, key: FlightKey) -> Report {
        let flight = &mut self.flights[key];
        flight.closed = true;
        let mut weight = flight.weight + flight.chain.as_ref().map_or(0, |chain| chain.peak_weight);
        for (slot, record) in flight.slots.iter().zip(&flight.records) {
            if let Some(notes) = &record.notes {
                weight += notes.log_bytes + notes.message.as_ref().map_or(0, String::len) as u64 + 512;
                self.packages
                    .get_mut(slot.package)
                    .into_iter()
                    .for_each(|package| package.usage.log_bytes -= notes.log_bytes);
            }
        }
        let facts = Facts {
            id: flight.id,
            intent: flight.envelope.intent().clone(),
            sender: flight.envelope.sender.name.clone(),
            users: flight.envelope.users,
            ordered: flight.chain.is_some(),
            replay: flight.replay,
            depth: flight.cause.depth,
            sent_at: flight.sent_at,
            took: self.now - flight.sent_at,
            deliveries: std::mem::take(&mut flight.records),
            result: flight.chain.as_mut().map(|chain| std::mem::take(&mut chain.result)).unwrap_or_default(),
            stored: flight.stored,
            cut_short: flight.cut_short,
            weight,
        };
        Report { facts: Arc::new(facts), caused: Vec::new() }
    }

    /// Gives back everything that a closed flight counted against.
    pub(super) fn retire(&mut self, key: FlightKey) {
        let Some(flight) = self.flights.remove(key) else { return };
        if let Some(sender) = self.packages.get_mut(flight.envelope.sender.package).filter(|_| !flight.replay) {
            sender.usage.held_bytes -= flight.weight;
            sender.usage.unfinished -= usize::from(flight.chain.is_some());
        }
        for (editor, bytes) in flight.chain.iter().flat_map(|chain| &chain.charges) {
            self.packages.get_mut(*editor).into_iter().for_each(|editor| editor.usage.held_bytes -= bytes);
        }
        self.release_cascade(flight.cause.cascade);
    }

    pub(super) fn release_cascade(&mut self, key: CascadeKey) {
        self.cascades[key].holds -= 1;
        if self.cascades[key].holds > 0 {
            return;
        }
        if let Some(mut follower) = self.cascades.remove(key).and_then(|cascade| cascade.follower) {
            follower.reports.sort_by_key(Report::id);
            let first = follower.reports.remove(0);
            self.outbox.push_back(Command::Report(follower.ticket, Report { caused: follower.reports, ..first }));
        }
    }
}
