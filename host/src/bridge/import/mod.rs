//! Delivers the broadcasts that other nodes sent. A message is acknowledged once every receiver has had its attempt.
//! Otherwise it is returned for redelivery (NAK).

pub(super) mod consumer;
pub(super) mod inbox;
pub(super) mod position;
pub(super) mod pull_size;
pub(super) mod redelivery;
pub(super) mod redelivery_store;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::AckKind;
use foldhash::HashMap;
use futures_util::StreamExt;
use futures_util::future::{Join, Ready, join, ready};
use futures_util::stream::FuturesUnordered;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval, sleep};

use self::inbox::{Event, Inbox};
use self::redelivery::{MAX_TRIES, Redelivery};
use super::link::NatsLink;
use super::liveness::Upload;
use super::receipt::{MessageKey, Receipt};
use super::status::Source;
use super::wire::Message;
use super::{LOG, RETRY_AFTER, Stage};
use crate::host::{Pending, WeakHost};
use crate::package::bridge_node;
use crate::policy::is_listed;
use crate::report::{Rejection, refuse_if};
use crate::text::{clip, escape, first_few};
use crate::{Broadcast, Failure, Refusal, Report, State};

/// The maximum number of messages that a node handles concurrently. This is also how far one receiver can fall behind
/// before the others have to wait for it.
const MAX_IN_FLIGHT: usize = 1024;
/// The bytes of progress reports that may be in transit. On a slow uplink, further reports would only queue up.
const MAX_PROGRESS_BYTES: usize = 128 << 10;

struct Unacknowledged {
    receipt: Receipt,
    epoch: u32,
    redelivery: Option<Redelivery>,
}

struct Importer {
    host: WeakHost,
    link: Arc<NatsLink>,
    stage: watch::Receiver<Stage>,
    /// Every message that has arrived and is not yet acknowledged. Each is in either `waiting` or `in_flight`.
    unacknowledged: HashMap<MessageKey, Unacknowledged>,
    /// The broadcasts, with their ids, that wait until their sender is within its limits again.
    waiting: VecDeque<(MessageKey, String, Broadcast)>,
    in_flight: FuturesUnordered<Join<Ready<MessageKey>, Pending>>,
    /// The rounds of progress reports that may not have reached the server yet, with the time that each was sent.
    progress_rounds: VecDeque<(Instant, Upload)>,
}

pub(super) async fn run(host: WeakHost, link: Arc<NatsLink>, mut stage: watch::Receiver<Stage>) {
    let inbox = tokio::select! {
        inbox = open(&host, &link) => inbox,
        _ = stage.changed() => None,
    };
    let Some(inbox) = inbox else { return };
    let mut importer = Importer {
        host,
        link,
        stage,
        unacknowledged: HashMap::default(),
        waiting: VecDeque::new(),
        in_flight: FuturesUnordered::new(),
        progress_rounds: VecDeque::new(),
    };
    importer.run(inbox).await;
    if let Err(cause) = redelivery_store::save(&importer.link).await {
        tracing::warn!(
            target: LOG,
            "the redelivery state could not be saved, so receivers may receive some broadcasts twice: {cause}"
        );
    }
}

async fn open(host: &WeakHost, link: &NatsLink) -> Option<Inbox> {
    // Sends are rejected before boot, so leave the messages on the server until then.
    host.booted().await;
    let limits = loop {
        if let Some(limits) = *link.consumer_limits.lock() {
            break limits;
        }
        sleep(RETRY_AFTER).await;
    };
    if let Err(cause) = redelivery_store::load(link).await {
        tracing::debug!(target: LOG, "no redelivery state was loaded from the previous run: {cause}");
    }
    Inbox::open(link, link.namespace(), &link.consumer_name(), limits, Source::Import).await.ok()
}

/// Decodes a message into its id and its broadcast. If this node should not deliver the message, the error is the
/// acknowledgement to send.
fn read(link: &NatsLink, received: &async_nats::Message) -> Result<(String, Broadcast), AckKind> {
    // The subject identifies the sending node, because the server's permissions can tie a subject to a node's
    // credentials.
    let node = received.subject.rsplit('.').next().unwrap_or_default();
    if node == link.config.node {
        return Err(AckKind::Ack);
    }
    let check_node = |message: Message| {
        if message.node == node {
            Ok(message)
        } else {
            Err("the message's `node` does not match the subject that it was published on".into())
        }
    };
    let mut message = Message::decode(&received.payload).and_then(check_node).map_err(|cause| {
        tracing::warn!(target: LOG, node = %escape(node), "a message from another node was dropped: {cause}");
        AckKind::Term
    })?;
    // A broadcast from this node's own group was already delivered on the node that sent it.
    let from_own_group = message.group.is_some() && message.group == link.config.group;
    if from_own_group || !is_listed(&link.config.import, message.intent.action()) {
        return Err(AckKind::Ack);
    }
    Ok((std::mem::take(&mut message.id), message.into_broadcast()))
}

impl Importer {
    async fn run(&mut self, mut inbox: Inbox) {
        let mut ticks = interval(RETRY_AFTER);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut last_progress = Instant::now();
        let mut stage = Stage::Running;
        while stage < Stage::Closed || !self.unacknowledged.is_empty() {
            tokio::select! {
                biased;
                _ = ticks.tick() => {
                    let Some(limits) = *self.link.consumer_limits.lock() else { continue };
                    inbox.set_limits(limits);
                    // A lost request is simply repeated.
                    inbox.tick(&self.link).ok();
                    if last_progress.elapsed() > limits.ack_wait / 4 && self.link.is_connected() {
                        last_progress = Instant::now();
                        self.report_progress().await;
                    }
                }
                Some((key, report)) = self.in_flight.next() => self.finish(key, &report).await,
                Ok(()) = self.stage.changed() => {
                    if std::mem::replace(&mut stage, *self.stage.borrow()) == Stage::Running {
                        inbox.close().await;
                    }
                }
                Some(event) = inbox.next(&self.link) => {
                    if let Event::Message(receipt, message) = event {
                        self.receive(receipt, message).await;
                    }
                }
            }
            self.deliver_waiting().await;
            if stage == Stage::Running && self.waiting.is_empty() {
                let expects_redelivery = !self.link.position.lock().redeliveries.is_empty();
                inbox
                    .pull(&self.link, MAX_IN_FLIGHT.saturating_sub(self.unacknowledged.len()), expects_redelivery)
                    .await;
            }
        }
    }

    /// Tells the server that the unacknowledged messages are still in progress, so that it does not redeliver them.
    async fn report_progress(&mut self) {
        self.progress_rounds.retain(|(sent, _)| !self.link.liveness.was_answered_after(*sent));
        let in_transit: usize = self.progress_rounds.iter().map(|(_, upload)| upload.size).sum();
        if self.unacknowledged.is_empty() || in_transit >= MAX_PROGRESS_BYTES {
            return;
        }
        let upload = self.link.liveness.upload(self.unacknowledged.values().map(|it| it.receipt.ack_size()).sum());
        for entry in self.unacknowledged.values() {
            entry.receipt.send_ack(&self.link, AckKind::Progress).await;
        }
        self.progress_rounds.push_back((Instant::now(), upload));
    }

    async fn receive(&mut self, receipt: Receipt, message: async_nats::Message) {
        let key = receipt.key;
        let (is_done, epoch, redelivery) = {
            let mut position = self.link.position.lock();
            (position.observe_message(&receipt), position.epoch(), position.redeliveries.remove(&key))
        };
        if is_done {
            return receipt.send_ack(&self.link, AckKind::Ack).await;
        }
        // The server redelivered a message that is still in progress, because it restarted or missed a progress report.
        if let Some(entry) = self.unacknowledged.get_mut(&key) {
            entry.receipt = receipt;
            entry.epoch = epoch;
            return;
        }
        let entry = Unacknowledged { receipt, epoch, redelivery };
        match read(&self.link, &message) {
            Ok((id, broadcast)) => {
                self.unacknowledged.insert(key, entry);
                self.waiting.push_back((key, id, broadcast));
            }
            Err(ack) => entry.send_ack(&self.link, ack).await,
        }
    }

    async fn deliver_waiting(&mut self) {
        while let Some((key, id, broadcast)) = self.waiting.pop_front() {
            match self.send(key, &id, broadcast.clone()) {
                Ok(Ok(report)) => self.finish(key, &report).await,
                Ok(Err(pending)) => self.in_flight.push(join(ready(key), pending)),
                Err(Rejection { reason: Refusal::Quota, .. }) if !self.in_flight.is_empty() => {
                    return self.waiting.push_front((key, id, broadcast));
                }
                Err(rejection) => self.refuse(key, &broadcast, rejection).await,
            }
        }
    }

    fn send(&self, key: MessageKey, id: &str, broadcast: Broadcast) -> Result<Result<Report, Pending>, Rejection> {
        let again = self.unacknowledged.get(&key).filter(|entry| entry.receipt.tries > 1 || entry.redelivery.is_some());
        let repeat =
            again.map(|entry| entry.redelivery.as_ref().map(|redelivery| redelivery.had.clone()).unwrap_or_default());
        self.host.upgrade().ok_or(Refusal::ShuttingDown)?.send_remote(|view, ticket| {
            // Checked under the host's lock, because the application's receivers may be removed right after the stage
            // changes.
            refuse_if(self.is_stopping(), Refusal::ShuttingDown)?;
            view.send(broadcast, id, repeat, ticket)
        })
    }

    fn is_stopping(&self) -> bool {
        *self.stage.borrow() > Stage::Running
    }

    async fn refuse(&mut self, key: MessageKey, broadcast: &Broadcast, rejection: Rejection) {
        let refusal = rejection.reason;
        let Some(entry) = self.unacknowledged.remove(&key) else { return };
        let ack = match refusal {
            Refusal::ShuttingDown => AckKind::Nak(Some(RETRY_AFTER)),
            // No imported broadcast is in flight to free the quota, so waiting here might never end.
            Refusal::Quota if entry.receipt.tries < MAX_TRIES => AckKind::Nak(Some(self.delay(&entry))),
            _ => {
                let sender = broadcast.origin.as_ref().map_or("", |origin| &origin.package);
                let node = bridge_node(sender);
                let action = escape(&clip(broadcast.intent.action(), 256)).into_owned();
                let advice = rejection.advice();
                tracing::warn!(
                    target: LOG,
                    node,
                    action,
                    "a broadcast from another node was rejected as {refusal}: {advice}"
                );
                AckKind::Ack
            }
        };
        entry.send_ack(&self.link, ack).await;
    }

    async fn finish(&mut self, key: MessageKey, report: &Report) {
        let Some(mut entry) = self.unacknowledged.remove(&key) else { return };
        entry.redelivery = Redelivery::after(entry.redelivery, report);
        let Some(redelivery) = &entry.redelivery else { return entry.send_ack(&self.link, AckKind::Ack).await };
        // A message that brings the application down every time must not cause the messages behind it to be dropped.
        // During a shutdown, only a message that was being delivered can therefore be dropped.
        let was_running = report.deliveries().iter().any(|it| it.state() == State::Failed(Failure::Killed));
        let is_blameless = self.is_stopping() && !was_running;
        let ack = if entry.receipt.tries < MAX_TRIES || is_blameless {
            AckKind::Nak(Some(self.delay(&entry)))
        } else {
            let action = escape(&clip(report.intent().action(), 256)).into_owned();
            let owed: Vec<_> = redelivery.owed.iter().map(|name| escape(name).into_owned()).collect();
            tracing::warn!(
                target: LOG,
                action,
                "a broadcast was dropped after {MAX_TRIES} delivery attempts; it never reached {}",
                first_few(&owed, 8)
            );
            self.link.status.given_up.increment(1);
            AckKind::Term
        };
        entry.send_ack(&self.link, ack).await;
    }

    fn delay(&self, entry: &Unacknowledged) -> Duration {
        // During a shutdown, the next run or another node of the group can take the message immediately.
        let Some(host) = self.host.upgrade().filter(|_| !self.is_stopping()) else { return RETRY_AFTER };
        entry.redelivery.as_ref().unwrap_or(&Redelivery::default()).delay(entry.receipt.tries, &host.policy())
    }
}

impl Unacknowledged {
    async fn send_ack(self, link: &NatsLink, ack: AckKind) {
        {
            let mut position = link.position.lock();
            if matches!(ack, AckKind::Nak(_)) {
                position.redeliveries.extend(self.redelivery.map(|redelivery| (self.receipt.key, redelivery)));
                link.status.naks.increment(1);
            } else {
                position.finish(self.receipt.key, self.epoch);
            }
            if position.epoch() != self.epoch {
                return;
            }
        }
        self.receipt.send_ack(link, ack).await;
    }
}
