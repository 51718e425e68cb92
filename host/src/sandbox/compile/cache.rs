//! The compile cache, which keeps compiled components on disk.
//!
//! Wasmtime's own cache trusts the files that it reads. Here an entry is run only if no other user could have written
//! it, and if it starts with a hash of its contents, which detects damage.

use std::fs::{self, DirBuilder, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use sha2::{Digest, Sha256};
use wasmtime::Engine;
use wasmtime::component::Component;

use super::engine::Engines;
#[cfg(unix)]
use super::ownership;
use crate::text::hex;

/// When the cache exceeds this size, the least recently used entries are deleted.
pub(super) const MAX_GIBIBYTES: u64 = 1;
/// An entry's time of last use is updated at most this often, to save writes.
const TOUCH_INTERVAL: Duration = Duration::from_secs(3600);
const EXTENSION: &str = "cwasm";

/// Returns `WASMCAST_CACHE`, or else a folder in the user's cache folder. An empty variable disables the cache.
pub(crate) fn default_cache_dir() -> Option<PathBuf> {
    match std::env::var_os("WASMCAST_CACHE") {
        Some(path) => Some(path).filter(|path| !path.is_empty()).map(PathBuf::from),
        None => personal_folder(),
    }
}

fn personal_folder() -> Option<PathBuf> {
    directories_next::BaseDirs::new().map(|dirs| dirs.cache_dir().join("wasmcast"))
}

/// Returns whether there is no default folder, although the environment does not disable the cache.
pub(super) fn lacks_default_folder() -> bool {
    std::env::var_os("WASMCAST_CACHE").is_none() && personal_folder().is_none()
}

/// The part of the cache that one engine uses.
pub(crate) struct Cache {
    folder: PathBuf,
    /// A hash of everything besides the component that an entry depends on.
    settings_hash: u64,
}

/// The kind of imports that a component needs. An entry is stored only after its imports have been checked.
#[derive(Clone, Copy, Debug)]
pub(super) enum Imports {
    /// Only imports that every host of this build provides.
    Standard,
    /// At least one import that the application provides.
    Custom,
}

impl Cache {
    /// Creates the folder if it is missing. Fails if another user could put files there.
    pub(super) fn open(folder: &Path, engine: &Engine) -> io::Result<Self> {
        // The path is made absolute, so that it still leads to the checked folder if the working folder changes.
        let folder = std::path::absolute(folder)?;
        prepare_folder(&folder)?;
        Ok(Self { folder, settings_hash: hash_settings(engine) })
    }

    pub(super) fn for_engine(&self, engine: &Engine) -> Self {
        Self { folder: self.folder.clone(), settings_hash: hash_settings(engine) }
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn entry(&self, component_hash: &[u8], needs: Imports) -> Entry {
        let name = format!("{}-{:016x}-{}.{EXTENSION}", hex(component_hash), self.settings_hash, needs as u8);
        Entry { folder: self.folder.clone(), name }
    }
}

fn hash_settings(engine: &Engine) -> u64 {
    let mut hasher = DefaultHasher::new();
    engine.precompile_compatibility_hash().hash(&mut hasher);
    (env!("CARGO_PKG_VERSION"), cfg!(feature = "http"), include_str!("../../../wit/receiver.wit")).hash(&mut hasher);
    hasher.finish()
}

pub(super) struct Entry {
    folder: PathBuf,
    name: String,
}

impl Entry {
    /// Opens the entry if it exists. This counts as a use, so that the entry is not the first to be evicted.
    fn open(&self) -> io::Result<Option<File>> {
        let path = self.folder.join(&self.name);
        let file = match open_for_reading(&path) {
            Ok(file) => file,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => {
                let help = match cause.kind() {
                    io::ErrorKind::PermissionDenied => "run `chmod -R a+rX` on the folder, or choose another folder",
                    _ => "delete the entry",
                };
                return Err(io::Error::other(format!("{} cannot be read: {cause}; {help}", path.display())));
            }
        };
        // The open file is checked instead of its path, so that the code comes from the file that passed.
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other(format!("{} is not a regular file; delete it", path.display())));
        }
        #[cfg(unix)]
        ownership::check(&path, &metadata)?;
        if !metadata.modified().is_ok_and(|used| used.elapsed().is_ok_and(|age| age < TOUCH_INTERVAL)) {
            // This fails in a read-only cache, from which this host evicts nothing.
            file.set_modified(SystemTime::now()).ok();
        }
        Ok(Some(file))
    }

    /// Returns whether the entry exists and may be loaded, without reading it.
    pub(super) fn is_usable(&self) -> bool {
        matches!(self.open(), Ok(Some(_)))
    }

    /// Computes a checksum of the code and the entry's name, so that a renamed entry is rejected.
    fn checksum(&self, code: &[u8]) -> [u8; 32] {
        Sha256::new().chain_update(&self.name).chain_update(code).finalize().into()
    }

    pub(super) fn load(&self) -> io::Result<Option<NativeCode>> {
        let Some(mut file) = self.open()? else { return Ok(None) };
        let mut checksum = Vec::new();
        let mut code = Vec::new();
        (&file).take(32).read_to_end(&mut checksum)?;
        file.read_to_end(&mut code)?;
        if checksum != self.checksum(&code) {
            return Err(io::Error::other(format!("the entry {} is damaged, and has to be replaced", self.name)));
        }
        Ok(Some(NativeCode(code)))
    }

    pub(super) fn store(&self, NativeCode(code): &NativeCode) -> io::Result<()> {
        // The file is renamed into place when it is complete, so several hosts can share the folder. The temporary
        // file's name is left out of the error.
        let mut file = tempfile::NamedTempFile::new_in(&self.folder).map_err(|cause| cause.kind())?;
        file.write_all(&self.checksum(code))?;
        file.write_all(code)?;
        // The folder's mode alone decides who can read the cache. Some file systems have no modes.
        #[cfg(unix)]
        file.as_file().set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644)).ok();
        file.persist(self.folder.join(&self.name))?;
        self.evict_oldest()
    }

    fn evict_oldest(&self) -> io::Result<()> {
        let entries = fs::read_dir(&self.folder)?.filter_map(|entry| {
            let path = entry.ok()?.path();
            let metadata = path.metadata().ok().filter(|_| path.extension().is_some_and(|kind| kind == EXTENSION))?;
            Some((std::cmp::Reverse(metadata.modified().ok()?), metadata.len(), path))
        });
        let mut newest_first: Vec<_> = entries.collect();
        newest_first.sort();
        let mut total = 0;
        for (_, size, path) in newest_first {
            total += size;
            if total > MAX_GIBIBYTES << 30 {
                // Another host may have deleted the entry first.
                fs::remove_file(path).ok();
            }
        }
        Ok(())
    }
}

/// Native code that wasmtime produced. It comes either straight from the compiler, or from a cache entry that has a
/// valid checksum and that only this user or root could have written.
pub(super) struct NativeCode(Vec<u8>);

impl NativeCode {
    pub(crate) fn compile(engine: &Engine, component: &[u8]) -> wasmtime::Result<Self> {
        engine.precompile_component(component).map(Self)
    }

    pub(crate) fn of(component: &Component) -> wasmtime::Result<Self> {
        component.serialize().map(Self)
    }

    #[expect(unsafe_code, reason = "wasmtime cannot check native code")]
    pub(crate) fn load(&self, engine: &Engine) -> wasmtime::Result<Component> {
        // SAFETY: only this file creates a `NativeCode`, and only from wasmtime's own output. For a cache entry,
        // `Cache::open` has checked who can write to the folder, and `Entry::open` who can write to the file. Windows
        // has no such check, so there the folder's access rights have to ensure this.
        unsafe { Component::deserialize(engine, &self.0) }
    }

    /// Loads the code into `engine`, or else into the fallback engine, since the instance pool refuses unusual
    /// components, such as a module with several memories.
    pub(super) fn load_with_fallback(&self, engine: &Engine, engines: &Engines) -> wasmtime::Result<Component> {
        self.load(engine).or_else(|cause| engines.fallback.as_ref().map_or(Err(cause), |fallback| self.load(fallback)))
    }
}

#[cfg(unix)]
fn prepare_folder(folder: &Path) -> io::Result<()> {
    use std::os::unix::fs::DirBuilderExt;

    if !folder.is_dir() {
        // The default folder is private. A folder that was chosen may be meant for other users, if the umask agrees.
        let mode = if personal_folder().is_some_and(|personal| personal == folder) { 0o700 } else { 0o755 };
        DirBuilder::new().recursive(true).mode(mode).create(folder).map_err(cannot_create)?;
    }
    ownership::check_folder(folder)
}

#[cfg(not(unix))]
fn prepare_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).create(folder).map_err(cannot_create)
}

fn cannot_create(cause: io::Error) -> io::Error {
    io::Error::other(format!("the folder cannot be reached or created: {cause}; set WASMCAST_CACHE to another folder"))
}

/// A symbolic link could lead out of the checked folder, and opening a named pipe would block.
#[cfg(unix)]
fn open_for_reading(path: &Path) -> io::Result<File> {
    use rustix::fs::{Mode, OFlags};

    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK;
    Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
}

#[cfg(not(unix))]
fn open_for_reading(path: &Path) -> io::Result<File> {
    File::open(path)
}
