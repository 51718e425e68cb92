//! The dispatcher's interface for the bridge to other nodes.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::catalog::{Envelope, IdleHost};
use crate::dispatch::queue::{Launch, weigh};
use crate::dispatch::{Dispatcher, FlightKey, Outgoing, Ticket};
use crate::intent::{Broadcast, Intent, Users};
use crate::package::{ReceiverId, bridge_node, is_bridge};
use crate::policy::is_listed;
use crate::report::Rejection;

pub(crate) struct BridgeView<'a>(&'a mut Dispatcher);

impl Dispatcher {
    pub(crate) fn bridge(&mut self) -> BridgeView<'_> {
        BridgeView(self)
    }
}

impl Outgoing {
    /// Estimates the bytes of memory that this keeps in use while it waits to be published.
    pub(crate) fn weight(&self) -> u64 {
        let (Self::Broadcast(_, _, envelope) | Self::Removal(envelope)) = self;
        weigh(envelope, 0)
    }
}

impl BridgeView<'_> {
    /// Reports whether the server stored an exported broadcast, which lets that broadcast end.
    pub(crate) fn confirm_export(&mut self, key: FlightKey, stored: bool) {
        self.0.queues.end_export(key, stored);
        self.0.settle();
    }

    /// Sends a broadcast from another node, under the id that it has on that node.
    ///
    /// For a redelivered message, `already_received` lists the receivers that have already received it.
    pub(crate) fn send(
        &mut self,
        broadcast: Broadcast,
        id: &str,
        already_received: Option<Arc<BTreeSet<ReceiverId>>>,
        ticket: Ticket,
    ) -> Result<FlightKey, Rejection> {
        let launch = Launch { ticket: Some(ticket), remote_id: Some(id.into()), already_received, ..Launch::default() };
        self.0.send_from_outside(broadcast, launch)
    }

    /// Stores a shared sticky broadcast without sending it. With `catch_up`, it is replayed to the receivers that are
    /// already registered.
    pub(crate) fn adopt_sticky(
        &mut self,
        broadcast: Broadcast,
        author: Option<String>,
        catch_up: bool,
    ) -> Result<(), Rejection> {
        let dispatcher = &mut *self.0;
        let sender = dispatcher.catalog.sender_for(broadcast.origin.as_deref())?;
        let mut envelope = Envelope::new(broadcast, sender);
        // This node needs no grant to restore its own sticky broadcasts. Any node could forge them, so all other checks
        // still apply.
        let own_node = dispatcher.catalog.policy().bridge.as_ref().map(|bridge| &*bridge.node);
        envelope.broadcast.sticky = bridge_node(&envelope.sender.name) != own_node;
        if dispatcher.exports(envelope.intent()) {
            // The local value of an exported sticky broadcast was also written to the bucket, so the bucket's later
            // value replaces it.
            dispatcher.catalog.admit(&envelope, &IdleHost)?;
        } else {
            dispatcher.catalog.admit(&envelope, dispatcher)?;
        }
        envelope.broadcast.sticky = true;
        dispatcher.admit_quota(&envelope, weigh(&envelope, 0), false)?;
        dispatcher.stickies.insert(&envelope);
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

    /// Removes a sticky broadcast that has been deleted from the bucket. A local one is removed only if its action is
    /// both exported and imported.
    pub(crate) fn forget_sticky(&mut self, intent: &Intent, users: Users) {
        let bridge = self.0.catalog.policy().bridge.as_ref();
        let is_imported = bridge.is_some_and(|bridge| is_listed(&bridge.import, intent.action()));
        let is_remote = self.0.stickies.get(intent, users).is_some_and(|sticky| is_bridge(&sticky.sender.name));
        if is_remote || is_imported && self.0.exports(intent) {
            self.0.stickies.remove(intent, users);
        }
    }
}
