//! Subscriptions by number, and events as plain values.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::{Ending, Event, Events, Host};

struct Subscription {
    events: Arc<tokio::sync::Mutex<Events>>,
    /// Dropping it wakes whoever waits.
    alive: Option<watch::Sender<()>>,
}

#[derive(Default)]
pub(super) struct Subscriptions {
    last_number: AtomicU64,
    by_number: Mutex<HashMap<u64, Subscription>>,
}

impl Subscriptions {
    pub(super) fn add(&self, host: &Host) -> u64 {
        let number = self.last_number.fetch_add(1, Ordering::Relaxed) + 1;
        let subscription =
            Subscription { events: Arc::new(host.subscribe().into()), alive: Some(watch::Sender::new(())) };
        self.by_number.lock().insert(number, subscription);
        number
    }

    pub(super) fn remove(&self, number: u64) {
        self.by_number.lock().remove(&number);
    }

    /// What they have not read yet stays for [`Self::unread`].
    pub(super) fn end(&self) {
        self.by_number.lock().values_mut().for_each(|subscription| subscription.alive = None);
    }

    pub(super) fn unread(&self, number: u64) -> Option<Value> {
        self.by_number.lock().get(&number)?.events.try_lock().ok()?.try_next().map(describe)
    }

    /// Nothing, once the subscription has ended.
    pub(super) async fn next(&self, number: u64) -> Option<Value> {
        let (events, mut alive) = self
            .by_number
            .lock()
            .get(&number)
            .and_then(|it| Some((it.events.clone(), it.alive.as_ref()?.subscribe())))?;
        let mut events = events.lock().await;
        tokio::select! {
            biased;
            event = events.next() => event.map(describe),
            _ = alive.changed() => None,
        }
    }
}

fn describe(event: Event) -> Value {
    match event {
        Event::Rejected { sender, action, refusal, .. } => {
            json!({ "kind": "rejected", "sender": sender, "action": action, "reason": refusal })
        }
        Event::DeliveryEnded { broadcast, intent, delivery } => json!({
            "kind": "delivery-ended",
            "broadcast": broadcast,
            "action": intent.action(),
            "receiver": delivery.receiver(),
            "state": delivery.state().as_str(),
            "reason": delivery.state().reason(),
            "message": delivery.message(),
        }),
        Event::BroadcastEnded(report) => json!({
            "kind": "broadcast-ended",
            "broadcast": report.id(),
            "action": report.intent().action(),
            "sender": report.sender(),
        }),
        Event::ProcessStarted { process } => json!({ "kind": "process-started", "process": process }),
        Event::ProcessEnded { process, ending, message } => {
            let reason = match ending {
                Ending::Crashed(failure) => failure.as_str(),
                Ending::Killed => "killed",
                Ending::Idle => "idle",
                Ending::Evicted => "evicted",
            };
            json!({ "kind": "process-ended", "process": process, "reason": reason, "message": message })
        }
        Event::Quarantined { process } => json!({ "kind": "quarantined", "process": process }),
        Event::Log { process, line } => {
            json!({ "kind": "log", "process": process, "level": line.level(), "message": line.text() })
        }
        Event::Firewall { rule, blocks, sender, receiver, action, .. } => json!({
            "kind": "firewall",
            "rule": rule,
            "reason": if blocks { "block" } else { "log" },
            "sender": sender,
            "receiver": receiver,
            "action": action,
        }),
        Event::Reload { file, error } => json!({ "kind": "reload", "file": file.to_string_lossy(), "message": error }),
        Event::Lagged(lost) => json!({ "kind": "lagged", "lost": lost }),
    }
}
