//! Stores a node's pending redeliveries on the server at shutdown, and loads them at the next start. They are not
//! stored locally, because the next run may use another disk.

use std::collections::BTreeMap;

use super::redelivery::Redelivery;
use crate::bridge::link::{NatsError, NatsLink};
use crate::bridge::receipt::MessageKey;

/// The suffix of the bucket's name.
const BUCKET: &str = "notes";

/// The stored form. Most messages have the same redelivery state, so each state is written once, with its messages.
type StoredRedeliveries = Vec<(Redelivery, Vec<MessageKey>)>;

fn subject(link: &NatsLink) -> String {
    format!("$KV.{}.{}", link.bucket_name(BUCKET), link.config.node)
}

pub(in crate::bridge) async fn save(link: &NatsLink) -> Result<(), NatsError> {
    let redeliveries = std::mem::take(&mut link.position.lock().redeliveries);
    if redeliveries.is_empty() {
        return Ok(());
    }
    if !link.is_connected() {
        return Err("NATS is unreachable".into());
    }
    let mut grouped = BTreeMap::<_, Vec<_>>::new();
    for (key, redelivery) in redeliveries {
        grouped.entry(redelivery.for_next_run()).or_default().push(key);
    }
    let payload = serde_json::to_vec(&StoredRedeliveries::from_iter(grouped))?;
    link.bucket(BUCKET).await?;
    let _upload = link.liveness.upload(payload.len());
    link.request(async { link.jetstream.publish(subject(link), payload.into()).await?.await }).await??;
    Ok(())
}

/// Loads the redeliveries that the previous run stored. Also fails if it stored none.
pub(in crate::bridge) async fn load(link: &NatsLink) -> Result<(), NatsError> {
    let bucket = link.request(link.jetstream.get_stream(format!("KV_{}", link.bucket_name(BUCKET)))).await??;
    let stored = link.request(bucket.get_last_raw_message_by_subject(&subject(link))).await??;
    let groups: StoredRedeliveries = serde_json::from_slice(&stored.payload)?;
    let mut position = link.position.lock();
    let floor = position.floor().unwrap_or(0);
    for (redelivery, keys) in groups {
        let open = keys.into_iter().filter(|key| key.sequence > floor);
        position.redeliveries.extend(open.map(|key| (key, redelivery.clone())));
    }
    Ok(())
}
