//! Tracks this node's position in the stream: which messages are finished, awaiting redelivery, or lost.
//!
//! A server that is restored from an older copy gives new messages the sequences of those that it has lost. So a
//! sequence identifies a message only together with the time at which the server stored it.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_nats::jetstream::consumer::{self, DeliverPolicy};
use async_nats::jetstream::stream;

use super::consumer::MAX_UNACKNOWLEDGED;
use super::redelivery::Redelivery;
use crate::bridge::receipt::{MessageKey, Receipt};

#[derive(Default)]
pub(in crate::bridge) struct Position {
    stream_created: Option<SystemTime>,
    /// The stream's last sequence, as of the last check of the server.
    stream_end: u64,
    /// Incremented when the stream's sequence goes back. An acknowledgement from an earlier epoch could apply to the
    /// wrong message.
    epoch: u32,
    /// The sequence up to which every message was acknowledged, as of the last check of the server.
    floor: Option<u64>,
    /// The server's time up to which every message was acknowledged. Unlike `floor`, this holds after a restore.
    floor_time: Option<u64>,
    /// The message whose time becomes `floor_time` once the floor has passed it.
    next_floor: Option<MessageKey>,
    done: Sequences,
    /// What `done` was when the stream went back, and the time of the latest message that it applies to.
    done_earlier: (Sequences, u64),
    /// Whether the stream has gone back since the monitor last asked.
    is_rewound: bool,
    /// The highest sequence and the latest time of any message received.
    newest: MessageKey,
    /// The last consumer sequence seen, and the highest stream sequence that the consumer had delivered by then.
    sent: Option<(u64, u64)>,
    /// Losses up to this sequence have been counted.
    counted: u64,
    lost: u64,
    /// The messages that were returned for redelivery (NAK).
    pub redeliveries: BTreeMap<MessageKey, Redelivery>,
}

/// The ranges of sequences that this node has finished, as a map from first to last.
#[derive(Default)]
struct Sequences(BTreeMap<u64, u64>);

impl Sequences {
    fn contains(&self, sequence: u64) -> bool {
        self.0.range(..=sequence).next_back().is_some_and(|(_, last)| sequence <= *last)
    }

    /// Removes the sequences after `end`.
    fn truncate(&mut self, end: u64) {
        self.0.retain(|first, last| {
            *last = end.min(*last);
            *first <= end
        });
    }

    fn insert(&mut self, sequence: u64) {
        let last = self.0.remove(&(sequence + 1)).unwrap_or(sequence);
        match self.0.range_mut(..=sequence).next_back() {
            Some((_, end)) if *end + 1 >= sequence => *end = last.max(*end),
            _ => {
                self.0.insert(sequence, last);
            }
        }
        // Bound the map, because in a group other nodes acknowledge the messages in the gaps.
        if self.0.len() > 2 * MAX_UNACKNOWLEDGED {
            self.0.pop_first();
        }
    }
}

fn nanos(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |time| time.as_nanos() as u64)
}

/// Returns a time that is before every future message of the stream, and not before any present one.
fn end_time(stream: &stream::Info) -> u64 {
    nanos(if stream.state.messages == 0 { stream.created } else { stream.state.last_timestamp }.into())
}

impl Position {
    pub(in crate::bridge) fn epoch(&self) -> u32 {
        self.epoch
    }

    /// Returns the acknowledgement floor, or `None` until the consumer has been seen.
    pub(in crate::bridge) fn floor(&self) -> Option<u64> {
        self.floor
    }

    pub(in crate::bridge) fn take_lost(&mut self) -> u64 {
        std::mem::take(&mut self.lost)
    }

    pub(in crate::bridge) fn take_rewound(&mut self) -> bool {
        std::mem::take(&mut self.is_rewound)
    }

    /// Forgets what depends on sequences, because those after `end` now belong to other messages.
    fn rewind(&mut self, end: u64) {
        // One restore may be noticed more than once.
        if self.newest.time > self.done_earlier.1 {
            self.done_earlier = (std::mem::take(&mut self.done), self.newest.time);
        }
        // The time alone cannot tell new messages from lost ones if the server's clock went back too.
        self.done_earlier.0.truncate(end);
        self.newest = MessageKey::default();
        self.epoch += 1;
        self.floor = Some(0);
        self.next_floor = None;
        self.sent = None;
        self.stream_end = end;
        self.counted = end;
        self.is_rewound = true;
    }

    fn done_at(&mut self, time: u64) -> &mut Sequences {
        if time <= self.done_earlier.1 { &mut self.done_earlier.0 } else { &mut self.done }
    }

    fn count_lost(&mut self, after: u64, before: u64) {
        let lost = before.saturating_sub(after.max(self.counted) + 1);
        if lost > 0 {
            self.lost += lost;
            self.counted = before - 1;
        }
    }

    /// Records the stream's state. Returns whether the stream has been recreated.
    pub(in crate::bridge) fn observe_stream(&mut self, stream: &stream::Info) -> bool {
        let (created, end) = (stream.created.into(), stream.state.last_sequence);
        let is_recreated = self.stream_created.replace(created).is_some_and(|before| before != created);
        if is_recreated {
            let Self { stream_created, epoch, lost, .. } = *self;
            *self = Self { stream_created, epoch: epoch + 1, lost, floor: Some(0), ..Self::default() };
        } else if end < self.stream_end {
            self.rewind(end);
        }
        self.stream_end = end;
        is_recreated
    }

    /// Prepares to replace a consumer whose position is wrong. A node that has no position of its own goes back to the
    /// time at which that consumer was `created`.
    pub(in crate::bridge) fn distrust_consumer(&mut self, created: SystemTime) {
        self.floor_time.get_or_insert(nanos(created));
        self.rewind(self.stream_end);
    }

    /// Returns where a new consumer starts. A node that has never had a consumer starts at the end of the stream.
    pub(in crate::bridge) fn resume(&mut self, stream: &stream::Info) -> DeliverPolicy {
        let floor = *self.floor.get_or_insert(stream.state.last_sequence);
        self.count_lost(floor.max(self.newest.sequence), stream.state.first_sequence);
        self.sent = None;
        match self.floor_time {
            Some(time) => {
                DeliverPolicy::ByStartTime { start_time: (UNIX_EPOCH + Duration::from_nanos(time + 1)).into() }
            }
            None => DeliverPolicy::ByStartSequence { start_sequence: floor + 1 },
        }
    }

    /// Records the consumer's state. `stream` must have been fetched before `consumer`, or messages that were read in
    /// between would be counted as lost.
    pub(in crate::bridge) fn observe_consumer(&mut self, stream: &stream::Info, consumer: &consumer::Info) {
        let delivered = consumer.delivered.stream_sequence;
        let acknowledged = if consumer.num_ack_pending == 0 { delivered } else { consumer.ack_floor.stream_sequence };
        let passed = self.next_floor.take_if(|next| next.sequence <= acknowledged).map(|next| next.time);
        let caught_up = (acknowledged >= stream.state.last_sequence).then(|| end_time(stream));
        self.floor_time = self.floor_time.max(passed).max(caught_up);
        self.next_floor = self.next_floor.or((self.newest.sequence > 0).then_some(self.newest));
        let (stream, floor) = (&stream.state, acknowledged.max(self.floor.unwrap_or(0)));
        self.floor = Some(floor);
        self.sent.get_or_insert((consumer.delivered.consumer_sequence, delivered.max(floor)));
        self.count_lost(delivered.max(floor), stream.first_sequence);
        self.redeliveries.retain(|key, _| {
            let is_gone = key.sequence < stream.first_sequence;
            self.lost += u64::from(is_gone);
            // A message at or below the floor was acknowledged by another node of the group.
            !is_gone && key.sequence > floor
        });
    }

    /// Records an incoming message. Returns whether this node has already finished it, which happens when an
    /// acknowledgement is lost.
    pub(in crate::bridge) fn observe_message(&mut self, receipt: &Receipt) -> bool {
        let MessageKey { sequence, time } = receipt.key;
        if sequence <= self.newest.sequence && time > self.newest.time {
            self.rewind(sequence.saturating_sub(1));
        }
        self.newest = MessageKey { sequence: sequence.max(self.newest.sequence), time: time.max(self.newest.time) };
        self.sent = match self.sent {
            // No other node received a message in between, so any sequences that the consumer skipped are lost.
            Some((consumer_sequence, highest)) if receipt.consumer_sequence == consumer_sequence + 1 => {
                self.count_lost(highest, sequence);
                Some((receipt.consumer_sequence, highest.max(sequence)))
            }
            _ => (receipt.tries == 1).then_some((receipt.consumer_sequence, sequence)),
        };
        self.done_at(time).contains(sequence)
    }

    /// Records that a message, which arrived in `epoch`, needs no further delivery.
    pub(in crate::bridge) fn finish(&mut self, key: MessageKey, epoch: u32) {
        if epoch == self.epoch || key.time <= self.done_earlier.1 {
            self.done_at(key.time).insert(key.sequence);
        }
    }
}
