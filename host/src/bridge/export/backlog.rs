//! The queue of broadcasts that wait to be published.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::bridge::link::NatsLink;
use crate::bridge::stickies::table::LocalChange;
use crate::bridge::wire::sticky_key;
use crate::dispatch::Outgoing;
use crate::text::units::Size;

/// The maximum number of queued broadcasts. Further broadcasts are reported as not stored.
const MAX_LENGTH: usize = 16_384;
/// The maximum memory that queued and unconfirmed broadcasts keep in use.
const MAX_SIZE: u32 = 256 << 20;

/// A broadcast, or the removal of a sticky broadcast, that is queued for publishing.
pub(in crate::bridge) struct Export {
    pub outgoing: Outgoing,
    /// The key in the bucket, if this is a sticky broadcast or a removal.
    pub key: Option<String>,
    _memory: OwnedSemaphorePermit,
}

pub(in crate::bridge) struct Backlog {
    queue: mpsc::Sender<Export>,
    memory: Arc<Semaphore>,
    /// The limit that has refused a broadcast since the exporter last looked.
    refusal: Refusal,
}

/// The exporter logs a refusal, because nothing may be logged under the host's lock.
pub(in crate::bridge) type Refusal = Arc<parking_lot::Mutex<Option<String>>>;

impl Backlog {
    pub(in crate::bridge) fn new() -> (Self, mpsc::Receiver<Export>, Refusal) {
        let (queue, receiver) = mpsc::channel(MAX_LENGTH);
        let refusal = Refusal::default();
        (
            Self { queue, memory: Arc::new(Semaphore::new(MAX_SIZE as usize)), refusal: refusal.clone() },
            receiver,
            refusal,
        )
    }

    /// Queues a broadcast or a removal, and returns whether there was room. This is called under the host's lock, so
    /// that the sticky table records the change before an entry from the bucket can overwrite it.
    pub(in crate::bridge) fn offer(&self, link: &NatsLink, outgoing: Outgoing) -> bool {
        let key = begin_write(link, &outgoing);
        let weight = outgoing.weight().min(MAX_SIZE.into()) as u32;
        let limit = match (self.queue.try_reserve(), self.memory.clone().try_acquire_many_owned(weight)) {
            (Ok(place), Ok(memory)) => {
                place.send(Export { outgoing, key, _memory: memory });
                return true;
            }
            (Ok(_), Err(_)) => Size(MAX_SIZE.into()).to_string(),
            (Err(_), _) => format!("{MAX_LENGTH} broadcasts"),
        };
        *self.refusal.lock() = Some(format!("the export queue has reached its limit of {limit}; send more slowly"));
        link.status.unstored.increment(1);
        if let Some(key) = key {
            link.sticky_table.lock().end_write(&key, None);
        }
        false
    }
}

/// Records a change of a sticky broadcast, and returns its key.
fn begin_write(link: &NatsLink, outgoing: &Outgoing) -> Option<String> {
    let (envelope, own) = match outgoing {
        Outgoing::Broadcast(_, _, envelope) if !envelope.broadcast.sticky => return None,
        Outgoing::Broadcast(_, number, envelope) => (envelope, LocalChange::Sent(*number, envelope.clone().into())),
        Outgoing::Removal(envelope) => (envelope, LocalChange::Removed),
    };
    let key = sticky_key(envelope);
    if !link.export_only {
        link.sticky_table.lock().begin_write(&key, envelope, own);
    }
    Some(key)
}
