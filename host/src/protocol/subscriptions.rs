//! One client's subscriptions to events, by number.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::Error;
use super::event::EventJson;
use super::event_buffer::EventBuffer;
use crate::Host;

pub(crate) struct Subscriptions {
    limit: usize,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    last_number: u64,
    by_number: HashMap<u64, Arc<Subscription>>,
}

struct Subscription {
    events: Mutex<EventBuffer>,
    /// This lock is fair, so concurrent requests receive events in the order in which the requests arrived.
    turn: tokio::sync::Mutex<()>,
    has_ended: SetOnce<()>,
}

impl Subscription {
    /// Waits until an event is buffered, without consuming it. Returns false if the subscription ends first.
    async fn wait(&self) -> bool {
        let arrival = self.events.lock().arrival();
        tokio::select! {
            biased;
            has_arrived = arrival => has_arrived,
            _ = self.has_ended.wait() => false,
        }
    }
}

impl Subscriptions {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, table: Mutex::default() }
    }

    pub(super) fn add(&self, host: &Host) -> Result<u64, Error> {
        let mut table = self.table.lock();
        if table.by_number.len() >= self.limit {
            let limit = self.limit;
            return Err(Error::Busy(format!(
                "this client has reached its limit of {limit} subscriptions; call `unsubscribe` first"
            )));
        }
        table.last_number += 1;
        let number = table.last_number;
        let subscription = Subscription {
            events: EventBuffer::new(host.subscribe()).into(),
            turn: ().into(),
            has_ended: SetOnce::new(),
        };
        table.by_number.insert(number, Arc::new(subscription));
        Ok(number)
    }

    /// Ends and removes a subscription. Removing it a second time is not an error.
    pub(crate) fn remove(&self, number: u64) -> Result<(), Error> {
        if let Some(subscription) = self.find(number)? {
            self.table.lock().by_number.remove(&number);
            subscription.has_ended.set(()).ok();
        }
        Ok(())
    }

    /// Ends every subscription and wakes the waiting requests. Unread events can still be read.
    pub(crate) fn end(&self) {
        for subscription in self.table.lock().by_number.values() {
            subscription.has_ended.set(()).ok();
        }
    }

    /// Returns a batch of the buffered events, without waiting.
    pub(crate) fn take(&self, number: u64) -> Vec<EventJson> {
        let Ok(Some(subscription)) = self.find(number) else { return Vec::new() };
        subscription.events.lock().take_batch()
    }

    /// Makes room in the host's backlog for the subscriptions that are being read in batches. See [`EventBuffer`].
    pub(crate) fn read_ahead(&self) {
        for subscription in self.table.lock().by_number.values() {
            subscription.events.lock().read_ahead();
        }
    }

    /// Waits until an event is buffered, without consuming it. Returns false once the subscription has ended.
    pub(crate) async fn wait(&self, number: u64) -> Result<bool, Error> {
        let Some(subscription) = self.find(number)? else { return Ok(false) };
        Ok(subscription.wait().await)
    }

    /// Waits for the next event. Returns `None` once the subscription has ended.
    pub(super) async fn next(&self, number: u64) -> Result<Option<EventJson>, Error> {
        let Some(subscription) = self.find(number)? else { return Ok(None) };
        let _turn = subscription.turn.lock().await;
        subscription.wait().await;
        Ok(subscription.events.lock().pop())
    }

    /// Returns `None` for a subscription that has been removed, and an error for one that never existed.
    fn find(&self, number: u64) -> Result<Option<Arc<Subscription>>, Error> {
        let table = self.table.lock();
        if !(1..=table.last_number).contains(&number) {
            let help = "use a number that `subscribe` has returned to this client";
            return Err(Error::invalid(format!("there is no subscription {number}; {help}")));
        }
        Ok(table.by_number.get(&number).cloned())
    }
}
