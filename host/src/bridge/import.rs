//! Delivers what other nodes sent, and acknowledges each message once its local deliveries have ended.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::{self, AckKind};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::watch;

use super::RETRY_AFTER;
use super::link::{ACK_WAIT, NatsError, NatsLink};
use super::wire::Message;
use crate::host::{Host, Pending, WeakHost};
use crate::policy::is_listed;
use crate::text::{clip, escape};
use crate::{Refusal, Report};

pub(super) async fn run(host: WeakHost, link: Arc<NatsLink>, mut closing: watch::Receiver<bool>) {
    let mut in_flight = FuturesUnordered::new();
    let mut messages: Option<jetstream::consumer::pull::Stream> = None;
    let mut subscription = Box::pin(subscribe(&host, &link, Duration::ZERO));
    loop {
        tokio::select! {
            biased;
            Some(()) = in_flight.next() => {}
            _ = closing.changed() => break,
            subscribed = &mut subscription, if messages.is_none() => messages = Some(subscribed),
            next = async { messages.as_mut()?.next().await }, if messages.is_some() && in_flight.len() < link.most_in_flight => {
                let (Some(Ok(message)), Some(live)) = (next, host.upgrade()) else {
                    messages = None;
                    subscription = Box::pin(subscribe(&host, &link, RETRY_AFTER));
                    continue;
                };
                match deliver(&live, &link, &message) {
                    Ok(answer) => {
                        message.ack_with(answer).await.ok();
                    }
                    Err(pending) => in_flight.push(acknowledge_later(message, pending)),
                }
            }
        }
    }
    while in_flight.next().await.is_some() {}
}

async fn subscribe(host: &WeakHost, link: &NatsLink, delay: Duration) -> jetstream::consumer::pull::Stream {
    tokio::time::sleep(delay).await;
    // Before boot a send would be rejected, so what others sent stays with the server.
    host.booted().await;
    loop {
        let attempt = async {
            let consumer = link.consumer().await?;
            let pulls = consumer
                .stream()
                .max_messages_per_batch(link.most_in_flight)
                .expires(ACK_WAIT)
                .heartbeat(Duration::from_secs(2));
            Ok::<_, NatsError>(pulls.messages().await?)
        };
        if link.is_connected() {
            match attempt.await {
                Ok(messages) => return messages,
                Err(cause) => tracing::debug!(target: "wasmcast::bridge", "cannot consume yet: {cause}"),
            }
        }
        tokio::time::sleep(RETRY_AFTER).await;
    }
}

/// The answer for the server, or the deliveries that it has to wait for.
fn deliver(host: &Host, link: &NatsLink, received: &jetstream::Message) -> Result<AckKind, Pending> {
    // The subject counts, since the server's permissions can tie that to a node's credentials.
    let node = received.subject.rsplit('.').next().unwrap_or_default();
    if node == link.config.node {
        return Ok(AckKind::Ack);
    }
    let own_claim =
        |message: Message| if message.node == node { Ok(message) } else { Err("it claims another node's name".into()) };
    let mut message = match Message::decode(&received.payload).and_then(own_claim) {
        Ok(message) => message,
        Err(cause) => {
            tracing::warn!(target: "wasmcast::bridge", node = %escape(node), "a message was dropped: {cause}");
            return Ok(AckKind::Term);
        }
    };
    // A group has had a broadcast that one of its own nodes sent and delivered.
    let from_own_group = message.group.is_some() && message.group == link.config.group;
    if from_own_group || !is_listed(&link.config.import, message.intent.action()) {
        return Ok(AckKind::Ack);
    }
    let id = std::mem::take(&mut message.id);
    let intent = message.intent.clone();
    match host.send_remote(message.into_broadcast(), &id) {
        Ok(report) => report.map(|report| answer(&report)),
        Err(Refusal::Quota | Refusal::ShuttingDown) => Ok(AckKind::Nak(Some(RETRY_AFTER))),
        Err(refusal) => {
            let action = escape(&clip(intent.action(), 256)).into_owned();
            tracing::warn!(target: "wasmcast::bridge", node, action, "a broadcast was rejected as {refusal}: {}", refusal.advice());
            Ok(AckKind::Ack)
        }
    }
}

fn answer(report: &Report) -> AckKind {
    if report.was_cut_short() { AckKind::Nak(None) } else { AckKind::Ack }
}

async fn acknowledge_later(message: jetstream::Message, mut pending: Pending) {
    let report = loop {
        match tokio::time::timeout(ACK_WAIT / 3, &mut pending).await {
            Ok(report) => break report,
            Err(_) => {
                message.ack_with(AckKind::Progress).await.ok();
            }
        }
    };
    message.ack_with(answer(&report)).await.ok();
}
