//! What the server says about a message that it delivers, and how the message is acknowledged.

use async_nats::Subject;
use async_nats::jetstream::AckKind;
use serde::{Deserialize, Serialize};

use super::link::NatsLink;

/// Identifies a stored message. The time distinguishes it from a message with the same sequence number in a recreated
/// stream.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct MessageKey {
    pub sequence: u64,
    pub time: u64,
}

/// One delivery of a message by the server, with the subject to acknowledge it on.
pub(super) struct Receipt {
    pub key: MessageKey,
    /// The number of times that the message has been delivered, to any node that shares the consumer.
    pub tries: u64,
    /// The number of this delivery among all deliveries by the consumer.
    pub consumer_sequence: u64,
    /// The number of messages that the consumer had yet to deliver after this one.
    pub remaining: u64,
    reply: Subject,
}

impl Receipt {
    /// Parses a reply subject, which has the form
    /// `$JS.ACK.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.TRIES.SEQUENCE.CONSUMER_SEQUENCE.TIME.REMAINING.…`.
    pub(super) fn parse(reply: Subject) -> Option<Self> {
        let has_domain = reply.bytes().filter(|byte| *byte == b'.').count() > 8;
        let mut numbers = reply.strip_prefix("$JS.ACK.")?.split('.').skip(if has_domain { 4 } else { 2 });
        let mut next = || numbers.next()?.parse().ok();
        let [tries, sequence, consumer_sequence, time, remaining] = [next()?, next()?, next()?, next()?, next()?];
        Some(Self { key: MessageKey { sequence, time }, tries, consumer_sequence, remaining, reply })
    }

    /// Returns the approximate number of bytes that an acknowledgement takes on the link.
    pub(super) fn ack_size(&self) -> usize {
        self.reply.len() + "PUB  4\r\n+WPI\r\n".len()
    }

    pub(super) async fn send_ack(&self, link: &NatsLink, ack: AckKind) {
        link.client.publish(self.reply.clone(), ack.into()).await.ok();
    }
}
