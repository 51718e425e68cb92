//! A Tokio runtime that wasmcast owns.

use std::cell::Cell;
use std::io;
use std::ops::Deref;

use tokio::runtime::{Builder, Handle, Id, Runtime};

thread_local! {
    static PARENT: Cell<Option<Id>> = const { Cell::new(None) };
}

/// A multi-threaded runtime. Unlike a plain [`Runtime`], it can be dropped inside another runtime, because dropping it
/// does not wait for its tasks.
#[derive(Debug)]
pub(crate) struct Threads {
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Threads {
    /// Starts `workers` worker threads, or one for each core if that is `None`.
    pub(crate) fn start(name: &str, workers: Option<usize>) -> io::Result<Self> {
        let mut builder = Builder::new_multi_thread();
        if let Some(workers) = workers {
            builder.worker_threads(workers);
        }
        let parent = Handle::try_current().ok().map(|parent| parent.id());
        builder.on_thread_start(move || PARENT.set(parent));
        let runtime = builder.thread_name(name).enable_all().build()?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    /// Returns the runtime that was current when the calling thread's own runtime was started, if any.
    pub(crate) fn parent() -> Option<Id> {
        PARENT.get()
    }
}

impl Deref for Threads {
    type Target = Handle;

    fn deref(&self) -> &Handle {
        &self.handle
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
