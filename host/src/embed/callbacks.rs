//! Messages from the host to the interpreter, and the deliveries that are waiting for the interpreter's reply.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::output::to_value;
use super::{Output, Problem};
use crate::Value;
use crate::protocol::{Answer, DeliveryParams};

/// A message for the interpreter. The number is a ticket, which identifies the request or the delivery.
pub enum Message {
    /// Work that was [detached](super::Work::detach) has ended.
    Done(u64, Result<Output, Problem>),
    /// The binding must call a registered function with this delivery, and then [reply](super::Session::reply).
    Deliver(u64, Value),
    /// The delivery ended before the binding replied, for example at its deadline.
    Cancel(u64),
}

pub(super) struct Callbacks {
    post: Box<dyn Fn(Message) + Send + Sync>,
    last_ticket: AtomicU64,
    /// The detached requests whose [`Message::Done`] has not been posted yet. Dropping an entry cancels its request.
    pub detached: Mutex<HashMap<u64, oneshot::Sender<()>>>,
    pending_replies: Mutex<HashMap<u64, oneshot::Sender<Answer>>>,
}

/// Posts [`Message::Cancel`] when dropped, unless the delivery with this ticket has been answered.
struct CancelOnDrop(Arc<Callbacks>, u64);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        let Self(callbacks, ticket) = self;
        if callbacks.pending_replies.lock().remove(ticket).is_some() {
            callbacks.post(Message::Cancel(*ticket));
        }
    }
}

impl Callbacks {
    pub(super) fn new(post: impl Fn(Message) + Send + Sync + 'static) -> Self {
        Self {
            post: Box::new(post),
            last_ticket: AtomicU64::new(0),
            detached: Mutex::default(),
            pending_replies: Mutex::default(),
        }
    }

    pub(super) fn post(&self, message: Message) {
        (self.post)(message);
    }

    pub(super) fn new_ticket(&self) -> u64 {
        self.last_ticket.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Hands a delivery to the interpreter, and waits for the reply.
    pub(super) async fn deliver(self: Arc<Self>, delivery: DeliveryParams) -> Option<Answer> {
        let (ticket, (sender, reply)) = (self.new_ticket(), oneshot::channel());
        let delivery = to_value(&delivery).ok()?;
        self.pending_replies.lock().insert(ticket, sender);
        self.post(Message::Deliver(ticket, delivery));
        let _guard = CancelOnDrop(self, ticket);
        reply.await.ok()
    }

    pub(super) fn reply(&self, ticket: u64, reply: Answer) {
        let sender = self.pending_replies.lock().remove(&ticket);
        if let Some(sender) = sender {
            sender.send(reply).ok();
        }
    }
}
