//! The state folder: opening it, its settings, and closing it.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cap_std::ambient_authority;
use cap_std::fs::Dir;
use parking_lot::{Mutex, RwLock};
use tempfile::TempDir;

use super::data::{DATA, OpenData, TRASH};
use super::files::tree::remove_tree;
use super::lock::Lock;
use super::marker::{self, Format};
use super::storage::{LoggedChange, PackageCopy, Storage, Stored, Write};
use crate::text::LoadError;

const DATABASE: &str = "state.sqlite";

/// Holds `state.toml`, the database, and `data/PACKAGE/USER/`, which a guest sees as `/data`.
pub(crate) struct StateDir {
    path: PathBuf,
    pub(super) root: Arc<Dir>,
    pub(super) data: OpenData,
    storage: Box<dyn Storage>,
    /// Held for reading during each use of the folder, so that closing waits for that use.
    is_open: RwLock<bool>,
    /// Held while a change uses the folder, so that closing never splits a change in two.
    change_lock: Mutex<()>,
    remembers: AtomicBool,
    /// A temporary folder needs no lock.
    lock: Option<Lock>,
    temporary: Option<TempDir>,
}

impl StateDir {
    /// Without a path, this makes a temporary folder that is deleted on drop. Waiting for the lock can take seconds.
    pub(crate) fn open(path: Option<&Path>) -> Result<Arc<Self>, LoadError> {
        let Some(path) = path else {
            return Self::open_temporary().map_err(|cause| unusable(&std::env::temp_dir(), &cause));
        };
        let mut builder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        let failed = |cause| unusable(path, &cause);
        path.parent().map_or(Ok(()), std::fs::create_dir_all).map_err(failed)?;
        builder.recursive(true).create(path).map_err(failed)?;
        // Locking writes a file, and a folder in an unknown format must stay untouched.
        marker::read(path)?;
        let lock = Lock::wait_for(path).map_err(failed)?;
        let state = Self::at(path, Some(lock), None).map_err(failed)?;

        if let Some(format) = marker::read(path)? {
            state.remembers.store(format == Format::Remembering, Ordering::Relaxed);
        } else if let Err(cause) = marker::write(&state.root, &state.path, Format::Data)
            && !is_full(&cause)
        {
            return Err(failed(cause));
        }
        #[cfg(unix)]
        if let Err(cause) = state.make_private() {
            tracing::warn!(target: "wasmcast::load", "{} cannot be made private: {cause}", path.display());
        }
        if let Err(cause) = state.empty_trash() {
            tracing::warn!(target: "wasmcast::load", "cleared data in {} cannot be deleted: {cause}", path.display());
        }
        Ok(state)
    }

    fn open_temporary() -> io::Result<Arc<Self>> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let temporary = builder.prefix("wasmcast-").tempdir()?;
        let path = temporary.path().to_owned();
        Self::at(&path, None, Some(temporary))
    }

    fn at(path: &Path, lock: Option<Lock>, temporary: Option<TempDir>) -> io::Result<Arc<Self>> {
        let root = Arc::new(Dir::open_ambient_dir(path, ambient_authority())?);
        let path = path.canonicalize()?;
        #[cfg(feature = "store")]
        let storage = super::sqlite::Sqlite::new(path.join(DATABASE), temporary.is_none());
        #[cfg(not(feature = "store"))]
        let storage = super::no_storage::NoStorage;
        Ok(Arc::new(Self {
            path,
            root,
            data: OpenData::default(),
            storage: Box::new(storage),
            is_open: RwLock::new(true),
            change_lock: Mutex::default(),
            remembers: AtomicBool::new(false),
            lock,
            temporary,
        }))
    }

    fn entry_names(&self) -> io::Result<Vec<String>> {
        self.root.entries()?.map(|entry| Ok(entry?.file_name().to_string_lossy().into())).collect()
    }

    /// Takes access away from other users. If the folder has other uses, as `/tmp` has, only `data` is restricted.
    #[cfg(unix)]
    fn make_private(&self) -> io::Result<()> {
        use std::os::unix::fs::PermissionsExt;
        const STICKY: u32 = 0o1000;

        let restrict = |folder: &Path| match folder.metadata()?.permissions().mode() {
            mode if mode & 0o077 == 0 || mode & STICKY != 0 => Ok(()),
            mode => std::fs::set_permissions(folder, PermissionsExt::from_mode(mode & !0o077)),
        };
        if self.root.exists(DATA) {
            restrict(&self.path.join(DATA))?;
        }
        let own = [marker::FILE, marker::NEW_FILE, DATA, super::lock::HOLDER, "lost+found"];
        let is_own =
            |name: &String| own.contains(&name.as_str()) || name.starts_with(TRASH) || name.starts_with(DATABASE);
        if self.entry_names()?.iter().all(is_own) { restrict(&self.path) } else { Ok(()) }
    }

    fn empty_trash(&self) -> io::Result<()> {
        let mut outcome = Ok(());
        for name in self.entry_names()?.iter().filter(|name| name.starts_with(TRASH)) {
            outcome = outcome.and(remove_tree(&self.root, name.as_ref()));
        }
        outcome
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the folder at this path remembers settings. The folder is not opened.
    pub(crate) fn remembers_at(path: &Path) -> Result<bool, LoadError> {
        Ok(marker::read(path)? == Some(Format::Remembering))
    }

    pub(crate) fn remembers(&self) -> bool {
        self.remembers.load(Ordering::Relaxed)
    }

    /// Migrates from format 1. The data stays where it is, and the database is created when it is needed.
    pub(crate) fn begin_remembering(&self) -> io::Result<()> {
        if !self.remembers() {
            self.while_open(|_| marker::write(&self.root, &self.path, Format::Remembering))?;
            self.remembers.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Whether the folder stores this write. One that does not remember settings stores only signers.
    pub(crate) fn keeps(&self, write: &Write) -> bool {
        self.remembers() || matches!(write, Write::Owner(..)) && self.temporary.is_none()
    }

    pub(crate) fn load(&self) -> io::Result<Stored> {
        self.while_open(|storage| storage.load())
    }

    pub(crate) fn package(&self, name: &str) -> io::Result<Option<PackageCopy>> {
        self.while_open(|storage| storage.package(name))
    }

    pub(crate) fn commit(&self, writes: &[Write]) -> io::Result<()> {
        if writes.is_empty() { Ok(()) } else { self.while_open(|storage| storage.commit(writes)) }
    }

    pub(crate) fn changes(&self) -> io::Result<Vec<LoggedChange>> {
        self.while_open(|storage| storage.changes())
    }

    /// Every use of the database goes through here. Calls must not be nested.
    pub(super) fn while_open<T>(&self, action: impl FnOnce(&dyn Storage) -> io::Result<T>) -> io::Result<T> {
        let is_open = self.is_open.read();
        if *is_open { action(&*self.storage) } else { Err(io::Error::other("the host has shut down")) }
    }

    /// Lets another host have the folder. Guests that are still running lose their access to it for good.
    pub(crate) fn close(&self) {
        let _no_change_is_half_made = self.change_lock.lock();
        self.release();
    }

    fn release(&self) {
        self.data.close();
        let mut is_open = self.is_open.write();
        *is_open = false;
        self.storage.disconnect();
        if let Some(lock) = &self.lock {
            lock.release();
        }
    }

    /// Runs `action` with the folder open. A closed folder is locked again only until `action` returns.
    pub(crate) fn reopened_for<T>(&self, action: impl FnOnce() -> T) -> io::Result<T> {
        let _not_closed_meanwhile = self.change_lock.lock();
        if *self.is_open.read() {
            return Ok(action());
        }
        self.lock.as_ref().map_or(Ok(()), Lock::take)?;
        *self.is_open.write() = true;
        let output = action();
        self.release();
        Ok(output)
    }
}

impl Drop for StateDir {
    fn drop(&mut self) {
        // `TempDir` would use a descriptor and a stack frame for each level of folders that a guest has made.
        if self.temporary.is_some() {
            remove_tree(&self.root, DATA.as_ref()).ok();
        }
    }
}

pub(super) fn is_full(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

fn unusable(path: &Path, cause: &io::Error) -> LoadError {
    let help = match cause.kind() {
        ErrorKind::ResourceBusy => "stop that host, or give this one another folder",
        _ => "choose a folder that you can write to",
    };
    LoadError::in_file(path, format!("cannot be used as the state folder: {cause}")).with_help(help)
}

#[test]
#[cfg(feature = "store")]
fn a_handle_from_before_the_close_cannot_use_or_lock_the_folder() {
    let path = TempDir::new().unwrap();
    let first = StateDir::open(Some(path.path())).unwrap();
    let data = first.data("app", 0);
    let values = data.values().unwrap();
    values.put("k", Some(b"early")).unwrap();
    first.close();
    assert!(values.put("k", Some(b"late")).is_err() && values.get("k").is_err() && data.dir(None).is_err());

    let second = StateDir::open(Some(path.path())).unwrap();
    assert_eq!(second.data("app", 0).values().unwrap().get("k").unwrap().unwrap(), b"early");
}
