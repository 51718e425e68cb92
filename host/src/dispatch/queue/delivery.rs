//! The state changes of one delivery, from being queued in a mailbox to its end.

use std::time::Duration;

use super::flight::Phase;
use super::{DeliveryRef, Due, FlightKey, Item, Queues, Slot, Task};
use crate::catalog::{PackageKey, ReceiverKey};
use crate::dispatch::{ProcessKey, Time};
use crate::policy::EffectiveLimits;
use crate::report::{DeliveryReport, LogLine, State, Why};

impl Queues {
    pub(crate) fn deliveries(&self, flight: FlightKey) -> impl Iterator<Item = DeliveryRef> + use<> {
        (0..self.flights[flight].slots.len()).map(move |index| DeliveryRef { flight, index })
    }

    #[inline]
    pub(crate) fn record(&self, delivery: DeliveryRef) -> &DeliveryReport {
        &self.flights[delivery.flight].records[delivery.index]
    }

    #[inline]
    fn record_mut(&mut self, delivery: DeliveryRef) -> &mut DeliveryReport {
        &mut self.flights[delivery.flight].records[delivery.index]
    }

    /// Whether the delivery is in a mailbox. Returns false if its flight has been removed.
    pub(crate) fn is_queued(&self, delivery: DeliveryRef) -> bool {
        self.flights.contains_key(delivery.flight) && self[delivery].phase == Phase::Queued
    }

    /// Returns the waiting deliveries that match `wanted`, oldest broadcast first.
    pub(crate) fn waiting(&self, wanted: impl Fn(&Slot) -> bool) -> Vec<DeliveryRef> {
        let all = self.flights.keys().flat_map(|flight| self.deliveries(flight));
        let mut picked: Vec<_> = all.filter(|at| self[*at].is_waiting() && wanted(&self[*at])).collect();
        picked.sort_by_key(|delivery| self.flights[delivery.flight].id);
        picked
    }

    /// Forgets a registered receiver. Returns whether any delivery still waits for it.
    pub(crate) fn forget_receiver(&mut self, receiver: ReceiverKey) -> bool {
        self.waiting_for.remove(&receiver).is_some_and(|count| count > 0)
    }

    /// Returns the slots that are still waiting among this delivery and, in an ordered broadcast, the later ones.
    pub(crate) fn rest_of_chain(&self, delivery: DeliveryRef) -> impl Iterator<Item = &Slot> {
        let flight = &self.flights[delivery.flight];
        let count = if flight.is_ordered() { usize::MAX } else { 1 };
        flight.slots[delivery.index..].iter().take(count).filter(|slot| slot.is_waiting())
    }

    /// Whether an earlier receiver of the same ordered broadcast has been called.
    pub(crate) fn follows_a_call(&self, delivery: DeliveryRef) -> bool {
        delivery.index > 0 && self.flights[delivery.flight].chain.as_ref().is_some_and(|chain| chain.started)
    }

    /// Whether any delivery waits for this registered receiver.
    pub(crate) fn has_waiting_for(&self, receiver: ReceiverKey) -> bool {
        self.waiting_for.get(&receiver).is_some_and(|count| *count > 0)
    }

    /// Returns the time since the delivery started. The delivery must have started.
    pub(crate) fn running_time(&self, delivery: DeliveryRef, now: Time) -> Duration {
        now.saturating_sub(self.flights[delivery.flight].sent_at + self.record(delivery).waited)
    }

    /// Records that an admitted process waits for this queued delivery.
    pub(crate) fn note_awaited(&mut self, delivery: DeliveryRef) {
        let flight = &self.flights[delivery.flight];
        let slot = &flight.slots[delivery.index];
        self.mailboxes[slot.process].note_awaited(flight.lane, slot.sequence, flight.cause.depth.max(1));
    }

    /// Records that no process waits for a delivery in this mailbox any more.
    pub(crate) fn forget_awaited(&mut self, process: ProcessKey) {
        self.mailbox_mut(process).forget_awaited();
    }

    /// Puts a delivery in a process's mailbox. It counts towards the `mailbox` limit only if `counted` is set.
    #[inline]
    pub(crate) fn enqueue(&mut self, delivery: DeliveryRef, process: ProcessKey, sequence: u64, counted: bool) {
        self.mailbox_mut(process);
        let flight = &mut self.flights[delivery.flight];
        let slot = &mut flight.slots[delivery.index];
        slot.phase = Phase::Queued;
        slot.process = process;
        slot.sequence = sequence;
        slot.counted = counted;
        let mailbox = &mut self.mailboxes[process];
        mailbox.add_load(slot, flight.envelope.sender.package);
        mailbox.insert(Item { lane: flight.lane, sequence, task: Task::Deliver(delivery) });
    }

    /// Moves a queued delivery to another mailbox. The delivery keeps its sequence number.
    pub(crate) fn move_to_mailbox(&mut self, delivery: DeliveryRef, process: ProcessKey) {
        let flight = &self.flights[delivery.flight];
        let slot = &flight.slots[delivery.index];
        let mailbox = &mut self.mailboxes[slot.process];
        mailbox.remove(flight.lane, slot.sequence);
        mailbox.drop_load(slot, flight.sender());
        self.enqueue(delivery, process, slot.sequence, slot.counted);
    }

    /// Removes a delivery from the head of its lane, and marks it as running.
    #[inline]
    pub(crate) fn start(&mut self, delivery: DeliveryRef, now: Time) {
        self.stop_waiting(delivery, now);
        let flight = &mut self.flights[delivery.flight];
        flight.records[delivery.index].started = true;
        let slot = &mut flight.slots[delivery.index];
        slot.phase = Phase::Running;
        if let Some(chain) = &mut flight.chain {
            chain.started = true;
        }
        let mailbox = &mut self.mailboxes[slot.process];
        mailbox.serve(flight.lane);
        mailbox.drop_load(slot, flight.envelope.sender.package);
    }

    /// Undoes [`Self::start`], and drops the edits that the call has made.
    pub(crate) fn requeue(&mut self, delivery: DeliveryRef) {
        self.drop_edits(delivery.flight);
        let flight = &mut self.flights[delivery.flight];
        flight.records[delivery.index].started = false;
        let Slot { receiver, process, sequence, counted, serial, is_for_registered, .. } = flight.slots[delivery.index];
        flight.serial_waiting += usize::from(serial);
        if serial && flight.serial_waiting == 1 {
            let sender = flight.sender();
            self.charge(sender, |usage| usage.unfinished += 1);
        }
        if is_for_registered && let Some(count) = self.waiting_for.get_mut(&receiver) {
            *count += 1;
        }
        self.enqueue(delivery, process, sequence, counted);
    }

    /// Marks a delivery as async: its call has returned, but the delivery stays open.
    pub(crate) fn mark_async(&mut self, delivery: DeliveryRef) {
        let flight = &mut self.flights[delivery.flight];
        let slot = &mut flight.slots[delivery.index];
        if !slot.has_ended() {
            slot.phase = Phase::Async;
            self.mailboxes[slot.process].add_load(slot, flight.envelope.sender.package);
        }
    }

    /// Ends a delivery. Every delivery ends through this method.
    pub(crate) fn end(&mut self, delivery: DeliveryRef, state: State, now: Time) {
        if self[delivery].is_waiting() {
            self.stop_waiting(delivery, now);
        }
        let flight = &mut self.flights[delivery.flight];
        let record = &mut flight.records[delivery.index];
        record.state = state;
        record.took = now.saturating_sub(flight.sent_at + record.waited);
        flight.open -= 1;

        let slot = &mut flight.slots[delivery.index];
        let phase = std::mem::replace(&mut slot.phase, Phase::Ended);
        debug_assert_ne!(phase, Phase::Ended);
        if slot.serial {
            self.due.push_back(Due::SerialLane(flight.lane));
        }
        if flight.chain.is_some() || flight.open == 0 {
            self.due.push_back(Due::Flight(delivery.flight));
        }
        if matches!(phase, Phase::Queued | Phase::Async) {
            self.mailboxes[slot.process].drop_load(slot, flight.envelope.sender.package);
        }
        if phase == Phase::Queued {
            self.mailboxes[slot.process].remove(flight.lane, slot.sequence);
            self.due.push_back(Due::Idle(slot.process));
        }
    }

    /// Updates the counts for a waiting delivery that starts, or that ends without starting.
    #[inline]
    fn stop_waiting(&mut self, delivery: DeliveryRef, now: Time) {
        let flight = &mut self.flights[delivery.flight];
        flight.records[delivery.index].waited = now - flight.sent_at;
        let slot = &flight.slots[delivery.index];
        if slot.is_for_registered
            && let Some(count) = self.waiting_for.get_mut(&slot.receiver)
        {
            *count -= 1;
        }
        if slot.serial {
            flight.serial_waiting -= 1;
            if flight.serial_waiting == 0 {
                let sender = flight.sender();
                self.refund(sender, |usage| usage.unfinished -= 1);
            }
        }
    }

    pub(crate) fn note_shortage(&mut self, delivery: DeliveryRef) {
        self.record_mut(delivery).failed_from_shortage = true;
    }

    pub(crate) fn note_cold(&mut self, delivery: DeliveryRef) {
        self.record_mut(delivery).cold = true;
    }

    #[inline]
    pub(crate) fn add_fuel(&mut self, delivery: DeliveryRef, fuel: u64) {
        let record = self.record_mut(delivery);
        record.fuel = record.fuel.saturating_add(fuel);
    }

    pub(crate) fn note_why(&mut self, delivery: DeliveryRef, why: Why) {
        self.record_mut(delivery).notes_mut().why = Some(why);
    }

    pub(crate) fn note_message(&mut self, delivery: DeliveryRef, message: String) {
        self.record_mut(delivery).notes_mut().message = Some(message);
    }

    /// Adds log lines to a delivery's record, up to the `log-size` and `held-size` limits of the receiver's package.
    pub(crate) fn note_logs(
        &mut self,
        delivery: DeliveryRef,
        logs: Vec<LogLine>,
        package: PackageKey,
        limits: &EffectiveLimits,
    ) {
        for line in logs {
            let weight = line.weight();
            let package_is_full = self.usage_of(package).log_bytes + weight > limits.held_size;
            let notes = self.record_mut(delivery).notes_mut();
            if package_is_full || notes.log_bytes + weight > limits.log_size {
                if !notes.logs.last().is_some_and(LogLine::is_truncation_notice) {
                    let (key, limit) =
                        if package_is_full { ("held-size", limits.held_size) } else { ("log-size", limits.log_size) };
                    notes.logs.push(LogLine::truncation_notice(key, limit));
                }
                return;
            }
            notes.log_bytes += weight;
            notes.logs.push(line);
            self.charge(package, |usage| usage.log_bytes += weight);
        }
    }
}
