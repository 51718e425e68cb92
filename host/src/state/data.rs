//! Each package's private data, which is its `/data` folders and its stored values, and how that is erased.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use cap_std::fs::{Dir, DirBuilder};
use parking_lot::{ArcRwLockWriteGuard, Mutex, RawRwLock, RwLock};
use sha2::{Digest, Sha256};

use super::files::tree::remove_tree;
use super::state_dir::is_full;
use super::storage::Storage;
use super::{Folder, StateDir};
use crate::text::hex;

pub(super) const DATA: &str = "data";
/// Begins the name of a folder that is being deleted.
pub(super) const TRASH: &str = ".trash-";

/// The data that running processes have handles on.
#[derive(Default)]
pub(super) struct OpenData {
    /// Never held during I/O, since it is taken under the dispatcher's lock.
    table: Mutex<Table>,
    /// Held while values are deleted, so that no guest reads values that are about to go.
    erasing_values: Mutex<()>,
}

#[derive(Default)]
struct Table {
    packages: HashMap<String, Weak<PackageData>>,
    /// Packages whose folders have been discarded, and whose values have yet to be deleted.
    stale_values: HashSet<String>,
    is_closed: bool,
}

impl OpenData {
    pub(super) fn close(&self) {
        let packages = {
            let mut table = self.table.lock();
            table.is_closed = true;
            std::mem::take(&mut table.packages)
        };
        for data in packages.values().filter_map(Weak::upgrade) {
            let _no_folder_is_opening = data.folder_lock.write();
            data.is_retired.store(true, Ordering::Relaxed);
        }
    }
}

/// A handle on one package's data. It is retired when that data is erased or the state folder is closed.
pub(super) struct PackageData {
    state: Weak<StateDir>,
    pub package: String,
    /// All the processes of a package in one user share one folder, and so one quota.
    folders: Mutex<HashMap<u32, Weak<Folder>>>,
    /// Held for reading while a folder is opened, and for writing while the folders are moved away.
    folder_lock: Arc<RwLock<()>>,
    is_retired: AtomicBool,
}

impl PackageData {
    pub(super) fn check_current(&self) -> io::Result<()> {
        if self.is_retired.load(Ordering::Relaxed) {
            return Err(io::Error::new(ErrorKind::NotFound, "its data has been cleared, or the host has shut down"));
        }
        Ok(())
    }

    fn state(&self) -> io::Result<Arc<StateDir>> {
        self.check_current()?;
        self.state.upgrade().ok_or_else(|| io::Error::other("the host has ended"))
    }

    /// Opens one of the package's folders, and creates it on first use.
    pub(super) fn open_folder(&self, path: &Path) -> io::Result<Dir> {
        let _not_being_moved = self.folder_lock.read();
        let root = &self.state()?.root;
        match root.open_dir(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                let mut builder = DirBuilder::new();
                #[cfg(unix)]
                cap_std::fs::DirBuilderExt::mode(&mut builder, 0o700);
                root.create_dir_with(path, builder.recursive(true))?;
                root.open_dir(path)
            }
            other => other,
        }
    }

    pub(super) fn with_values<T>(&self, action: impl FnOnce(&dyn Storage) -> io::Result<T>) -> io::Result<T> {
        let state = self.state()?;
        // A new process can get here before the erasure that ended its predecessor has finished.
        state.erase_stale_values(&self.package)?;
        state.while_open(action)
    }
}

/// Returns the live entry for the key, or adds a new one. Dead entries are removed before the map grows.
fn shared_entry<K: Hash + Eq, T>(map: &mut HashMap<K, Weak<T>>, key: K, new: impl FnOnce() -> T) -> Arc<T> {
    if let Some(live) = map.get(&key).and_then(Weak::upgrade) {
        return live;
    }
    if map.len() == map.capacity() {
        map.retain(|_, entry| entry.strong_count() > 0);
    }
    let entry = Arc::new(new());
    map.insert(key, Arc::downgrade(&entry));
    entry
}

impl StateDir {
    fn package_data(self: &Arc<Self>, package: &str) -> Arc<PackageData> {
        let mut table = self.data.table.lock();
        let is_closed = table.is_closed;
        shared_entry(&mut table.packages, package.to_owned(), || PackageData {
            state: Arc::downgrade(self),
            package: package.into(),
            folders: Mutex::default(),
            folder_lock: Arc::default(),
            is_retired: AtomicBool::new(is_closed),
        })
    }

    /// The package's `/data` in this user. This does no I/O.
    pub(crate) fn data(self: &Arc<Self>, package: &str, user: u32) -> Arc<Folder> {
        let data = self.package_data(package);
        let new = || Folder::private(data.clone(), user, package_folder(package).join(user.to_string()));
        shared_entry(&mut data.folders.lock(), user, new)
    }

    /// Moves a package's folders to the trash. Its processes wait to open a folder until the erasure is retired.
    pub(crate) fn begin_erasure(self: &Arc<Self>, package: &str) -> io::Result<Erasure> {
        let data = self.package_data(package);
        let folder_lock = data.folder_lock.write_arc();
        let folder = package_folder(package);
        let trash = PathBuf::from(format!("{TRASH}{:016x}", rand::random::<u64>()));
        let trash = self.while_open(|_| match self.root.rename(&folder, &self.root, &trash) {
            Ok(()) => Ok(Some(trash)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            // The disk has no room even for a new name, so the folder is deleted where it is.
            Err(cause) if is_full(&cause) => remove_tree(&self.root, &folder).map(|()| None),
            Err(cause) => Err(cause),
        })?;
        Ok(Erasure { state: self.clone(), data, folder_lock: Some(folder_lock), trash })
    }

    fn erase_stale_values(&self, package: &str) -> io::Result<()> {
        let _one_at_a_time = self.data.erasing_values.lock();
        if !self.data.table.lock().stale_values.remove(package) {
            return Ok(());
        }
        let erased = self.while_open(|storage| storage.erase_values(package));
        if erased.is_err() {
            self.data.table.lock().stale_values.insert(package.into());
        }
        erased
    }
}

/// An erasure of one package's data. Call [`retire`](Self::retire), and then [`finish`](Self::finish).
#[must_use]
pub(crate) struct Erasure {
    state: Arc<StateDir>,
    data: Arc<PackageData>,
    folder_lock: Option<ArcRwLockWriteGuard<RawRwLock, ()>>,
    trash: Option<PathBuf>,
}

impl Erasure {
    /// Invalidates the handles on the old data, so that later ones refer to empty data. This does no I/O.
    ///
    /// Call it under the dispatcher's lock, in the step that ends the package's processes. Then no old process reaches
    /// the new data, and no new process gets an invalid handle.
    pub(crate) fn retire(&mut self) {
        let mut table = self.state.data.table.lock();
        table.packages.remove(&self.data.package);
        table.stale_values.insert(self.data.package.clone());
        self.data.is_retired.store(true, Ordering::Relaxed);
        self.folder_lock = None;
    }

    /// Deletes the old files and values, which can be slow. The next host deletes any files that are left.
    pub(crate) fn finish(self) -> io::Result<()> {
        if let Some(trash) = &self.trash {
            // The last write of a process that has just ended can land during the first attempt.
            remove_tree(&self.state.root, trash).or_else(|_| remove_tree(&self.state.root, trash))?;
        }
        self.state.erase_stale_values(&self.data.package)
    }
}

/// A name that a file system could confuse with another, such as by case, gets a hash.
fn package_folder(package: &str) -> PathBuf {
    let plain = |c: &char| c.is_ascii_lowercase() || c.is_ascii_digit() || matches!(c, '.' | '_' | '-');
    let kept: String = package.trim_matches('.').to_ascii_lowercase().chars().filter(plain).take(100).collect();
    let name = if kept == package { kept } else { format!("{kept}+{}", hex(&Sha256::digest(package)[..16])) };
    Path::new(DATA).join(name)
}

#[test]
fn package_folders_never_collide_or_climb() {
    assert_eq!(package_folder("org.example.a-b"), Path::new("data/org.example.a-b"));
    assert_eq!(package_folder(".."), Path::new("data/+5ec1f7e700f37c3d0b2981d04855fc34"));
    assert_ne!(package_folder("Mail").to_string_lossy().to_lowercase(), package_folder("mail").to_string_lossy());
}
