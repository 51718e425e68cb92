//! Runs a guest's file and store operations on tokio's blocking threads, of which guests may take only a part.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use super::link::Link;
use crate::dispatch::{Resource, Share};
use crate::sandbox::turnstile::{Turn, Turnstile};
use crate::sandbox::{Guest, Program};
use crate::state::measure_contention;

/// tokio has 512 by default, and also needs them for standard input, name lookups and installs.
const THREADS_FOR_ALL_GUESTS: usize = 64;
const THREADS_FOR_ONE_PACKAGE: usize = 16;

/// The blocking threads that one host's guests share.
pub(crate) struct HostThreads(Turnstile);

impl Default for HostThreads {
    fn default() -> Self {
        Self(Turnstile::new(THREADS_FOR_ALL_GUESTS))
    }
}

/// The part of those that one package may have, in all its users.
pub(crate) struct PackageThreads(Turnstile);

impl Default for PackageThreads {
    fn default() -> Self {
        Self(Turnstile::new(THREADS_FOR_ONE_PACKAGE))
    }
}

/// One process's access to the blocking threads.
#[derive(Clone)]
pub(crate) struct Blocking {
    program: Arc<Program>,
    link: Link,
    share: Share,
    /// A scenario has no runtime and must be deterministic, so it does the work on the calling thread.
    pub in_place: bool,
}

impl Guest {
    pub(in crate::sandbox) fn blocking(&self) -> Blocking {
        let in_place = self.simulation.is_some();
        Blocking { program: self.program.clone(), link: self.link.clone(), share: self.share, in_place }
    }
}

impl Blocking {
    pub(crate) async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        if self.in_place {
            return work();
        }
        let turns = self.take_turns().await;
        // The work keeps the turns, since it goes on if the call is cancelled.
        let (output, delay) = wasmtime_wasi::runtime::spawn_blocking(move || {
            let _turns = turns;
            measure_contention(work)
        })
        .await;
        if !delay.is_zero() {
            self.link.call(|view| view.note_delay(delay));
        }
        output
    }

    /// The right to one blocking thread, for as long as the result is kept.
    pub(crate) async fn take_turns(&self) -> Option<[Turn; 2]> {
        if self.in_place {
            return None;
        }
        Some([self.enter(&self.program.threads.0).await, self.enter(&self.program.sandbox.threads.0).await])
    }

    /// Awaits a lock that other calls may hold. The time that this takes is not held against the running call.
    pub(crate) async fn wait_for_lock<T>(&self, lock: impl Future<Output = T>) -> T {
        let mut lock = pin!(lock);
        match std::future::poll_fn(|task| Poll::Ready(lock.as_mut().poll(task))).await {
            Poll::Ready(held) => held,
            Poll::Pending => self.link.wait_for(Resource::Thread, lock).await,
        }
    }

    /// See [`GuestView::note_effect`](crate::dispatch::GuestView::note_effect).
    pub(crate) fn note_effect(&self) {
        self.link.call(|view| view.note_effect());
    }

    async fn enter(&self, turnstile: &Turnstile) -> Turn {
        match turnstile.enter(self.share, 1) {
            Ok(turn) => turn,
            Err(place) => self.link.wait_for(Resource::Thread, place.turn()).await,
        }
    }
}
