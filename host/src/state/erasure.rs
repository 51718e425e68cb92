//! Erases a package's data, wholly or not at all.
//!
//! An erasure happens at one moment: when a mark for it is stored, in the transaction of the change that asks for it.
//! From then on no guest can reach the old data. Deleting that data comes afterwards, and is repeated until it has
//! succeeded: before the package next uses its data, after later erasures, and at the next start.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use cap_std::fs::{Dir, Metadata};
use parking_lot::{ArcMutexGuard, ArcRwLockReadGuard, RawMutex, RawRwLock};

use super::files::tree::{remove_tree, walk};
use super::layout::{self, TRASH, package_folder};
use super::problems::Problem;
use super::state_dir::{Hold, is_full};
use super::{LOG, StateDir};

const ROOM_FOR_A_DATABASE: u64 = 256 << 10;

/// An erasure of one package's data. Store its mark, [`retire`](Self::retire) the old data, and [`finish`](Self::finish).
#[must_use]
pub(crate) struct Erasure {
    state: Arc<StateDir>,
    package: String,
    /// Keeps the end of an earlier erasure from removing the new mark before the data is retired.
    marking: Option<ArcMutexGuard<RawMutex, ()>>,
    _excludes_backups: ArcRwLockReadGuard<RawRwLock, ()>,
    _keeps_open: Hold,
}

impl Erasure {
    /// Whether there is anything to erase. A package's data outlasts its file.
    pub(crate) fn has_data(&self) -> io::Result<bool> {
        let Self { state, package, .. } = self;
        Ok(state.root.try_exists(package_folder(package))?
            || state.while_open(|storage| storage.has_values(package))?)
    }

    /// Whether deleting the files would make the room whose lack is the `cause` that the mark cannot be stored.
    ///
    /// Only a folder that has never had room for its reserve gets into that state, such as one of an earlier release.
    pub(crate) fn makes_room_for(&self, cause: &io::Error) -> bool {
        let folder = self.state.root.open_dir(package_folder(&self.package));
        let mut bytes = 0;
        let mut count = |_: &Dir, _: &OsStr, file: &Metadata| {
            bytes += file.len();
            if bytes < ROOM_FOR_A_DATABASE { Ok(()) } else { Err(ErrorKind::Interrupted.into()) }
        };
        if is_full(cause) {
            // An error ends the walk as soon as enough has been found.
            folder.and_then(|folder| walk(folder, &mut count)).ok();
        }
        bytes >= ROOM_FOR_A_DATABASE
    }

    /// Makes the erasure happen without a mark, where none can be stored.
    pub(crate) fn discard_files(&self) -> io::Result<()> {
        self.state.discard_files(&self.package)
    }

    /// Invalidates the handles on the old data, so that later ones refer to empty data. This does no I/O.
    ///
    /// Call it under the dispatcher's lock, in the step that ends the package's processes. Then no old process reaches
    /// the new data, and no new process gets an invalid handle.
    pub(crate) fn retire(&mut self) {
        self.state.data.retire(&self.package);
        self.marking = None;
    }

    /// Deletes the old files and values, which can be slow.
    pub(crate) fn finish(mut self) {
        self.marking = None;
        self.state.finish_erasures();
    }
}

impl StateDir {
    /// This waits for a running backup.
    pub(crate) fn begin_erasure(self: &Arc<Self>, package: &str) -> io::Result<Erasure> {
        Ok(Erasure {
            _keeps_open: self.hold()?,
            _excludes_backups: self.backup_lock.read_arc(),
            marking: Some(self.data.marking.lock_arc()),
            state: self.clone(),
            package: package.into(),
        })
    }

    /// Takes over the erasures that the last host left unfinished.
    pub(super) fn resume_erasures(&self, packages: &[String]) {
        packages.iter().for_each(|package| self.data.retire(package));
        self.finish_erasures();
    }

    fn finish_erasures(&self) {
        let finish_all =
            || self.data.unfinished_erasures().into_iter().filter_map(|it| Some((self.finish_erasure(&it).err()?, it)));
        // On a full disk, deleting the files may make the room that deleting the values needs.
        let has_failed = finish_all().count() > 0;
        let mut failures = Vec::from_iter(self.empty_trash().err().map(|cause| cause.to_string()));
        if has_failed {
            failures.extend(finish_all().map(|(cause, package)| format!("{package}: {cause}")));
        }
        let explain =
            |failure| format!("erased data is out of every plugin's reach, but is still on the disk: {failure}");
        failures.iter().for_each(|failure| tracing::error!(target: LOG, "{}", explain(failure)));
        match failures.first() {
            Some(failure) => _ = self.problems.note(Problem::Undeleted, &explain(failure)),
            None => self.problems.end(Problem::Undeleted),
        }
        // Writes that were waiting for room may fit now. If not, later changes try them again.
        self.commit(&[]).ok();
    }

    /// Finishes the package's erasure, if it has one, so that it can use its data again.
    pub(super) fn finish_erasure_before_use(&self, package: &str) -> io::Result<()> {
        if !self.data.is_being_erased(package) {
            return Ok(());
        }
        self.finish_erasure(package)?;
        let was_last = self.problems.has(Problem::Undeleted) && self.data.unfinished_erasures().is_empty();
        if was_last && self.empty_trash().is_ok() {
            self.problems.end(Problem::Undeleted);
        }
        Ok(())
    }

    fn finish_erasure(&self, package: &str) -> io::Result<()> {
        let lock = self.data.erasure_lock(package);
        let _one_at_a_time = lock.lock();
        if self.data.is_being_erased(package) {
            self.discard_files(package)?;
            self.while_open(|storage| storage.erase_values(package))?;
            // This also ends any later erasure of the package, which has had no way to write data in between.
            let _no_mark_is_being_made = self.data.marking.lock();
            self.unmark_erasure(package)?;
            self.data.end_erasure(package);
        }
        Ok(())
    }

    /// Moves a package's folders to the trash, or else deletes them where they are.
    fn discard_files(&self, package: &str) -> io::Result<()> {
        let folder = package_folder(package);
        let trash = format!("{TRASH}{:016x}", rand::random::<u64>());
        let moved = self.while_open(|_| {
            let _no_folder_is_opening = self.data.opening.write();
            self.root.rename(&folder, &self.root, trash)
        });
        match moved {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(()),
            // The disk has no room even for a new name, or the folder is on another mount or in an overlay's lower layer.
            Err(cause) if is_full(&cause) || cause.kind() == ErrorKind::CrossesDevices => {
                match remove_twice(&self.root, &folder) {
                    Err(cause) if cause.kind() == ErrorKind::NotFound && !self.root.exists(&folder) => return Ok(()),
                    removed => removed?,
                }
            }
            other => other?,
        }
        if self.is_durable() {
            layout::sync_names(&self.path().join(layout::DATA));
        }
        Ok(())
    }

    fn empty_trash(&self) -> io::Result<()> {
        let _one_at_a_time = self.data.emptying_trash.lock();
        let mut outcome = Ok(());
        for name in layout::entry_names(&self.root)?.iter().filter(|name| name.starts_with(TRASH)) {
            let explain = |cause| {
                io::Error::other(format!(
                    "{} cannot be deleted: {cause}; delete that folder",
                    self.path().join(name).display()
                ))
            };
            outcome = outcome.and(remove_twice(&self.root, name.as_ref()).map_err(explain));
        }
        outcome
    }
}

/// The last write of a process that has just ended can land during the first attempt.
fn remove_twice(root: &Dir, folder: &Path) -> io::Result<()> {
    remove_tree(root, folder).or_else(|_| remove_tree(root, folder))
}
