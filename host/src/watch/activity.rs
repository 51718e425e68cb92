//! What the operating system says of the watched folders.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::complaints::NotReloaded;
use super::loaded::Stamped;

#[derive(Debug, Default)]
pub(super) struct Activity {
    happened: Notify,
    was_prompted: AtomicBool,
    /// Written to and not yet closed. Only Linux tells.
    open_for_writing: Mutex<HashSet<PathBuf>>,
}

impl Activity {
    pub(super) async fn next(&self) {
        self.happened.notified().await;
    }

    pub(super) fn prompt(&self) {
        self.was_prompted.store(true, Ordering::Relaxed);
        self.happened.notify_one();
    }

    pub(super) fn take_prompt(&self) -> bool {
        self.was_prompted.swap(false, Ordering::Relaxed)
    }

    pub(super) fn note(&self, event: notify::Result<Event>) {
        // An error may stand for lost events, so it prompts a look too.
        let Ok(event) = event else { return self.happened.notify_one() };
        let mut open = self.open_for_writing.lock();
        match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => return open.extend(event.paths),
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Remove(_)
            | EventKind::Modify(ModifyKind::Name(_)) => open.retain(|path| !event.paths.contains(path)),
            EventKind::Access(_) => return,
            _ => {}
        }
        self.happened.notify_one();
    }

    pub(super) fn check_closed(&self, files: &Stamped) -> Result<(), NotReloaded> {
        let is_open =
            |file: &&PathBuf| file.canonicalize().is_ok_and(|file| self.open_for_writing.lock().contains(&file));
        files.paths().find(is_open).map_or(Ok(()), |file| Err(NotReloaded::BeingWritten(file.clone())))
    }
}
