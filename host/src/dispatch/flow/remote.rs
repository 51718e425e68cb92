//! What goes to other machines, and what comes from them.

use crate::catalog::Envelope;
use crate::dispatch::queue::{Launch, weigh};
use crate::dispatch::{Command, Dispatcher, FlightKey, Outgoing, Ticket};
use crate::intent::Broadcast;
use crate::package::is_bridge;
use crate::policy::is_listed;
use crate::report::Refusal;

impl Dispatcher {
    /// What came over the bridge never goes out again, so nothing loops.
    #[inline]
    fn is_exported(&self, envelope: &Envelope) -> bool {
        let Some(bridge) = self.catalog.policy().bridge.as_ref().filter(|_| self.interest.exports) else {
            return false;
        };
        is_listed(&bridge.export, envelope.intent().action()) && !is_bridge(&envelope.sender.name)
    }

    #[inline]
    pub(super) fn export(&mut self, key: FlightKey) {
        let flight = &self.queues[key];
        if self.is_exported(&flight.envelope) && !flight.is_ordered() && !flight.replay {
            self.outbox.push(Command::Bridge(Outgoing::Broadcast(key, flight.id, flight.envelope.clone()).into()));
            self.queues.begin_export(key);
        }
    }

    pub(super) fn unshare(&mut self, remover: &Envelope) {
        if self.is_exported(remover) {
            self.outbox.push(Command::Bridge(Outgoing::Removal(remover.clone()).into()));
        }
    }

    pub(crate) fn exported(&mut self, key: FlightKey, stored: bool) {
        self.queues.end_export(key, stored);
        self.settle();
    }

    /// A send from another machine, under the id that it has there.
    pub(crate) fn send_remote(&mut self, broadcast: Broadcast, id: &str, ticket: Ticket) -> Result<FlightKey, Refusal> {
        let launch = Launch { ticket: Some(ticket), remote_id: Some(id.into()), ..Launch::default() };
        self.send_from_outside(broadcast, launch)
    }

    /// Keeps another machine's sticky without sending it. With `catch_up`, those registered by now get a replay.
    pub(crate) fn adopt_sticky(&mut self, broadcast: Broadcast, catch_up: bool) -> Result<(), Refusal> {
        let sender = self.catalog.sender_for(broadcast.origin.as_deref())?;
        let envelope = Envelope::new(broadcast.sticky(), sender);
        self.catalog.admit(&envelope, self)?;
        self.admit_quota(&envelope, weigh(&envelope, 0), false)?;
        self.stickies.keep(&envelope);
        if catch_up {
            for listed in self.catalog.list(&envelope) {
                self.replay(listed.receiver, vec![envelope.clone()], None);
            }
            self.settle();
        }
        Ok(())
    }
}
