//! Turns a call's plain yield into one that lets the runtime check its timers and sockets.
//!
//! A task that wakes itself goes straight back into tokio's queue, and tokio checks for I/O only every 61 polls. After
//! `yield_now`, tokio checks as soon as its queue is empty.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;

/// Wraps the waker of a call's task, to see whether the call wakes itself.
#[derive(Default)]
pub(super) struct YieldAdapter(Arc<WakerProxy>);

#[derive(Default)]
struct WakerProxy(Mutex<Stage>);

#[derive(Default)]
enum Stage {
    #[default]
    Polling,
    Woken,
    Asleep(Waker),
}

impl Wake for WakerProxy {
    fn wake(self: Arc<Self>) {
        let stage = std::mem::replace(&mut *self.0.lock(), Stage::Woken);
        if let Stage::Asleep(task) = stage {
            task.wake();
        }
    }
}

impl YieldAdapter {
    pub(crate) fn poll<T>(&self, task: &mut Context<'_>, poll: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        *self.0.0.lock() = Stage::Polling;
        let polled = poll(&mut Context::from_waker(&self.0.clone().into()));
        if polled.is_ready() {
            return polled;
        }
        let mut stage = self.0.0.lock();
        match *stage {
            Stage::Woken => _ = pin!(tokio::task::yield_now()).poll(task),
            _ => *stage = Stage::Asleep(task.waker().clone()),
        }
        Poll::Pending
    }
}
