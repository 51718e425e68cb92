//! Synchronises this node's sticky broadcasts with the bucket, where the latest value wins. Live delivery of a sticky
//! broadcast goes through the stream instead.

pub(super) mod table;
pub(super) mod writeback;

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use tokio::time::{MissedTickBehavior, interval, sleep};

use self::table::{LocalChange, STICKIES, StickyState, StickyTable};
use super::import::inbox::{Event, Inbox};
use super::import::pull_size::ConsumerLimits;
use super::link::{NatsError, NatsLink};
use super::receipt::MessageKey;
use super::status::Source;
use super::wire::Message;
use super::{LOG, RETRY_AFTER};
use crate::dispatch::BridgeView;
use crate::host::WeakHost;
use crate::policy::is_listed;
use crate::report::Rejection;
use crate::text::count;

/// An entry of the bucket.
struct Entry {
    key: String,
    /// The entry's revision, and the time at which it was stored.
    stored: MessageKey,
    /// `None` for a removal.
    value: Option<Bytes>,
}

impl Entry {
    fn new(stored: MessageKey, message: async_nats::Message) -> Self {
        // The subject is `$KV.BUCKET.KEY`. The server adds a marker when it removes an entry itself.
        let key = message.subject.splitn(3, '.').nth(2).unwrap_or_default().into();
        let is_removal = message.headers.is_some_and(|headers| {
            headers.get("KV-Operation").is_some_and(|operation| operation.as_str() != "PUT")
                || headers.get("Nats-Marker-Reason").is_some()
        });
        Self { key, stored, value: (!is_removal).then_some(message.payload) }
    }
}

pub(super) async fn run(host: WeakHost, link: Arc<NatsLink>) {
    let mut initial_revision = None;
    while host.booted().await {
        link.sticky_table.lock().mark_stale();
        if link.is_connected()
            && let Err(cause) = watch_bucket(&host, &link, &mut initial_revision).await
        {
            tracing::debug!(target: LOG, "cannot watch the bucket of sticky broadcasts now: {cause}");
        }
        sleep(RETRY_AFTER).await;
    }
}

/// Applies all the bucket's entries, and then its changes, until the connection or the consumer is lost.
/// `initial_revision` is the bucket's latest revision at the time that this node first saw it.
///
/// This pulls the entries, because the client's watcher lets the server send megabytes ahead.
async fn watch_bucket(host: &WeakHost, link: &NatsLink, initial_revision: &mut Option<u64>) -> Result<(), NatsError> {
    let name = format!("KV_{}", link.bucket_name(STICKIES));
    // The monitor creates the bucket, and reports why it cannot.
    let bucket = link.request(link.jetstream.get_stream(&name)).await??;
    let reader = link.bucket_reader(&bucket).await.inspect_err(|cause| {
        let problem = format!("the bucket of sticky broadcasts cannot be read ({cause})");
        link.status.note_problem(Source::Stickies, Some(problem));
    })?;
    let mut inbox = Inbox::open(link, &name, &reader.name, ConsumerLimits::of(&reader), Source::Stickies).await?;
    let replay_until = *initial_revision.get_or_insert(bucket.cached_info().state.last_sequence);
    let (mut is_at_end, mut was_at_end, mut deliveries) = (reader.num_pending == 0, false, 0);
    let mut deferred = HashMap::new();
    let mut ticks = interval(RETRY_AFTER);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let connection = link.connection();
    while link.connection() == connection {
        if is_at_end && !std::mem::replace(&mut was_at_end, true) {
            // Catch-up is complete. The stream delivers all later entries, even if the bucket's revisions go back.
            *initial_revision = Some(0);
            finish_reading(link);
        }
        inbox.pull(link, usize::MAX, false).await;
        tokio::select! {
            event = inbox.next(link) => match event {
                Some(Event::Message(receipt, message)) => {
                    deliveries += 1;
                    if receipt.consumer_sequence != deliveries {
                        return Err("an entry was lost in transit".into());
                    }
                    is_at_end |= receipt.remaining == 0;
                    let entry = Entry::new(receipt.key, message);
                    deferred.remove(&entry.key);
                    if !apply_entry(host, link, &entry, replay_until) {
                        deferred.insert(entry.key.clone(), entry);
                    }
                }
                Some(Event::Idle) => is_at_end = true,
                Some(Event::Ended) => {}
                Some(Event::Gone) | None => break,
            },
            _ = ticks.tick() => {
                inbox.tick(link)?;
                deferred.retain(|_, entry| !apply_entry(host, link, entry, replay_until));
            }
        }
    }
    Ok(())
}

fn finish_reading(link: &NatsLink) {
    let lost = link.sticky_table.lock().observe_end();
    if lost > 0 {
        tracing::warn!(
            target: LOG,
            "the NATS server has lost the latest change of {}, as after a restore or a power cut; \
             each running node writes its own changes back",
            count(lost, "sticky broadcast")
        );
    }
}

/// Applies one entry of the bucket. Returns false if the entry must wait for this node's own write to the same key.
fn apply_entry(host: &WeakHost, link: &NatsLink, entry: &Entry, replay_until: u64) -> bool {
    let Some(host) = host.upgrade() else { return true };
    let message = entry.value.as_deref().map(Message::decode).transpose();
    {
        let mut table = link.sticky_table.lock();
        let is_own = match &message {
            Ok(Some(message)) => message.node == link.config.node,
            Ok(None) => table.get(&entry.key).is_some_and(StickyState::is_own_removal),
            Err(_) => false,
        };
        table.observe_entry(&entry.key, entry.stored, is_own);
    }
    let message = match message {
        Ok(message) => message,
        Err(cause) => {
            tracing::warn!(target: LOG, "a sticky broadcast in the bucket was ignored: {cause}");
            return true;
        }
    };
    let node = message.as_ref().map(|message| message.node.clone());
    let applied = host.with_bridge_view(|view| {
        let mut table = link.sticky_table.lock();
        if table.get(&entry.key).is_some_and(|state| state.pending_writes > 0) {
            return Ok(false);
        }
        match message {
            Some(message) => apply_put(view, &mut table, link, entry, message, entry.stored.sequence <= replay_until)?,
            None => apply_removal(view, &mut table, entry),
        }
        Ok(true)
    });
    applied.unwrap_or_else(|rejection: Rejection| {
        tracing::warn!(
            target: LOG,
            node,
            "a sticky broadcast in the bucket was rejected as {}: {}",
            rejection.reason,
            rejection.advice()
        );
        true
    })
}

fn apply_put(
    view: &mut BridgeView<'_>,
    table: &mut StickyTable,
    link: &NatsLink,
    entry: &Entry,
    mut message: Message,
    catch_up: bool,
) -> Result<(), Rejection> {
    let is_own = message.node == link.config.node;
    let actions = if is_own { &link.config.export } else { &link.config.import };
    let state = table.get(&entry.key);
    if !is_listed(actions, message.intent.action())
        || state.is_some_and(|state| state.revision >= entry.stored.sequence)
    {
        return Ok(());
    }
    // This entry is one of this node's own writes, which succeeded although it was never confirmed.
    if is_own && message.id.starts_with(&link.run_id) && state.is_some_and(|state| state.own.is_some()) {
        table.advance(&entry.key, entry.stored.sequence);
        return Ok(());
    }
    let own = entry.value.as_ref().filter(|_| is_own).map(|value| LocalChange::Restored(value.to_vec().into()));
    let state = StickyState::new(&message.intent, message.user, entry.stored, own);
    let author = message.author.take();
    view.adopt_sticky(message.into_broadcast(), author, catch_up)?;
    table.replace(&entry.key, state);
    Ok(())
}

fn apply_removal(view: &mut BridgeView<'_>, table: &mut StickyTable, entry: &Entry) {
    let Some(state) = table.get(&entry.key) else { return };
    let is_echo = state.revision == entry.stored.sequence;
    if state.revision > entry.stored.sequence || is_echo && table.is_unsaved(&entry.key) {
        return;
    }
    if is_echo {
        return table.keep_removal(&entry.key, entry.stored.sequence);
    }
    view.forget_sticky(&state.intent, state.users);
    table.remove(&entry.key);
}
