//! Subscriptions to a host's events.

use std::sync::Arc;

use tokio::sync::broadcast;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};

use crate::report::Event;

/// A subscription to a host's [`Event`]s, created by [`Host::subscribe`](crate::Host::subscribe).
///
/// Dropping it unsubscribes. It does not keep the host alive.
///
/// # Example
///
/// ```
/// use wasmcast::{Event, Host, Intent};
///
/// # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
/// let host = Host::builder().build().await?;
/// let mut events = host.subscribe();
/// host.send(Intent::new("org.example.SAVED")).await?;
///
/// while let Some(event) = events.next().await {
///     if let Event::BroadcastEnded(report) = event {
///         assert_eq!(report.intent().action(), "org.example.SAVED");
///         break;
///     }
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Events(pub(super) broadcast::Receiver<Arc<Event>>);

impl super::Host {
    /// Sends subscribers an event that did not come from the dispatcher.
    pub(crate) fn emit(&self, event: Event) {
        self.core.events.send(Arc::new(event)).ok();
    }
}

impl Events {
    /// Waits for the next event. Returns `None` once the host has been dropped and all its events have been read.
    pub async fn next(&mut self) -> Option<Event> {
        match self.0.recv().await {
            Ok(event) => Some(Event::clone(&event)),
            Err(RecvError::Lagged(lost)) => Some(Event::Lagged(lost)),
            Err(RecvError::Closed) => None,
        }
    }

    /// Returns the next event without waiting, or `None` if no event is available.
    pub fn try_next(&mut self) -> Option<Event> {
        match self.0.try_recv() {
            Ok(event) => Some(Event::clone(&event)),
            Err(TryRecvError::Lagged(lost)) => Some(Event::Lagged(lost)),
            Err(_) => None,
        }
    }

    /// Returns a future that waits until an event is available, and does not consume that event. Its output is false
    /// if the host is dropped first.
    pub(crate) fn arrival(&self) -> impl Future<Output = bool> + use<> {
        let mut later = self.0.resubscribe();
        let is_available = !self.0.is_empty();
        async move { is_available || !matches!(later.recv().await, Err(RecvError::Closed)) }
    }
}
