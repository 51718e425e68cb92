//! A sender's timeout, and a sender that stops waiting.

use crate::dispatch::queue::Followed;
use crate::dispatch::{Command, Dispatcher, FlightKey};
use crate::report::Failure;
use crate::text::units::Span;

impl Dispatcher {
    /// The sender of an awaited broadcast no longer waits, so its deliveries count like any other.
    pub(crate) fn stop_awaiting(&mut self, key: FlightKey) {
        for delivery in self.queues.stop_awaiting(key) {
            // The package of a running delivery is there, since removing it ends its processes.
            let limit = self.catalog[self.queues[delivery].package].caps.mailbox;
            if !self.queues.count_in(delivery, limit) {
                self.overflow(delivery);
            }
        }
        self.settle();
    }

    /// An alarm may come late, and no delivery may start or finish past its timeout meanwhile.
    #[inline]
    pub(in crate::dispatch) fn expire_overdue(&mut self) {
        while let Some(flight) = self.queues.pop_timeout(self.clock.now()) {
            self.expire(flight);
            self.settle();
        }
    }

    #[cold]
    pub(super) fn expire(&mut self, key: FlightKey) {
        let flight = &self.queues[key];
        let cause = flight.cause;
        let timeout = Span(flight.envelope.broadcast.timeout.unwrap_or_default());
        for delivery in self.queues.expire(key) {
            let stage = if self.queues[delivery].is_waiting() { "started" } else { "finished" };
            self.fail(
                delivery,
                Failure::Expired,
                format!("it had not {stage} at the broadcast's timeout of {timeout}"),
            );
        }
        let is_first = self.queues.opens_a_cascade(key);
        self.close(key);
        if is_first && let Some(Followed { ticket, report }) = self.queues.stop_following(cause) {
            self.outbox.push(Command::Report(ticket, report));
        }
    }
}
