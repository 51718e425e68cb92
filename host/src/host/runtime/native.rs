//! Receivers that are the application's own functions, and the deliveries that they get.

use std::pin::Pin;
use std::sync::{Arc, Weak};

use super::{Core, Pending};
use crate::dispatch::{Fault, GuestView, Instance, Visit};
use crate::intent::{Broadcast, BroadcastResult, Intent, Users};
use crate::report::Refusal;

type Handling = Pin<Box<dyn Future<Output = Result<(), Fault>> + Send>>;

#[derive(Clone)]
pub(crate) enum Native {
    Sync(Arc<dyn Fn(&Delivery) + Send + Sync>),
    Async(Arc<dyn Fn(Delivery) -> Handling + Send + Sync>),
}

impl Native {
    pub(crate) async fn call(self, delivery: Delivery) -> Result<(), Fault> {
        match self {
            Self::Sync(receive) => receive(&delivery),
            Self::Async(receive) => receive(delivery).await?,
        }
        Ok(())
    }
}

/// One call to one of the application's own receivers. After the delivery has ended, its methods have no effect.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub(crate) core: Weak<Core>,
    pub(super) instance: Instance,
    pub(crate) visit: Visit,
}

impl Delivery {
    fn ask<T>(&self, request: impl FnOnce(&mut GuestView<'_>, u64) -> T) -> Option<T> {
        Some(self.core.upgrade()?.with(|dispatcher| request(&mut dispatcher.guest(self.instance), self.visit.id)))
    }

    /// The intent that was sent.
    pub fn intent(&self) -> &Intent {
        &self.visit.intent
    }

    /// The name under which the receiver is registered.
    pub fn receiver(&self) -> &str {
        &self.visit.receiver
    }

    /// The sending package, `host`, or `bridge.NODE` for another machine.
    pub fn sender(&self) -> &str {
        &self.visit.sender
    }

    /// The user that the broadcast is for, or all users.
    pub fn users(&self) -> Users {
        self.visit.users
    }

    /// Whether the broadcast is ordered. Only then do edits of the result and an abort have an effect.
    pub fn is_ordered(&self) -> bool {
        self.visit.ordered
    }

    /// Whether it is a sticky broadcast, replayed because this receiver registered.
    pub fn is_replay(&self) -> bool {
        self.visit.replay
    }

    /// An id that all receivers of this broadcast see, on every machine, and again if it is redelivered.
    pub fn broadcast_id(&self) -> Option<String> {
        self.ask(|view, id| view.broadcast_id(id))?
    }

    /// The result so far, with this receiver's own edits.
    pub fn result(&self) -> BroadcastResult {
        self.ask(|view, id| view.result(id)).unwrap_or_default()
    }

    /// Replaces the result. It counts only if the delivery does not fail.
    pub fn set_result(&self, result: BroadcastResult) -> Result<(), Refusal> {
        self.ask(|view, id| view.set_result(id, result)).unwrap_or(Err(Refusal::Finished))
    }

    /// Vetoes an ordered broadcast: the remaining receivers are skipped.
    pub fn abort(&self) {
        self.ask(|view, id| view.abort(id));
    }

    /// Keeps the delivery open after the receiver returns, until a clone calls [`finish`](Self::finish).
    /// The receiver takes other deliveries meanwhile, and the deadline keeps running.
    pub fn go_async(&self) -> Result<(), Refusal> {
        self.ask(|view, id| view.go_async(id)).unwrap_or(Err(Refusal::Finished))
    }

    /// Ends the delivery. Finishing twice, or late, changes nothing.
    pub fn finish(&self) {
        self.ask(|view, id| view.finish(id));
    }

    /// Sends as the host, within this delivery's cascade, so that the cascade limits stop a loop.
    pub fn send(&self, broadcast: impl Into<Broadcast>) -> Result<Pending, Refusal> {
        let core = self.core.upgrade().ok_or(Refusal::Finished)?;
        let broadcast = broadcast.into();
        core.post(|dispatcher, ticket| dispatcher.send_from_delivery(self.instance, self.visit.id, broadcast, ticket))
    }
}
