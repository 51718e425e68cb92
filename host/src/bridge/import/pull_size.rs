//! Chooses how much each pull request asks for, from the speed of the link and the consumer's limits.

use std::time::{Duration, Instant, SystemTime};

use async_nats::jetstream::consumer;
use serde::Serialize;

use crate::bridge::window::Window;

const MAX_BATCH: usize = 512;
/// The server responds when a pull request expires, which shows that the request was not lost.
pub(in crate::bridge) const EXPIRY: Duration = Duration::from_secs(2);
/// An upper bound for the subjects that the server counts in the size of a message.
const SUBJECTS_SIZE: usize = 1024;

/// The settings of a consumer that a node obeys. The server derives some of them from its own limits, and an operator
/// may change them.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::bridge) struct ConsumerLimits {
    /// Distinguishes a consumer from its replacement, which knows nothing of earlier pull requests.
    created: SystemTime,
    max_batch: usize,
    max_bytes: usize,
    expiry: Duration,
    pub ack_wait: Duration,
}

impl ConsumerLimits {
    pub(in crate::bridge) fn of(consumer: &consumer::Info) -> Self {
        let consumer::Config { max_batch, max_bytes, max_expires, ack_wait, .. } = consumer.config;
        let limit = |value: i64| usize::try_from(value).ok().filter(|value| *value > 0).unwrap_or(usize::MAX);
        Self {
            created: consumer.created.into(),
            max_batch: limit(max_batch).min(MAX_BATCH),
            max_bytes: limit(max_bytes),
            expiry: if max_expires.is_zero() { EXPIRY } else { max_expires.min(EXPIRY) },
            ack_wait,
        }
    }
}

/// The body of a pull request.
#[derive(Serialize)]
pub(in crate::bridge) struct PullRequest {
    pub batch: usize,
    /// A request for one message has no limit in bytes, so that a message of any size can arrive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bytes: Option<usize>,
    expires: u64,
}

/// The number of messages is the usual bound of a request, and `max_bytes` takes effect only when messages suddenly get
/// larger. That is because NATS 2.9 mishandles a redelivery that exceeds `max_bytes`: it postpones the message by
/// `ack_wait`, and sends the previous message again.
pub(in crate::bridge) struct PullSize {
    pub limits: ConsumerLimits,
    window: Window,
    /// The size of the largest recent message.
    expected: usize,
    /// A size that the next message exceeds, and the time at which the server said so.
    exceeded: Option<(usize, Instant)>,
    /// Whether the next request is for one message.
    is_single: bool,
}

impl PullSize {
    pub(in crate::bridge) fn new(limits: ConsumerLimits, now: Instant) -> Self {
        Self { limits, window: Window::new(now), expected: 8 << 10, exceeded: None, is_single: false }
    }

    pub(in crate::bridge) fn window(&self, now: Instant) -> usize {
        self.window.size(now)
    }

    pub(in crate::bridge) fn note_message(&mut self, size: usize, now: Instant) {
        self.window.add(size, now);
        self.expected = size.max(self.expected - self.expected / 16);
        self.exceeded.take_if(|(room, _)| size > *room);
    }

    /// Records that the next message is larger than the `room` that a request had left.
    pub(in crate::bridge) fn note_oversized(&mut self, room: usize, now: Instant) {
        self.exceeded = Some((room, now));
        self.expected = self.expected.max(room);
        self.is_single = true;
    }

    /// Returns the next request, for at most `capacity` messages. While a redelivery is expected, the request has room
    /// for a message of `max_payload` bytes.
    pub(in crate::bridge) fn request(
        &mut self,
        capacity: usize,
        max_payload: usize,
        expects_redelivery: bool,
        now: Instant,
    ) -> PullRequest {
        // An oversized message that did not come next was postponed, or went to another node of the group.
        self.exceeded.take_if(|(_, at)| now.duration_since(*at) > self.limits.ack_wait.saturating_mul(2));
        let window = self.window(now).min(self.limits.max_bytes);
        let room = if expects_redelivery || self.exceeded.is_some() { max_payload + SUBJECTS_SIZE } else { 0 };
        let max_bytes = (window + window / 2).max(room).min(self.limits.max_bytes);
        let cannot_fit = self.exceeded.is_some_and(|(exceeded, _)| exceeded >= max_bytes);
        let is_single = std::mem::take(&mut self.is_single) || cannot_fit;
        let batch = if is_single { 1 } else { (window / self.expected).clamp(1, self.limits.max_batch).min(capacity) };
        PullRequest {
            batch,
            max_bytes: (batch > 1).then_some(max_bytes),
            expires: self.limits.expiry.as_nanos() as u64,
        }
    }
}
