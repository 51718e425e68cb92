//! Subscriptions to a host's events.

use std::sync::Arc;

use tokio::sync::broadcast;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};

use crate::report::Event;

/// A subscription to a host's events.
#[derive(Debug)]
pub struct Events(pub(super) broadcast::Receiver<Arc<Event>>);

impl super::Host {
    /// Tells subscribers of something that happened outside the dispatcher.
    pub(crate) fn emit(&self, event: Event) {
        self.core.events.send(Arc::new(event)).ok();
    }
}

impl Events {
    /// The next event, or `None` once the host is gone.
    pub async fn next(&mut self) -> Option<Event> {
        match self.0.recv().await {
            Ok(event) => Some(Event::clone(&event)),
            Err(RecvError::Lagged(lost)) => Some(Event::Lagged(lost)),
            Err(RecvError::Closed) => None,
        }
    }

    /// The next event, if there is one already.
    pub fn try_next(&mut self) -> Option<Event> {
        match self.0.try_recv() {
            Ok(event) => Some(Event::clone(&event)),
            Err(TryRecvError::Lagged(lost)) => Some(Event::Lagged(lost)),
            Err(_) => None,
        }
    }
}
