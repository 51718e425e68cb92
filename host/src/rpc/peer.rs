//! The way to one client. Writing to it never waits, so a slow client holds up nobody.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, SetOnce, oneshot};

use crate::text::inert_json;

/// A client that leaves more than this unread is dropped.
const MOST_UNREAD_BYTES: usize = 64 << 20;

type Reply = Result<Value, Value>;

#[derive(Default)]
pub(super) struct Peer {
    outbox: Mutex<Outbox>,
    /// In the outbox, or being written.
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
    replies: HashMap<u64, oneshot::Sender<Reply>>,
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

    /// Lets [`Self::pump`] end once it has written all.
    pub(super) fn close(&self) {
        self.outbox.lock().closed = true;
        self.outbox_changed.notify_one();
    }

    /// Nothing more can reach the client.
    pub(super) fn note_gone(&self) {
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

    /// Nothing if the client goes away first.
    pub(super) async fn call(&self, method: &str, params: Value) -> Option<Reply> {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let (sender, reply) = oneshot::channel();
        {
            let mut awaited = self.awaited.lock();
            // Calls that met their deadline.
            awaited.replies.retain(|_, sender| !sender.is_closed());
            if awaited.hung_up {
                return None;
            }
            awaited.replies.insert(id, sender);
        }
        self.write(&json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params }));
        reply.await.ok()
    }

    /// A late or unknown reply is ignored.
    pub(super) fn take_reply(&self, id: &Value, reply: Reply) {
        if let Some(sender) = id.as_u64().and_then(|id| self.awaited.lock().replies.remove(&id)) {
            sender.send(reply).ok();
        }
    }

    /// No more replies will come.
    pub(super) fn hang_up(&self) {
        *self.awaited.lock() = Awaited { replies: HashMap::new(), hung_up: true };
    }
}
