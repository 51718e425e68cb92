//! Passes the broadcasts that the policy exports to the bridge.

use crate::catalog::Envelope;
use crate::dispatch::{Command, Dispatcher, FlightKey, Outgoing};
use crate::intent::Intent;
use crate::package::is_bridge;
use crate::policy::is_listed;

impl Dispatcher {
    #[inline]
    pub(in crate::dispatch) fn exports(&self, intent: &Intent) -> bool {
        let bridge = self.catalog.policy().bridge.as_ref();
        self.interest.exports && bridge.is_some_and(|bridge| is_listed(&bridge.export, intent.action()))
    }

    /// Whether a broadcast is exported. One that came over the bridge is never exported again, which prevents loops.
    #[inline]
    fn is_exported(&self, envelope: &Envelope) -> bool {
        self.exports(envelope.intent()) && !is_bridge(&envelope.sender.name)
    }

    #[inline]
    pub(super) fn export(&mut self, key: FlightKey) {
        let flight = &self.queues[key];
        if self.is_exported(&flight.envelope) && !flight.is_ordered() && !flight.replay {
            let mut envelope = flight.envelope.clone();
            envelope.broadcast.trace = flight.trace.as_ref().map(|trace| Box::new(trace.context.clone()));
            self.outbox.push(Command::Bridge(Outgoing::Broadcast(key, flight.id, envelope).into()));
            self.queues.begin_export(key);
        }
    }

    pub(super) fn export_removal(&mut self, remover: &Envelope) {
        if self.is_exported(remover) {
            self.outbox.push(Command::Bridge(Outgoing::Removal(remover.clone()).into()));
        }
    }
}
