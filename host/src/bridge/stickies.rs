//! Keeps this node's stickies in step with the bucket. Delivering a new sticky is the stream's job.

use std::collections::HashMap;
use std::sync::Arc;

use async_nats::jetstream::kv::{Entry, Operation};
use futures_util::StreamExt;

use super::RETRY_AFTER;
use super::link::{NatsError, NatsLink};
use super::wire::Message;
use crate::host::{Host, WeakHost};
use crate::intent::{Broadcast, Extras};
use crate::policy::is_listed;

/// The identity of each sticky that this node took from the bucket, by its key. The `stickies` limit bounds it.
type Adopted = HashMap<String, Broadcast>;

pub(super) async fn run(host: WeakHost, link: Arc<NatsLink>) {
    let mut adopted = Adopted::new();
    let mut seen = 0;
    while host.booted().await {
        if link.is_connected()
            && let Err(cause) = follow(&host, &link, &mut adopted, &mut seen).await
        {
            tracing::debug!(target: "wasmcast::bridge", "cannot follow the stickies yet: {cause}");
        }
        tokio::time::sleep(RETRY_AFTER).await;
    }
}

async fn follow(host: &WeakHost, link: &NatsLink, adopted: &mut Adopted, seen: &mut u64) -> Result<(), NatsError> {
    let bucket = link.bucket().await?;
    let newest = bucket.status().await?.info.state.last_sequence;
    let mut entries = bucket.watch_with_history(">").await?;
    // A bucket that was made anew counts from 1 again.
    let known = if newest < *seen { 0 } else { *seen };
    let first_look = known == 0;
    while link.is_connected() {
        let Ok(entry) = tokio::time::timeout(RETRY_AFTER, entries.next()).await else { continue };
        let Some(entry) = entry.transpose()? else { break };
        let Some(host) = host.upgrade() else { break };
        if entry.revision > known {
            *seen = entry.revision;
            apply(&host, link, adopted, first_look && entry.revision <= newest, entry);
        }
    }
    Ok(())
}

fn apply(host: &Host, link: &NatsLink, adopted: &mut Adopted, catch_up: bool, entry: Entry) {
    if entry.operation != Operation::Put {
        if let Some(identity) = adopted.remove(&entry.key) {
            host.remove_sticky(identity).ok();
        }
        return;
    }
    let message = match Message::decode(&entry.value) {
        Ok(message) if message.node == link.config.node || !is_listed(&link.config.import, message.intent.action()) => {
            return;
        }
        Ok(message) => message,
        Err(cause) => return tracing::warn!(target: "wasmcast::bridge", "a sticky was dropped: {cause}"),
    };
    let node = message.node.clone();
    let sticky = message.into_broadcast();
    let identity = Broadcast { intent: sticky.intent.clone().with_extras(Extras::new()), ..sticky.clone() };
    match host.adopt_sticky(sticky, catch_up) {
        Ok(()) => {
            adopted.insert(entry.key, identity);
        }
        Err(refusal) => {
            tracing::warn!(target: "wasmcast::bridge", node, "a sticky was not kept, as {refusal}: {}", refusal.advice())
        }
    }
}
