//! Keeps a state folder to one host. The system drops the lock with its process, so none is ever stale.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Lets a host that is being replaced finish.
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(20);
/// Only names the holder, for the message to the next host.
pub(super) const HOLDER: &str = "holder";

pub(super) struct Lock {
    file: File,
    holder: PathBuf,
}

impl Lock {
    /// Fails with `ResourceBusy` if another host keeps it.
    pub(super) fn wait_for(folder: &Path) -> io::Result<Self> {
        // The folder itself takes no room to lock, and nobody deletes it as stale.
        let file = if cfg!(unix) { File::open(folder) } else { File::create(folder.join("lock")) };
        let lock = Self { file: file?, holder: folder.join(HOLDER) };
        let began = Instant::now();
        while lock.take().is_err() && began.elapsed() < PATIENCE {
            std::thread::sleep(RETRY);
        }
        lock.take()?;
        lock.sign();
        Ok(lock)
    }

    /// Does nothing if this host has it.
    pub(super) fn take(&self) -> io::Result<()> {
        // A file system without locks is no reason to refuse.
        let Err(TryLockError::WouldBlock) = self.file.try_lock() else { return Ok(()) };
        let holder = crate::text::read_text(&self.holder, 1024).unwrap_or_default();
        let holder = if holder.trim().is_empty() { "an unknown process" } else { holder.trim() };
        let message = format!("it is in use by another host, in {}", crate::text::escape(holder));
        Err(io::Error::new(io::ErrorKind::ResourceBusy, message))
    }

    /// On a full disk the holder goes unnamed.
    fn sign(&self) {
        let program = std::env::current_exe().unwrap_or_default();
        let name = program.file_name().unwrap_or_default().display();
        std::fs::write(&self.holder, format!("process {} ({name})\n", std::process::id())).ok();
    }

    pub(super) fn release(&self) {
        self.file.unlock().ok();
    }
}
