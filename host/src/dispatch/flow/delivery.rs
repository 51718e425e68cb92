//! Advances flights: queues their deliveries, ends those deliveries, and closes the flights.

use crate::dispatch::process::Precedence;
use crate::dispatch::queue::{Cause, DeliveryRef, Followed, Slot, Step};
use crate::dispatch::{Command, Dispatcher, FlightKey, ProcessKey};
use crate::intent::Lane;
use crate::report::{Event, Failure, Skip, State, Why};

impl Dispatcher {
    pub(in crate::dispatch) fn advance_flight(&mut self, key: FlightKey) {
        match self.queues.advance(key) {
            Step::Wait => {}
            Step::Enqueue(delivery, sequence) => self.enqueue_delivery(delivery, sequence),
            Step::Abort(culprit) => {
                let why = self.interest.skips.then(|| Box::new(Why::aborted_by(self.queues.record(culprit))));
                self.skip_waiting(key, Skip::Aborted, why);
                self.close(key);
            }
            Step::Close => self.close(key),
        }
    }

    pub(in crate::dispatch) fn advance_serial(&mut self, lane: Lane) {
        if let Some(delivery) = self.queues.advance_serial(lane) {
            self.enqueue_delivery(delivery, None);
        }
    }

    /// Puts a delivery in its process's mailbox.
    pub(super) fn enqueue_delivery(&mut self, delivery: DeliveryRef, sequence: Option<u64>) {
        let slot = &self.queues[delivery];
        let envelope = &self.queues[delivery.flight].envelope;
        let limits = &self.catalog[slot.package].limits;
        let process = self.processes.process_for(&self.catalog, slot.receiver, slot.user);
        // Remote broadcasts are exempt from the `mailbox` limit. The bridge limits its own intake, and an overflow
        // would lose or reorder stored messages.
        let is_remote = self.queues[delivery.flight].remote_id.is_some();
        let counted = !is_remote && (!envelope.broadcast.awaited || limits.mailbox_counts_awaited);
        if counted && self.queues.mailbox(process).load_from(envelope.sender.package) >= limits.mailbox {
            return self.overflow(delivery);
        }
        let sequence = sequence.unwrap_or_else(|| self.clock.next_sequence());
        self.queues.enqueue(delivery, process, sequence, counted);
        let flight = &self.queues[delivery.flight];
        match flight.upstream() {
            Some(upstream) if self.processes.live(upstream).is_ok_and(|upstream| upstream.claim.is_some()) => {
                self.wake_downstream(process, delivery, upstream.process);
            }
            _ => {
                let precedence = if flight.is_fan_out() { Precedence::FanOut } else { Precedence::Normal };
                if self.processes[process].waiter.is_some_and(|waiter| waiter.urgency < self.urgency(process)) {
                    self.wait_for_capacity(process);
                }
                self.wake_with(process, precedence);
            }
        }
    }

    /// Wakes a downstream process. The upstream process holds its memory until this delivery has ended, so the delivery
    /// takes precedence over new work.
    fn wake_downstream(&mut self, downstream: ProcessKey, delivery: DeliveryRef, upstream: ProcessKey) {
        self.processes.note_dependency(upstream, downstream, self.clock.now());
        self.queues.note_awaited(delivery);
        if self.processes[downstream].waiter.is_some() {
            self.wait_for_capacity(downstream);
        }
        let has_budget = self.catalog.shared_limits().total_memory.is_some();
        self.wake_with(downstream, if has_budget { Precedence::First } else { Precedence::Normal });
    }

    #[cold]
    pub(super) fn overflow(&mut self, delivery: DeliveryRef) {
        let limit = self.catalog[self.queues[delivery].package].limits.mailbox;
        let message = format!(
            "the receiver's process has reached its `mailbox` limit of {limit} deliveries from this sender; send more \
             slowly, or raise that limit"
        );
        self.fail(delivery, Failure::Overflow, message);
    }

    #[cold]
    pub(super) fn skip(&mut self, delivery: DeliveryRef, skip: Skip, why: Option<Box<Why>>) {
        if let Some(why) = why {
            self.queues.note_why(delivery, *why);
        }
        self.end_delivery(delivery, State::Skipped(skip));
    }

    #[cold]
    pub(super) fn fail(&mut self, delivery: DeliveryRef, failure: Failure, message: String) {
        self.queues.note_message(delivery, message);
        self.end_delivery(delivery, State::Failed(failure));
    }

    pub(super) fn skip_waiting(&mut self, flight: FlightKey, skip: Skip, why: Option<Box<Why>>) {
        for delivery in self.queues.deliveries(flight) {
            if self.queues[delivery].is_waiting() {
                self.skip(delivery, skip, why.clone());
            }
        }
    }

    /// Skips as `gone` every waiting delivery that matches `is_gone`.
    pub(in crate::dispatch) fn skip_gone(&mut self, is_gone: impl Fn(&Self, &Slot) -> bool) {
        for delivery in self.queues.waiting(|slot| is_gone(self, slot)) {
            self.skip(delivery, Skip::Gone, None);
        }
    }

    pub(super) fn end_delivery(&mut self, delivery: DeliveryRef, state: State) {
        if self.queues[delivery].has_ended() {
            // The delivery expired earlier, and its process has only now finished with it.
            return self.retire(delivery.flight);
        }
        self.queues.end(delivery, state, self.clock.now());
        if let Some(meter) = self.meters.of(self.queues[delivery].package, &self.catalog) {
            meter.ended(self.queues.record(delivery));
        }
        if state != State::Delivered {
            self.log_ending(delivery);
        }
        if self.interest.events {
            let flight = &self.queues[delivery.flight];
            self.outbox.emit(Event::DeliveryEnded {
                broadcast: flight.id,
                intent: flight.envelope.intent().clone(),
                delivery: self.queues.record(delivery).clone(),
            });
        }
    }

    /// Reports a broadcast whose deliveries have all ended, and queues its result for the sending process, if there is
    /// one.
    pub(super) fn close(&mut self, key: FlightKey) {
        let sender = self.queues[key].envelope.sender.package;
        let closed = self.queues.close(key, self.clock.now());
        let report = closed.report;
        if let Some(recording) = &mut self.recording {
            recording.note(self.queues[key].cause.cascade, &report);
        }
        self.end_trace(key, &report);
        if !report.is_replay() {
            self.count(sender, |meter| meter.closed(report.duration()));
        }
        match closed.reply.filter(|(sender, _)| self.is_live(*sender)) {
            Some((sender, number)) => {
                self.queues.post_result(key, &report, sender.process, number, self.clock.next_sequence());
                self.wake(sender.process);
            }
            None => self.retire(key),
        }
        if self.interest.events {
            self.outbox.emit(Event::BroadcastEnded(report.clone()));
        }
        if let Some(ticket) = closed.ticket {
            self.outbox.push(Command::Report(ticket, report.clone()));
        }
        if report.was_cut_short() {
            self.outbox.keep_cut_short(report.clone());
        }
        self.history.record(report);
    }

    pub(super) fn retire(&mut self, key: FlightKey) {
        if let Some(Followed { ticket, report }) = self.queues.retire(key) {
            self.outbox.push(Command::Report(ticket, report));
        }
    }

    #[inline]
    pub(in crate::dispatch) fn release_cascade(&mut self, cause: Cause) {
        if let Some(Followed { ticket, report }) = self.queues.release_cascade(cause) {
            self.outbox.push(Command::Report(ticket, report));
        }
    }
}
