//! Keeps a binding's changes and queries in the order of their calls, even if the caller does not wait for each.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::protocol::Timing;

/// Sends do not pass through here, so that they never wait for the disk.
#[derive(Default)]
pub(super) struct Sequence {
    /// This is closed when the latest request lets the next one begin.
    latest: Mutex<Option<oneshot::Receiver<()>>>,
}

impl Sequence {
    /// Takes the next place at once. The future that this returns runs `request` when its turn has come.
    pub(super) fn enqueue<F: Future>(&self, timing: Timing, request: F) -> impl Future<Output = F::Output> + use<F> {
        let (blocks_next, next) = oneshot::channel();
        let previous = self.latest.lock().replace(next);
        async move {
            if let Some(previous) = previous {
                previous.await.ok();
            }
            let mut request = pin!(request);
            if timing == Timing::Background {
                // One poll gives a slow change its place in the host's own queue, so others need not wait for its end.
                if let Poll::Ready(output) = poll_fn(|context| Poll::Ready(request.as_mut().poll(context))).await {
                    return output;
                }
                drop(blocks_next);
            }
            request.await
        }
    }
}
