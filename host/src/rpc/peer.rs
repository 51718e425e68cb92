//! The outgoing half of a connection. Writing never waits, so a slow client cannot delay the host.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::Value;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, SetOnce, oneshot};

use super::message;
use crate::protocol::{Answer, DeliveryParams, ON_RECEIVE};
use crate::text::escape_json;

/// While a client has more than this many bytes of unread output, the server stops reading its requests.
const BACKLOG_BYTES: usize = 64 << 20;
/// A client that exceeds `BACKLOG_BYTES` and reads nothing for this long is disconnected.
const MAX_STALL: Duration = Duration::from_secs(5);
/// A client with more unread output than this is disconnected immediately. Output can grow beyond `BACKLOG_BYTES`,
/// since requests that were already read are still answered.
const MAX_UNREAD_BYTES: usize = 512 << 20;
/// Short lines are gathered into blocks of this size, and each write is at most this long.
const BLOCK_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Peer {
    outbox: Mutex<Outbox>,
    /// The bytes that are in the outbox or being written.
    unread: AtomicUsize,
    outbox_changed: Notify,
    fell_behind: Notify,
    caught_up: Notify,
    is_disconnected: SetOnce<()>,
    last_id: AtomicU64,
    pending: Mutex<PendingReplies>,
}

#[derive(Default)]
struct Outbox {
    blocks: VecDeque<Vec<u8>>,
    closed: bool,
}

/// The deliveries that are waiting for the client's reply, by request id.
#[derive(Default)]
struct PendingReplies {
    replies: HashMap<u64, oneshot::Sender<Answer>>,
    is_closed: bool,
}

impl Peer {
    /// Queues a message for the client, as JSON text. Does nothing once the outbox is closed.
    pub(super) fn write(&self, message: String) {
        let mut line = escape_json(message).into_bytes();
        line.push(b'\n');
        let mut outbox = self.outbox.lock();
        if outbox.closed {
            return;
        }
        if self.unread.fetch_add(line.len(), Ordering::Relaxed) + line.len() > BACKLOG_BYTES {
            self.fell_behind.notify_one();
            line.shrink_to_fit();
        }
        match outbox.blocks.back_mut().filter(|block| block.len() + line.len() <= BLOCK_BYTES) {
            Some(block) => block.extend(line),
            None => outbox.blocks.push_back(line),
        }
        self.outbox_changed.notify_one();
    }

    fn unread(&self) -> usize {
        self.unread.load(Ordering::Relaxed)
    }

    /// Returns once the client has no backlog of unread messages.
    pub(super) async fn caught_up(&self) {
        while self.unread() > BACKLOG_BYTES {
            self.caught_up.notified().await;
        }
    }

    /// Closes the outbox, so that [`Self::run_writer`] returns once it has written everything.
    pub(super) fn close(&self) {
        self.outbox.lock().closed = true;
        self.outbox_changed.notify_one();
    }

    /// Records that no more output can reach the client.
    pub(super) fn mark_disconnected(&self) {
        self.close();
        self.is_disconnected.set(()).ok();
    }

    pub(super) async fn disconnected(&self) {
        self.is_disconnected.wait().await;
    }

    /// Writes until the outbox is closed, or the client disconnects or falls too far behind.
    pub(super) async fn run_writer(&self, writer: impl AsyncWrite + Unpin) {
        let written = AtomicUsize::new(0);
        tokio::select! {
            biased;
            _ = self.write_all(writer, &written) => {}
            () = self.falls_too_far_behind(&written) => {
                let unread = self.unread();
                tracing::warn!(target: super::LOG, "a client was dropped as too slow: it left {unread} bytes unread");
            }
        }
    }

    async fn write_all(&self, mut writer: impl AsyncWrite + Unpin, written: &AtomicUsize) -> io::Result<()> {
        loop {
            self.outbox_changed.notified().await;
            let (blocks, closed) = {
                let mut outbox = self.outbox.lock();
                (std::mem::take(&mut outbox.blocks), outbox.closed)
            };
            for block in blocks {
                for part in block.chunks(BLOCK_BYTES) {
                    writer.write_all(part).await?;
                    written.fetch_add(part.len(), Ordering::Relaxed);
                    if self.unread.fetch_sub(part.len(), Ordering::Relaxed) > BACKLOG_BYTES {
                        self.caught_up.notify_one();
                    }
                }
            }
            writer.flush().await?;
            if closed {
                return Ok(());
            }
        }
    }

    async fn falls_too_far_behind(&self, written: &AtomicUsize) {
        loop {
            self.fell_behind.notified().await;
            let before = written.load(Ordering::Relaxed);
            let overflows = async {
                while self.unread() <= MAX_UNREAD_BYTES {
                    self.fell_behind.notified().await;
                }
            };
            let has_overflowed = tokio::time::timeout(MAX_STALL, overflows).await.is_ok();
            if has_overflowed || self.unread() > BACKLOG_BYTES && written.load(Ordering::Relaxed) == before {
                return;
            }
            if self.unread() > BACKLOG_BYTES {
                self.fell_behind.notify_one();
            }
        }
    }

    /// Sends a delivery to the client and waits for the reply. Returns `None` if the client disconnects first.
    pub(super) async fn deliver(&self, delivery: DeliveryParams) -> Option<Answer> {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let (sender, reply) = oneshot::channel();
        {
            let mut pending = self.pending.lock();
            // Before the map grows, remove the deliveries that have passed their deadline.
            if pending.replies.len() == pending.replies.capacity() {
                pending.replies.retain(|_, sender| !sender.is_closed());
            }
            if pending.is_closed {
                return None;
            }
            pending.replies.insert(id, sender);
        }
        self.write(message::request(id, ON_RECEIVE, delivery).to_string());
        reply.await.ok()
    }

    /// Passes a reply to the delivery that is waiting for it, and returns whether there is one. A late or unknown reply
    /// is ignored.
    pub(super) fn handle_reply(&self, id: &Value, reply: Answer) -> bool {
        let sender = id.as_u64().and_then(|id| self.pending.lock().replies.remove(&id));
        sender.is_some_and(|sender| sender.send(reply).is_ok())
    }

    /// Fails all pending and future deliveries, because the client will send no more replies.
    pub(super) fn cancel_deliveries(&self) {
        *self.pending.lock() = PendingReplies { replies: HashMap::new(), is_closed: true };
    }
}
