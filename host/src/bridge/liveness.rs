//! Decides when to stop waiting for the server. A fixed timeout cannot do that, because on a slow link a request and
//! its response both queue behind other data.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::time::sleep;

use super::RETRY_AFTER;
use super::link::NatsLink;
use crate::text::units::Span;

/// How long the server may send nothing, or answer only later requests, before a request fails.
const MAX_SILENCE: Duration = Duration::from_secs(5);
/// The slowest uplink to allow for, in bytes per second. The server is silent while it receives a message, and the
/// socket's buffer hides how much of the message has left.
const MIN_UPLOAD_RATE: u64 = 32 << 10;
/// The bytes in one tick that show that a large message is arriving. Pings and protocol errors are shorter.
const MIN_PROGRESS: u64 = 256;

pub(super) struct Liveness {
    /// The time at which the latest answered request was sent.
    answered: Mutex<Instant>,
    /// The bytes that the server may have to receive before it can send anything.
    uploading: Arc<AtomicUsize>,
}

/// Extends the silence that is allowed, until it is dropped.
pub(super) struct Upload {
    pub size: usize,
    total: Arc<AtomicUsize>,
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.total.fetch_sub(self.size, Relaxed);
    }
}

impl Liveness {
    pub(super) fn new() -> Self {
        Self { answered: Mutex::new(Instant::now()), uploading: Arc::default() }
    }

    pub(super) fn note_answer(&self, sent: Instant) {
        let mut answered = self.answered.lock();
        *answered = sent.max(*answered);
    }

    /// Returns whether a request that was sent after `time` has been answered. Everything that was sent before that
    /// request has then reached the server.
    pub(super) fn was_answered_after(&self, time: Instant) -> bool {
        *self.answered.lock() > time
    }

    pub(super) fn upload(&self, size: usize) -> Upload {
        self.uploading.fetch_add(size, Relaxed);
        Upload { size, total: self.uploading.clone() }
    }

    fn max_silence(&self) -> Duration {
        MAX_SILENCE + Duration::from_secs(self.uploading.load(Relaxed) as u64 / MIN_UPLOAD_RATE)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum NoAnswer {
    Disconnected,
    Silence(Duration),
    /// The link works, but the server dropped the request.
    Ignored,
}

impl fmt::Display for NoAnswer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Disconnected => f.write_str("the connection to NATS was lost"),
            Self::Silence(time) => write!(f, "timed out, because the NATS server sent nothing for {}", Span(*time)),
            Self::Ignored => f.write_str(
                "timed out, although the NATS server answers other requests; \
                 check this node's NATS permissions, and that the cluster has a leader",
            ),
        }
    }
}

impl std::error::Error for NoAnswer {}

/// The wait for one response.
pub(super) struct Wait {
    pub since: Instant,
    /// When the answer to a later request first showed that the server has this one.
    reached: Option<Instant>,
    /// How long the server may then answer only later requests.
    pub patience: Duration,
    connection: Option<u64>,
    received: (u64, u64),
    /// This counts ticks and not time, so that a pause of this process is not blamed on the server.
    silence: Duration,
}

/// Returns the numbers of messages and of bytes that have arrived. The bytes include those of an incomplete message.
fn received(link: &NatsLink) -> (u64, u64) {
    let statistics = link.client.statistics();
    (statistics.in_messages.load(Relaxed), statistics.in_bytes.load(Relaxed))
}

impl Wait {
    /// Starts waiting for the response to a request that was sent on `connection`.
    pub(super) fn new(link: &NatsLink, connection: Option<u64>) -> Self {
        Self {
            since: Instant::now(),
            reached: None,
            patience: MAX_SILENCE,
            connection,
            received: received(link),
            silence: Duration::ZERO,
        }
    }

    /// Starts waiting for the next part of the response.
    pub(super) fn restart(&mut self) {
        (self.since, self.reached) = (Instant::now(), None);
    }

    /// Fails if the response will not come. Call this every [`RETRY_AFTER`].
    pub(super) fn tick(&mut self, link: &NatsLink) -> Result<(), NoAnswer> {
        if self.connection.is_none() || self.connection != link.connection() {
            return Err(NoAnswer::Disconnected);
        }
        if self.reached.is_none() && link.liveness.was_answered_after(self.since) {
            self.reached = Some(Instant::now());
        }
        if self.reached.is_some_and(|reached| link.liveness.was_answered_after(reached + self.patience)) {
            return Err(NoAnswer::Ignored);
        }
        let (messages, bytes) = std::mem::replace(&mut self.received, received(link));
        let is_active = self.received.0 > messages || self.received.1 >= bytes + MIN_PROGRESS;
        self.silence = if is_active { Duration::ZERO } else { self.silence + RETRY_AFTER };
        let limit = link.liveness.max_silence();
        if self.silence >= limit { Err(NoAnswer::Silence(limit)) } else { Ok(()) }
    }
}

impl NatsLink {
    /// Runs `work`, unless the server stops responding first.
    pub(super) async fn while_responsive<T>(&self, work: impl Future<Output = T>) -> Result<T, NoAnswer> {
        let failure = async {
            let mut wait = Wait::new(self, self.connection());
            loop {
                sleep(RETRY_AFTER).await;
                if let Err(cause) = wait.tick(self) {
                    return cause;
                }
            }
        };
        tokio::select! {
            biased;
            output = work => Ok(output),
            cause = failure => Err(cause),
        }
    }

    /// Runs a future that sends a request and ends with the server's response. Every request goes through here or has
    /// its own [`Wait`], because the client's timeouts are disabled.
    pub(super) async fn request<T>(&self, request: impl Future<Output = T>) -> Result<T, NoAnswer> {
        let sent = Instant::now();
        let response = self.while_responsive(request).await?;
        self.liveness.note_answer(sent);
        Ok(response)
    }
}
