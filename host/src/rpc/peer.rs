//! The outgoing half of a connection. Writing never waits, so a slow client cannot delay the host.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use parking_lot::Mutex;
use serde_json::Value;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, SetOnce, oneshot};

use super::message;
use crate::protocol::{Answer, DeliveryParams, ON_RECEIVE};
use crate::text::inert_json;

/// A client that leaves more than this unread is dropped.
const MOST_UNREAD_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Peer {
    outbox: Mutex<Outbox>,
    /// The bytes that are in the outbox or being written.
    unread: AtomicUsize,
    outbox_changed: Notify,
    overflowed: Notify,
    is_gone: SetOnce<()>,
    last_id: AtomicU64,
    awaited: Mutex<Awaited>,
}

#[derive(Default)]
struct Outbox {
    bytes: Vec<u8>,
    closed: bool,
}

#[derive(Default)]
struct Awaited {
    replies: HashMap<u64, oneshot::Sender<Answer>>,
    hung_up: bool,
}

impl Peer {
    pub(super) fn write(&self, message: &Value) {
        let line = inert_json(message.to_string()) + "\n";
        if self.unread.fetch_add(line.len(), Ordering::Relaxed) > MOST_UNREAD_BYTES {
            self.close();
            return self.overflowed.notify_one();
        }
        let mut outbox = self.outbox.lock();
        if !outbox.closed {
            outbox.bytes.extend(line.as_bytes());
            self.outbox_changed.notify_one();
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
    pub(super) async fn pump(&self, mut writer: impl AsyncWrite + Unpin) {
        let write_all = async {
            loop {
                self.outbox_changed.notified().await;
                let (bytes, closed) = {
                    let mut outbox = self.outbox.lock();
                    (std::mem::take(&mut outbox.bytes), outbox.closed)
                };
                if writer.write_all(&bytes).await.is_err() || writer.flush().await.is_err() || closed {
                    return;
                }
                self.unread.fetch_sub(bytes.len(), Ordering::Relaxed);
            }
        };
        tokio::select! {
            () = write_all => {}
            () = self.overflowed.notified() => {
                tracing::warn!(target: super::LOG, "a client was dropped: it left {MOST_UNREAD_BYTES} bytes unread");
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
            awaited.replies.retain(|_, sender| !sender.is_closed());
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
