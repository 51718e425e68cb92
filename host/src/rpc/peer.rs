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
use crate::text::inert_json;

/// While more than this is unread, the client's requests are not read either.
const BACKLOG_BYTES: usize = 64 << 20;
/// A client that has such a backlog, and reads nothing for this long, is dropped.
const LONGEST_STALL: Duration = Duration::from_secs(5);
/// Requests that have been taken are still answered. A client that leaves more than this unread is dropped at once.
const MOST_UNREAD_BYTES: usize = 512 << 20;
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
    is_gone: SetOnce<()>,
    last_id: AtomicU64,
    awaited: Mutex<Awaited>,
}

#[derive(Default)]
struct Outbox {
    blocks: VecDeque<Vec<u8>>,
    closed: bool,
}

#[derive(Default)]
struct Awaited {
    replies: HashMap<u64, oneshot::Sender<Answer>>,
    hung_up: bool,
}

impl Peer {
    pub(super) fn write(&self, message: &Value) {
        let mut line = inert_json(message.to_string()).into_bytes();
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

    /// Lets [`Self::pump`] end once it has written everything.
    pub(super) fn close(&self) {
        self.outbox.lock().closed = true;
        self.outbox_changed.notify_one();
    }

    /// Notes that nothing more can reach the client.
    pub(super) fn note_gone(&self) {
        self.close();
        self.is_gone.set(()).ok();
    }

    pub(super) async fn gone(&self) {
        self.is_gone.wait().await;
    }

    /// Writes until the outbox is closed, or the client is gone or too far behind.
    pub(super) async fn pump(&self, writer: impl AsyncWrite + Unpin) {
        let written = AtomicUsize::new(0);
        tokio::select! {
            biased;
            _ = self.write_all(writer, &written) => {}
            () = self.falls_too_far_behind(&written) => {
                tracing::warn!(target: super::LOG, "a client was dropped: it left {} bytes unread", self.unread());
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
                while self.unread() <= MOST_UNREAD_BYTES {
                    self.fell_behind.notified().await;
                }
            };
            let has_overflowed = tokio::time::timeout(LONGEST_STALL, overflows).await.is_ok();
            if has_overflowed || self.unread() > BACKLOG_BYTES && written.load(Ordering::Relaxed) == before {
                return;
            }
            if self.unread() > BACKLOG_BYTES {
                self.fell_behind.notify_one();
            }
        }
    }

    /// Returns `None` if the client leaves before it answers.
    pub(super) async fn deliver(&self, delivery: DeliveryParams) -> Option<Answer> {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let (sender, reply) = oneshot::channel();
        {
            let mut awaited = self.awaited.lock();
            // Forget the deliveries that have passed their deadline.
            if awaited.replies.len() == awaited.replies.capacity() {
                awaited.replies.retain(|_, sender| !sender.is_closed());
            }
            if awaited.hung_up {
                return None;
            }
            awaited.replies.insert(id, sender);
        }
        self.write(&message::request(id, ON_RECEIVE, delivery));
        reply.await.ok()
    }

    /// A late or unknown reply is ignored.
    pub(super) fn take_reply(&self, id: &Value, reply: Answer) {
        if let Some(sender) = id.as_u64().and_then(|id| self.awaited.lock().replies.remove(&id)) {
            sender.send(reply).ok();
        }
    }

    /// Notes that no more replies will come.
    pub(super) fn hang_up(&self) {
        *self.awaited.lock() = Awaited { replies: HashMap::new(), hung_up: true };
    }
}
