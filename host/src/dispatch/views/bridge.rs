//! What the bridge to other machines may ask of the dispatcher.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::catalog::{Dormant, Envelope};
use crate::dispatch::queue::{Launch, weigh};
use crate::dispatch::{Dispatcher, FlightKey, Ticket};
use crate::intent::{Broadcast, Intent, Users};
use crate::package::{ReceiverId, bridge_node, is_bridge};
use crate::policy::is_listed;
use crate::report::Refusal;

pub(crate) struct BridgeView<'a>(&'a mut Dispatcher);

impl Dispatcher {
    pub(crate) fn bridge(&mut self) -> BridgeView<'_> {
        BridgeView(self)
    }
}

impl BridgeView<'_> {
    /// Reports whether the server stored an exported broadcast, which lets that broadcast end.
    pub(crate) fn confirm_export(&mut self, key: FlightKey, stored: bool) {
        self.0.queues.end_export(key, stored);
        self.0.settle();
    }

    /// Sends another machine's broadcast under the id that it has there.
    ///
    /// For a redelivered message, `repeat` lists the receivers that have already had it.
    pub(crate) fn send(
        &mut self,
        broadcast: Broadcast,
        id: &str,
        repeat: Option<Arc<BTreeSet<ReceiverId>>>,
        ticket: Ticket,
    ) -> Result<FlightKey, Refusal> {
        let launch = Launch { ticket: Some(ticket), remote_id: Some(id.into()), repeat, ..Launch::default() };
        self.0.send_from_outside(broadcast, launch)
    }

    /// Keeps a shared sticky without sending it. With `catch_up`, receivers that are already registered get a replay.
    pub(crate) fn adopt_sticky(
        &mut self,
        broadcast: Broadcast,
        author: Option<String>,
        catch_up: bool,
    ) -> Result<(), Refusal> {
        let dispatcher = &mut *self.0;
        let sender = dispatcher.catalog.sender_for(broadcast.origin.as_deref())?;
        let mut envelope = Envelope::new(broadcast, sender);
        // This machine needs no grant to restore its own stickies. Any node could forge them, so all other checks apply.
        let own_node = dispatcher.catalog.policy().bridge.as_ref().map(|bridge| &*bridge.node);
        envelope.broadcast.sticky = bridge_node(&envelope.sender.name) != own_node;
        if dispatcher.exports(envelope.intent()) {
            // A local value of an exported sticky went to the bucket too, so the bucket's later value replaces it.
            dispatcher.catalog.admit(&envelope, &Dormant)?;
        } else {
            dispatcher.catalog.admit(&envelope, dispatcher)?;
        }
        envelope.broadcast.sticky = true;
        dispatcher.admit_quota(&envelope, weigh(&envelope, 0), false)?;
        dispatcher.stickies.keep(&envelope);
        if let Some(author) = author {
            dispatcher.stickies.set_author(&envelope, author);
        }
        if catch_up {
            for listed in dispatcher.catalog.list(&envelope) {
                dispatcher.replay(listed.receiver, vec![envelope.clone()], None);
            }
            dispatcher.settle();
        }
        Ok(())
    }

    /// Drops a sticky that has left the bucket. A local one is dropped only if its action is exported and imported.
    pub(crate) fn forget_sticky(&mut self, intent: &Intent, users: Users) {
        let bridge = self.0.catalog.policy().bridge.as_ref();
        let is_imported = bridge.is_some_and(|bridge| is_listed(&bridge.import, intent.action()));
        let is_remote = self.0.stickies.get(intent, users).is_some_and(|sticky| is_bridge(&sticky.sender.name));
        if is_remote || is_imported && self.0.exports(intent) {
            self.0.stickies.remove(intent, users);
        }
    }
}
