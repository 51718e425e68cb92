//! The state folder's settings: which ones it keeps, and the writes that are waiting for a disk to recover.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::layout::MARKER;
use super::marker::{self, Format, Marker};
use super::problems::Problem;
use super::state_dir::is_full;
use super::storage::{LoggedChange, PackageCopy, Stored, Write};
use super::{LOG, StateDir};

/// Past this many waiting writes, lines of the log of changes are dropped.
const MOST_UNSTORED_LINES: usize = 1000;

#[derive(Default)]
pub(super) struct Settings {
    remembers: AtomicBool,
    /// Whether `state.toml` has yet to give the folder's format. It is held during a commit, to keep commits in order.
    is_unmarked: Mutex<bool>,
    /// Writes that failed although their change was made. There is at most one for each subject.
    unstored: Mutex<Vec<Write>>,
}

impl StateDir {
    /// `marker` is what `state.toml` says, if that exists.
    pub(super) fn adopt_format(&self, marker: Option<Marker>, stored: &Stored) -> io::Result<()> {
        let format = marker.as_ref().map(|marker| marker.format);
        // The database shows what a lost marker said. Otherwise the host would silently stop remembering.
        let remembers = format == Some(Format::Remembering) || stored.has_log;
        self.settings.remembers.store(remembers, Ordering::Relaxed);
        if let Some(marker) = marker.filter(|marker| marker.format == self.format()) {
            // A backup stops matching its inventory as soon as it is used.
            return if marker.inventory.is_some() { self.mark_when_there_is_room() } else { Ok(()) };
        }
        if self.has_database() {
            let (file, number) = (self.path().join(MARKER), self.format() as u32);
            tracing::warn!(target: LOG, "{} was missing or out of date, and now has format {number}", file.display());
        }
        self.mark_when_there_is_room()
    }

    pub(super) fn format(&self) -> Format {
        if self.remembers() { Format::Remembering } else { Format::Data }
    }

    fn mark(&self) -> io::Result<()> {
        let explain = |cause: io::Error| {
            let (file, fix) = (self.path().join(MARKER), if is_full(&cause) { "make room" } else { "check its disk" });
            io::Error::new(cause.kind(), format!("{} cannot be written: {cause}; {fix}", file.display()))
        };
        self.while_open(|_| marker::write(&self.root, self.path(), self.format(), None).map_err(explain))
    }

    fn mark_when_there_is_room(&self) -> io::Result<()> {
        let mut is_unmarked = self.settings.is_unmarked.lock();
        *is_unmarked = match self.mark() {
            Err(cause) if is_full(&cause) => true,
            marked => marked.map(|()| false)?,
        };
        Ok(())
    }

    pub(crate) fn remembers(&self) -> bool {
        self.settings.remembers.load(Ordering::Relaxed)
    }

    /// Migrates from format 1. The data stays where it is.
    pub(crate) fn begin_remembering(&self) -> io::Result<()> {
        if self.settings.remembers.swap(true, Ordering::Relaxed) {
            return Ok(());
        }
        self.mark_when_there_is_room().inspect_err(|_| self.settings.remembers.store(false, Ordering::Relaxed))
    }

    /// Whether the folder stores this write. One that does not remember stores only what protects the guests' data.
    pub(crate) fn keeps(&self, write: &Write) -> bool {
        self.remembers()
            || matches!(write, Write::Owner(..)) && self.is_durable()
            || write.is_about_erasure() && self.has_database()
    }

    pub(crate) fn load(&self) -> io::Result<Stored> {
        self.while_open(|storage| storage.load())
    }

    pub(crate) fn package(&self, name: &str) -> io::Result<Option<PackageCopy>> {
        self.while_open(|storage| storage.package(name))
    }

    pub(crate) fn changes(&self) -> io::Result<Vec<LoggedChange>> {
        self.while_open(|storage| storage.changes())
    }

    /// Stores these writes in one transaction, after any that failed earlier.
    pub(crate) fn commit(&self, writes: &[Write]) -> io::Result<()> {
        let mut is_unmarked = self.settings.is_unmarked.lock();
        let all = [&self.settings.unstored.lock()[..], writes].concat();
        if !all.is_empty() {
            if *is_unmarked {
                self.mark()?;
                *is_unmarked = false;
            }
            self.while_open(|storage| storage.commit(&all))?;
        }
        self.forget_unstored();
        Ok(())
    }

    /// Keeps the writes of a change that is made although they have failed. Each later commit tries them again.
    pub(crate) fn store_later(&self, writes: impl IntoIterator<Item = Write>, cause: &io::Error) {
        let message = format!("the state folder is behind the host: {cause}");
        let _no_commit_is_running = self.settings.is_unmarked.lock();
        if self.problems.note(Problem::Unstored, &message) {
            tracing::error!(target: LOG, "{message}");
        }
        let mut unstored = self.settings.unstored.lock();
        for write in writes {
            if write.subject().is_some() {
                unstored.retain(|earlier| earlier.subject() != write.subject());
            } else if unstored.len() >= MOST_UNSTORED_LINES {
                continue;
            }
            unstored.push(write);
        }
    }

    /// Removes the mark of an erasure, whether or not that has been stored yet.
    pub(super) fn unmark_erasure(&self, package: &str) -> io::Result<()> {
        let end = Write::EndErasure(package.into());
        let no_commit_is_running = self.settings.is_unmarked.lock();
        self.settings.unstored.lock().retain(|earlier| earlier.subject() != end.subject());
        drop(no_commit_is_running);
        if self.has_database() { self.commit(&[end]) } else { Ok(()) }
    }

    pub(crate) fn is_behind(&self) -> bool {
        !self.settings.unstored.lock().is_empty()
    }

    pub(super) fn forget_unstored(&self) {
        self.settings.unstored.lock().clear();
        self.problems.end(Problem::Unstored);
    }

    /// Without its signer on the disk, a package's data would pass to any other signer after a restart.
    pub(super) fn store_owner_of(&self, package: &str) -> io::Result<()> {
        let is_its_owner = |write: &Write| matches!(write, Write::Owner(name, _) if name == package);
        let is_unstored = self.settings.unstored.lock().iter().any(is_its_owner);
        if is_unstored { self.commit(&[]) } else { Ok(()) }
    }
}
