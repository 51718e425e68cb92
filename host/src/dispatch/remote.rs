//! What goes to other machines, and what comes from them.

use super::sending::Launch;
use super::{Command, Dispatcher, Due, Envelope, FlightKey, Refusal, Ticket};
use crate::intent::Broadcast;
use crate::package::is_bridge;
use crate::policy::is_listed;

pub(crate) enum Outgoing {
    /// Store this broadcast, which has this number here, and then call [`Dispatcher::exported`].
    Broadcast(FlightKey, u64, Envelope),
    /// Remove the sticky with this identity.
    Removal(Envelope),
}

impl Outgoing {
    pub(crate) fn flight(&self) -> Option<FlightKey> {
        if let Self::Broadcast(flight, ..) = self { Some(*flight) } else { None }
    }
}

impl Dispatcher {
    /// What came over the bridge never goes out again, so nothing loops.
    fn is_exported(&self, envelope: &Envelope) -> bool {
        let listed =
            self.policy.bridge.as_ref().is_some_and(|bridge| is_listed(&bridge.export, envelope.intent().action()));
        self.bridged && listed && !is_bridge(&envelope.sender.name)
    }

    pub(super) fn export(&mut self, key: FlightKey) {
        let flight = &self.flights[key];
        if self.is_exported(&flight.envelope) && flight.chain.is_none() && !flight.replay {
            self.outbox.push_back(Command::Bridge(Outgoing::Broadcast(key, flight.id, flight.envelope.clone()).into()));
            self.flights[key].exporting = true;
        }
    }

    pub(super) fn unshare(&mut self, remover: &Envelope) {
        if self.is_exported(remover) {
            self.outbox.push_back(Command::Bridge(Outgoing::Removal(remover.clone()).into()));
        }
    }

    pub(crate) fn exported(&mut self, key: FlightKey, stored: bool) {
        if let Some(flight) = self.flights.get_mut(key).filter(|flight| flight.exporting) {
            (flight.exporting, flight.stored) = (false, Some(stored));
            self.due.push_back(Due::Flight(key));
            self.settle();
        }
    }

    /// A send from another machine, under the id that it has there.
    pub(crate) fn send_remote(&mut self, broadcast: Broadcast, id: &str, ticket: Ticket) -> Result<(), Refusal> {
        self.send_from_outside(
            broadcast,
            Launch { ticket: Some(ticket), remote_id: Some(id.into()), ..Launch::default() },
        )
    }

    /// Keeps another machine's sticky without sending it. With `catch_up`, those registered by now get a replay.
    pub(crate) fn adopt_sticky(&mut self, broadcast: Broadcast, catch_up: bool) -> Result<(), Refusal> {
        let sender = self.sender_for(broadcast.origin.as_deref())?;
        let envelope = Envelope::new(broadcast.sticky(), sender);
        self.admit(&envelope)?;
        self.admit_quota(&envelope, envelope.weight(), false)?;
        self.keep_sticky(&envelope);
        if catch_up {
            for listed in self.list(&envelope) {
                self.replay(listed.receiver, vec![envelope.clone()], None);
            }
            self.settle();
        }
        Ok(())
    }
}
