//! Pulls from the consumer. The client's own stream prefetches, and what lies there unread comes again.

use std::time::Duration;

use async_nats::jetstream::AckKind;
use async_nats::{Message, StatusCode, Subject, Subscriber};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::RETRY_AFTER;
use super::link::{NatsError, NatsLink};

const BATCH: usize = 256;
const EXPIRY: Duration = Duration::from_secs(2);
/// A pull of which nothing is heard for this long is lost, since even its expiry is told.
const LONGEST_SILENCE: Duration = Duration::from_secs(3);

/// Names a stored message. The time tells it from one with the same number in a stream that was made anew.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Stamp {
    pub sequence: u64,
    pub time: u64,
}

/// One coming of a message, and the way to answer it.
pub(super) struct Receipt {
    pub stamp: Stamp,
    /// How often it has come, to any node of the consumer.
    pub tries: u64,
    /// Its number among all that the consumer has sent.
    pub turn: u64,
    reply: Subject,
}

impl Receipt {
    /// The subject is `$JS.ACK.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.TRIES.SEQUENCE.TURN.TIME.…`.
    fn parse(reply: Subject) -> Option<Self> {
        let has_domain = reply.bytes().filter(|byte| *byte == b'.').count() > 8;
        let mut numbers = reply.strip_prefix("$JS.ACK.")?.split('.').skip(if has_domain { 4 } else { 2 });
        let mut next = || numbers.next()?.parse().ok();
        let [tries, sequence, turn, time] = [next()?, next()?, next()?, next()?];
        Some(Self { stamp: Stamp { sequence, time }, tries, turn, reply })
    }

    pub(super) async fn answer(&self, link: &NatsLink, answer: AckKind) {
        link.client.publish(self.reply.clone(), answer.into()).await.ok();
    }
}

pub(super) struct Inbox {
    subscriber: Subscriber,
    address: Subject,
    consumer: Subject,
    /// Messages that were asked for and have not come.
    asked: usize,
    silence: Duration,
    connection: Option<u64>,
    /// No pull goes out until the next tick.
    is_paused: bool,
}

impl Inbox {
    pub(super) async fn open(link: &NatsLink) -> Result<Self, NatsError> {
        let address = Subject::from(link.client.new_inbox());
        Ok(Self {
            subscriber: link.client.subscribe(address.clone()).await?,
            address,
            consumer: format!("$JS.API.CONSUMER.MSG.NEXT.{}.{}", link.namespace(), link.consumer_name()).into(),
            asked: 0,
            silence: Duration::ZERO,
            connection: link.connection(),
            is_paused: false,
        })
    }

    /// Has at most `room` messages on their way, in two pulls if it can, so that none waits for a round trip.
    pub(super) async fn ask(&mut self, link: &NatsLink, room: usize) {
        let batch = room.saturating_sub(self.asked).min(BATCH);
        let is_due = if self.asked == 0 { batch > 0 } else { batch == BATCH && self.asked <= BATCH };
        if !is_due || self.is_paused || !link.is_connected() {
            return;
        }
        let pull = json!({ "batch": batch, "expires": EXPIRY.as_nanos() as u64 }).to_string();
        link.client.publish_with_reply(self.consumer.clone(), self.address.clone(), pull.into()).await.ok();
        self.asked += batch;
        self.silence = Duration::ZERO;
    }

    pub(super) async fn next(&mut self) -> Option<Message> {
        self.subscriber.next().await
    }

    /// Takes account of what came. There is no receipt for the server's word about a pull.
    pub(super) fn receipt(&mut self, link: &NatsLink, message: &mut Message) -> Option<Receipt> {
        self.silence = Duration::ZERO;
        match message.status {
            None | Some(StatusCode::OK) => {
                self.asked = self.asked.saturating_sub(1);
                return Receipt::parse(message.reply.take()?);
            }
            Some(StatusCode::TIMEOUT) => {
                let unsent = message.headers.as_ref().and_then(|headers| headers.get("Nats-Pending-Messages"));
                let unsent = unsent.and_then(|number| number.as_str().parse().ok());
                self.asked = self.asked.saturating_sub(unsent.unwrap_or(BATCH));
            }
            Some(_) => {
                self.asked = 0;
                self.is_paused = true;
                link.doubt.notify_one();
            }
        }
        None
    }

    /// To be called every [`RETRY_AFTER`].
    pub(super) fn tick(&mut self, link: &NatsLink) {
        self.is_paused = false;
        self.silence += RETRY_AFTER;
        let before = std::mem::replace(&mut self.connection, link.connection());
        if self.silence > LONGEST_SILENCE || before != self.connection {
            self.asked = 0;
        }
    }

    /// What is on its way still comes, and nothing after that.
    pub(super) async fn close(&mut self) {
        self.subscriber.drain().await.ok();
    }
}
