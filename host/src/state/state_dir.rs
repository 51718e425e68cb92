//! The state folder: `state.toml` with its format, the database, and `data/PACKAGE/USER/`, which a guest sees as `/data`.

use std::collections::HashMap;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use cap_std::ambient_authority;
use cap_std::fs::Dir;
use parking_lot::Mutex;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::Folder;
use super::files::tree::remove_tree;
use super::lock::Lock;
use super::values::{Erasures, Values};
use crate::text::{LoadError, Place, Source, hex, read_text};

const FORMAT: u32 = 1;
/// The same, and it remembers. A release that would ignore its revocations refuses it.
const REMEMBERING_FORMAT: u32 = 2;
const MARKER: &str = "state.toml";
const NEW_MARKER: &str = "state.toml.new";
const DATA: &str = "data";
const DATABASE: &str = "state.sqlite";
/// Begins the name of data that is being deleted.
const TRASH: &str = ".trash-";

#[derive(Deserialize)]
struct Marker {
    format: u32,
}

pub(crate) struct StateDir {
    path: PathBuf,
    root: Arc<Dir>,
    /// All processes of one package and user share one quota.
    open: Mutex<HashMap<(String, u32), Weak<Folder>>>,
    #[cfg(feature = "store")]
    database: super::Database,
    pub(super) erasures: Erasures,
    remembers: AtomicBool,
    /// A temporary folder has none.
    lock: Option<Lock>,
    temporary: Option<TempDir>,
}

impl StateDir {
    /// Without a path, a temporary folder that goes when this does. It can take seconds.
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
        let marker = path.join(MARKER);
        // Before the lock too, which would leave its holder's name in a folder that must stay untouched.
        read_format(&marker)?;
        let lock = Lock::wait_for(path).map_err(failed)?;
        let state = Self::at(path, Some(lock), None).map_err(failed)?;

        if let Some(format) = read_format(&marker)? {
            state.remembers.store(format == REMEMBERING_FORMAT, Ordering::Relaxed);
        } else if let Err(cause) = state.write_marker(FORMAT)
            && !is_full(&cause)
        {
            return Err(failed(cause));
        }
        #[cfg(unix)]
        if let Err(cause) = state.make_private() {
            tracing::warn!(target: "wasmcast::load", "{} cannot be made private: {cause}", path.display());
        }
        if let Err(cause) = state.finish_deletions() {
            tracing::warn!(target: "wasmcast::load", "cleared data in {} cannot be deleted: {cause}", path.display());
        }
        Ok(state)
    }

    fn open_temporary() -> io::Result<Arc<Self>> {
        let temporary = private_temp_dir()?;
        let path = temporary.path().to_owned();
        Self::at(&path, None, Some(temporary))
    }

    fn at(path: &Path, lock: Option<Lock>, temporary: Option<TempDir>) -> io::Result<Arc<Self>> {
        let root = Arc::new(Dir::open_ambient_dir(path, ambient_authority())?);
        let path = path.canonicalize()?;
        Ok(Arc::new(Self {
            #[cfg(feature = "store")]
            database: super::Database::new(path.join(DATABASE), temporary.is_none()),
            path,
            root,
            open: Mutex::default(),
            erasures: Erasures::default(),
            remembers: AtomicBool::new(false),
            lock,
            temporary,
        }))
    }

    fn write_marker(&self, format: u32) -> io::Result<()> {
        let mut file = self.root.create(NEW_MARKER)?;
        writeln!(file, "format = {format}")?;
        file.sync_all()?;
        self.root.rename(NEW_MARKER, &self.root, MARKER)?;
        // Not every system can sync a folder, and a marker that is lost is written again.
        std::fs::File::open(&self.path).and_then(|folder| folder.sync_all()).ok();
        Ok(())
    }

    /// Whether the folder at this path remembers. It is not opened.
    pub(crate) fn remembers_at(path: &Path) -> Result<bool, LoadError> {
        Ok(read_format(&path.join(MARKER))? == Some(REMEMBERING_FORMAT))
    }

    pub(crate) fn remembers(&self) -> bool {
        self.remembers.load(Ordering::Relaxed)
    }

    /// The whole migration from format 1: the data stays where it is, and the database is made when it is needed.
    pub(crate) fn begin_remembering(&self) -> io::Result<()> {
        if !self.remembers() {
            self.lock.as_ref().map_or(Ok(()), Lock::take)?;
            self.write_marker(REMEMBERING_FORMAT)?;
            self.remembers.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    pub(super) fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    fn names(&self) -> io::Result<Vec<String>> {
        self.root.entries()?.map(|entry| Ok(entry?.file_name().to_string_lossy().into())).collect()
    }

    /// Of a folder that has other uses, such as `/tmp`, only `data` is closed.
    #[cfg(unix)]
    fn make_private(&self) -> io::Result<()> {
        use std::os::unix::fs::PermissionsExt;
        const STICKY: u32 = 0o1000;

        let close = |folder: &Path| match folder.metadata()?.permissions().mode() {
            mode if mode & 0o077 == 0 || mode & STICKY != 0 => Ok(()),
            mode => std::fs::set_permissions(folder, PermissionsExt::from_mode(mode & !0o077)),
        };
        if self.root.exists(DATA) {
            close(&self.path.join(DATA))?;
        }
        let own = [MARKER, NEW_MARKER, DATA, super::lock::HOLDER, "lost+found"];
        let is_own =
            |name: &String| own.contains(&name.as_str()) || name.starts_with(TRASH) || name.starts_with(DATABASE);
        if self.names()?.iter().all(is_own) { close(&self.path) } else { Ok(()) }
    }

    fn finish_deletions(&self) -> io::Result<()> {
        let mut outcome = Ok(());
        for name in self.names()?.iter().filter(|name| name.starts_with(TRASH)) {
            outcome = outcome.and(remove_tree(&self.root, name.as_ref()));
        }
        outcome
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    #[cfg(feature = "store")]
    pub(crate) fn database(&self) -> io::Result<&super::Database> {
        self.lock.as_ref().map_or(Ok(()), Lock::take)?;
        Ok(&self.database)
    }

    /// Lets another host in, though handles of this one remain.
    pub(crate) fn release(&self) {
        #[cfg(feature = "store")]
        self.database.close();
        if let Some(lock) = &self.lock {
            lock.release();
        }
    }

    /// It does not touch the disk.
    pub(crate) fn data(self: &Arc<Self>, package: &str, user: u32) -> Arc<Folder> {
        let mut open = self.open.lock();
        let key = (package.to_owned(), user);
        if let Some(folder) = open.get(&key).and_then(Weak::upgrade) {
            return folder;
        }
        let path = package_folder(package).join(user.to_string());
        let values = Values::new(self, package, user);
        let folder = Arc::new(Folder::private(self.root.clone(), path, values));
        if open.len() == open.capacity() {
            open.retain(|_, folder| folder.strong_count() > 0);
        }
        open.insert(key, Arc::downgrade(&folder));
        folder
    }

    /// Moves a package's data out of its reach at once. Its processes must end, even if this fails.
    pub(crate) fn discard(&self, package: &str) -> io::Result<Option<Trash>> {
        self.lock.as_ref().map_or(Ok(()), Lock::take)?;
        let mut open = self.open.lock();
        self.erasures.add(package);
        for folder in open.extract_if(|(owner, _), _| owner == package).filter_map(|(_, folder)| folder.upgrade()) {
            folder.retire();
        }
        let folder = package_folder(package);
        let name = PathBuf::from(format!("{TRASH}{:016x}", rand::random::<u64>()));
        match self.root.rename(&folder, &self.root, &name) {
            Ok(()) => Ok(Some(Trash { root: self.root.clone(), name })),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            // There is no room even for a name, so it has to go where it is, before a new process finds it.
            Err(cause) if is_full(&cause) => remove_tree(&self.root, &folder).map(|()| None),
            Err(cause) => Err(cause),
        }
    }
}

impl Drop for StateDir {
    fn drop(&mut self) {
        // `TempDir` takes a descriptor and a stack frame for each level that a guest has made.
        if self.temporary.is_some() {
            remove_tree(&self.root, DATA.as_ref()).ok();
        }
    }
}

/// Data that no package can reach. If it is not deleted now, the next host does it.
pub(crate) struct Trash {
    root: Arc<Dir>,
    name: PathBuf,
}

impl Trash {
    /// It can be slow.
    pub(crate) fn delete(self) -> io::Result<()> {
        // The last operation of a process that has just ended may land meanwhile.
        remove_tree(&self.root, &self.name).or_else(|_| remove_tree(&self.root, &self.name))
    }
}

fn is_full(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

fn unusable(path: &Path, cause: &io::Error) -> LoadError {
    let help = match cause.kind() {
        ErrorKind::ResourceBusy => "stop that host, or give this one another folder",
        _ => "choose a folder that you can write to",
    };
    LoadError::in_file(path, format!("cannot be used as the state folder: {cause}")).with_help(help)
}

fn private_temp_dir() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix("wasmcast-").tempdir()
}

fn read_format(marker: &Path) -> Result<Option<u32>, LoadError> {
    // An empty one is what a power cut leaves of a file that was not synced.
    if !marker.metadata().is_ok_and(|marker| marker.len() > 0) {
        return Ok(None);
    }
    let source = Source::new(marker, read_text(marker, 1 << 16)?);
    let (problem, help) = match source.parse::<Marker>()?.format {
        REMEMBERING_FORMAT if cfg!(not(feature = "store")) => {
            ("this state folder remembers, and this host cannot".into(), "build it with the cargo feature `store`")
        }
        known @ (FORMAT | REMEMBERING_FORMAT) => return Ok(Some(known)),
        other => (
            format!("this state folder has format {other}, and this wasmcast reads formats 1 and 2"),
            "use a newer wasmcast, or another folder",
        ),
    };
    Err(Place::root(source).at("format").error(problem, help))
}

/// Names that a file system might confuse, by case or otherwise, get a hash.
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
