//! What goes to other machines, and what comes from them.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::catalog::{Dormant, Envelope};
use crate::dispatch::queue::{Launch, weigh};
use crate::dispatch::{Command, Dispatcher, FlightKey, Outgoing, Ticket};
use crate::intent::{Broadcast, Intent, Users};
use crate::package::{ReceiverId, bridge_node, is_bridge};
use crate::policy::is_listed;
use crate::report::Refusal;

impl Dispatcher {
    #[inline]
    fn exports(&self, intent: &Intent) -> bool {
        let bridge = self.catalog.policy().bridge.as_ref();
        self.interest.exports && bridge.is_some_and(|bridge| is_listed(&bridge.export, intent.action()))
    }

    /// What came over the bridge never goes out again, so nothing loops.
    #[inline]
    fn is_exported(&self, envelope: &Envelope) -> bool {
        self.exports(envelope.intent()) && !is_bridge(&envelope.sender.name)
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

    /// A send from another machine, under the id that it has there. `repeat` has the receivers that have had it.
    pub(crate) fn send_remote(
        &mut self,
        broadcast: Broadcast,
        id: &str,
        repeat: Option<Arc<BTreeSet<ReceiverId>>>,
        ticket: Ticket,
    ) -> Result<FlightKey, Refusal> {
        let launch = Launch { ticket: Some(ticket), remote_id: Some(id.into()), repeat, ..Launch::default() };
        self.send_from_outside(broadcast, launch)
    }

    /// Keeps a sticky from the bridge without sending it. With `catch_up`, those registered by now get a replay.
    pub(crate) fn adopt_sticky(
        &mut self,
        broadcast: Broadcast,
        author: Option<String>,
        catch_up: bool,
    ) -> Result<(), Refusal> {
        let sender = self.catalog.sender_for(broadcast.origin.as_deref())?;
        let mut envelope = Envelope::new(broadcast, sender);
        // This machine needs no grant to keep its own stickies. In all else they are a stranger's, since any may forge them.
        let own_node = self.catalog.policy().bridge.as_ref().map(|bridge| &*bridge.node);
        envelope.broadcast.sticky = bridge_node(&envelope.sender.name) != own_node;
        if self.exports(envelope.intent()) {
            // What was set here went to the bucket too, so it has no claim against a later value.
            self.catalog.admit(&envelope, &Dormant)?;
        } else {
            self.catalog.admit(&envelope, self)?;
        }
        envelope.broadcast.sticky = true;
        self.admit_quota(&envelope, weigh(&envelope, 0), false)?;
        self.stickies.keep(&envelope);
        if let Some(author) = author {
            self.stickies.set_author(&envelope, author);
        }
        if catch_up {
            for listed in self.catalog.list(&envelope) {
                self.replay(listed.receiver, vec![envelope.clone()], None);
            }
            self.settle();
        }
        Ok(())
    }

    /// The bucket no longer has this sticky. One that was set here goes only if its action travels both ways.
    pub(crate) fn forget_sticky(&mut self, intent: &Intent, users: Users) {
        let bridge = self.catalog.policy().bridge.as_ref();
        let is_shared = self.exports(intent) && bridge.is_some_and(|bridge| is_listed(&bridge.import, intent.action()));
        if is_shared || self.stickies.get(intent, users).is_some_and(|sticky| is_bridge(&sticky.sender.name)) {
            self.stickies.remove(intent, users);
        }
    }
}
