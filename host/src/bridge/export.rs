//! Publishes in the order of sending, and tells each sender whether the server stored its broadcast.

use std::sync::Arc;
use std::time::Instant;

use async_nats::HeaderMap;
use async_nats::jetstream::context::PublishAckFuture;
use bytes::Bytes;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::mpsc;

use super::link::{NatsError, NatsLink};
use super::wire::{Message, sticky_key};
use super::{PATIENCE, RETRY_AFTER};
use crate::catalog::Envelope;
use crate::dispatch::Outgoing;
use crate::host::WeakHost;

const MOST_UNCONFIRMED: usize = 1024;

pub(super) async fn run(host: WeakHost, link: Arc<NatsLink>, mut backlog: mpsc::Receiver<Outgoing>) {
    let Some(run_id) = host.upgrade().map(|host| host.run_id().to_owned()) else { return };
    let mut unconfirmed = FuturesUnordered::new();
    // When the stream was last found missing, or may never have been made.
    let mut doubted = (!link.is_connected()).then(Instant::now);
    loop {
        tokio::select! {
            biased;
            Some(first) = unconfirmed.next() => {
                let mut outcomes: Vec<(_, Result<(), NatsError>)> = vec![first];
                outcomes.extend(std::iter::from_fn(|| unconfirmed.next().now_or_never().flatten()));
                let first_failure = outcomes.iter().find_map(|(_, outcome)| outcome.as_ref().err());
                if doubted.is_none() && let Some(cause) = first_failure {
                    tracing::warn!(target: "wasmcast::bridge", "a broadcast was not stored: {cause}");
                    doubted = Some(Instant::now());
                }
                let Some(host) = host.upgrade() else { return };
                let stored = outcomes.into_iter().filter_map(|(flight, outcome)| Some((flight?, outcome.is_ok())));
                host.confirm_exports(stored);
            }
            outgoing = backlog.recv(), if unconfirmed.len() < MOST_UNCONFIRMED => {
                let Some(outgoing) = outgoing else { return };
                if link.is_connected() && doubted.is_some_and(|since| since.elapsed() > RETRY_AFTER) {
                    doubted = link.set_up(false).await.is_err().then(Instant::now);
                }
                let published = tokio::time::timeout(PATIENCE, publish(&link, &run_id, &outgoing)).await;
                let published = published.unwrap_or_else(|late| Err(late.into()));
                unconfirmed.push(confirm(published).map(move |outcome| (outgoing.flight(), outcome)));
            }
        }
    }
}

async fn confirm(published: Result<[Option<PublishAckFuture>; 2], NatsError>) -> Result<(), NatsError> {
    for confirmation in published?.into_iter().flatten() {
        confirmation.await?;
    }
    Ok(())
}

/// The bucket is written by its subject, as its own client does, so that a write need not wait for the one before.
async fn publish(
    link: &NatsLink,
    run_id: &str,
    outgoing: &Outgoing,
) -> Result<[Option<PublishAckFuture>; 2], NatsError> {
    let bucket_subject = |envelope: &Envelope| format!("$KV.{}.{}", link.bucket_name(), sticky_key(envelope));
    let (number, envelope) = match outgoing {
        Outgoing::Broadcast(_, number, envelope) => (number, envelope),
        // The client keeps it until the server is back.
        Outgoing::Removal(envelope) => {
            let mut headers = HeaderMap::new();
            headers.insert("KV-Operation", "DEL");
            return Ok([
                Some(link.jetstream.publish_with_headers(bucket_subject(envelope), headers, Bytes::new()).await?),
                None,
            ]);
        }
    };
    if !link.is_connected() {
        return Err("NATS is unreachable".into());
    }
    let payload = Bytes::from(serde_json::to_vec(&Message::new(format!("{run_id}-{number}"), &link.config, envelope))?);
    if payload.len() > link.client.max_payload() {
        return Err(format!("at {} bytes it is past the server's `max_payload`", payload.len()).into());
    }
    let kept = match envelope.broadcast.sticky {
        true => Some(link.jetstream.publish(bucket_subject(envelope), payload.clone()).await?),
        false => None,
    };
    Ok([kept, Some(link.jetstream.publish(link.subject(&link.config.node), payload).await?)])
}
