//! A pending request, which a binding may poll, wait for, or hand over to the host's threads.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::callbacks::Callbacks;
use super::{Message, Output, Problem};
use crate::host::Threads;

type Outcome = Result<Output, Problem>;

/// A pending request. It must not be polled again once it has returned its outcome.
pub struct Work {
    future: Pin<Box<dyn Future<Output = Outcome> + Send>>,
    runtime: Arc<Threads>,
    callbacks: Arc<Callbacks>,
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl Work {
    pub(super) fn new(
        runtime: &Arc<Threads>,
        callbacks: &Arc<Callbacks>,
        future: impl Future<Output = Outcome> + Send + 'static,
    ) -> Self {
        Self { future: Box::pin(future), runtime: runtime.clone(), callbacks: callbacks.clone() }
    }

    fn poll(&mut self, waker: &Waker) -> Option<Outcome> {
        let _context = self.runtime.enter();
        match self.future.as_mut().poll(&mut Context::from_waker(waker)) {
            Poll::Ready(outcome) => Some(outcome),
            Poll::Pending => None,
        }
    }

    /// Polls the request once, and returns its outcome if it has finished.
    ///
    /// Short plugin calls run on this thread, for at most a few milliseconds. Longer calls move to other threads.
    pub fn try_now(&mut self) -> Option<Outcome> {
        self.poll(Waker::noop())
    }

    /// Blocks this thread until the request finishes. Returns `None` if `timeout` passes first.
    pub fn wait(&mut self, timeout: Duration) -> Option<Outcome> {
        let (began, waker) = (Instant::now(), Waker::from(Arc::new(Unpark(thread::current()))));
        loop {
            if let Some(outcome) = self.poll(&waker) {
                return Some(outcome);
            }
            thread::park_timeout(timeout.checked_sub(began.elapsed())?);
        }
    }

    /// Hands the request over to the host's threads, and returns the ticket that its [`Message::Done`] will carry.
    pub fn detach(self) -> u64 {
        let Self { future, runtime, callbacks } = self;
        let ticket = callbacks.new_ticket();
        let (keep_running, cancelled) = oneshot::channel();
        callbacks.detached.lock().insert(ticket, keep_running);
        runtime.spawn(async move {
            tokio::select! {
                outcome = future => callbacks.post(Message::Done(ticket, outcome)),
                _ = cancelled => {}
            }
            callbacks.detached.lock().remove(&ticket);
        });
        ticket
    }
}
