//! Compiled components on disk.
//!
//! Wasmtime's own cache trusts what it reads. Here each entry starts with a hash of its contents, so a damaged one
//! is compiled again and never run. Any failure to read or write costs only time.

use std::fs::{self, DirBuilder};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use sha2::{Digest, Sha256};
use wasmtime::Engine;
use wasmtime::component::Component;

use super::engine::Engines;
use crate::text::hex;

/// When the cache grows past this size, the least recently used entries are deleted.
const MAX_BYTES: u64 = 1 << 30;
/// An entry's time of last use is updated at most this often, to save writes.
const RECENT: Duration = Duration::from_secs(3600);
const EXTENSION: &str = "cwasm";

pub(crate) fn default_cache_dir() -> Option<PathBuf> {
    match std::env::var_os("WASMCAST_CACHE") {
        Some(path) => Some(path).filter(|path| !path.is_empty()).map(PathBuf::from),
        None => directories_next::BaseDirs::new().map(|dirs| dirs.cache_dir().join("wasmcast")),
    }
}

/// The part of the cache that one engine uses.
pub(crate) struct Cache {
    folder: PathBuf,
    settings: u64,
}

/// Which imports a component needs. An entry is stored only after they have been checked.
#[derive(Clone, Copy, Debug)]
pub(super) enum Imports {
    /// Only imports that every host of this build provides.
    Standard,
    Custom,
}

impl Cache {
    pub(crate) fn new(folder: &Path, engine: &Engine) -> Option<Self> {
        let mut settings = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut settings);
        (env!("CARGO_PKG_VERSION"), cfg!(feature = "http"), include_str!("../../../wit/receiver.wit"))
            .hash(&mut settings);
        let unusable =
            |cause: &io::Error| tracing::warn!("the compile cache at {} is not used: {cause}", folder.display());
        private_folder(folder).inspect_err(unusable).ok()?;
        Some(Self { folder: folder.into(), settings: settings.finish() })
    }

    pub(super) fn entry(&self, component_hash: &[u8], needs: Imports) -> Entry {
        let name = format!("{}-{:016x}-{}.{EXTENSION}", hex(component_hash), self.settings, needs as u8);
        Entry { folder: self.folder.clone(), name }
    }
}

pub(super) struct Entry {
    folder: PathBuf,
    name: String,
}

impl Entry {
    /// Asking counts as a use, so that the entry is not the first to be evicted.
    pub(super) fn exists(&self) -> bool {
        let path = self.folder.join(&self.name);
        let Ok(metadata) = path.metadata() else { return false };
        let is_recent = metadata.modified().is_ok_and(|used| used.elapsed().is_ok_and(|age| age < RECENT));
        is_recent || fs::File::open(path).map(|file| file.set_modified(SystemTime::now())).is_ok()
    }

    /// The checksum covers the entry's name too, so that a renamed entry is rejected.
    fn checksum(&self, code: &[u8]) -> [u8; 32] {
        Sha256::new().chain_update(&self.name).chain_update(code).finalize().into()
    }

    pub(crate) fn load(&self) -> Option<NativeCode> {
        let path = self.folder.join(&self.name);
        let mut file = fs::File::open(&path).ok()?;
        let mut checksum = [0; 32];
        let mut code = Vec::new();
        file.read_exact(&mut checksum).and_then(|()| file.read_to_end(&mut code)).ok()?;
        file.set_modified(SystemTime::now()).ok();
        (checksum == self.checksum(&code)).then_some(NativeCode(code))
    }

    pub(crate) fn store(&self, NativeCode(code): &NativeCode) {
        // The file is renamed into place when it is complete, so several hosts can share the folder.
        let written = tempfile::NamedTempFile::new_in(&self.folder).and_then(|mut file| {
            file.write_all(&self.checksum(code))?;
            file.write_all(code)?;
            file.persist(self.folder.join(&self.name))?;
            self.trim()
        });
        written.unwrap_or_else(|cause| tracing::debug!("nothing was cached in {}: {cause}", self.folder.display()));
    }

    fn trim(&self) -> io::Result<()> {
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
            if total > MAX_BYTES {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }
}

/// Native code that wasmtime produced. It comes either straight from the compiler, or from a cache entry with a valid
/// checksum, in a folder that only its owner can write to.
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
        // SAFETY: only this file creates a `NativeCode`, and only from wasmtime's own output.
        unsafe { Component::deserialize(engine, &self.0) }
    }

    /// Falls back to the spare engine, since the pool refuses unusual components, such as a module with several
    /// memories.
    pub(super) fn run_on(&self, engine: &Engine, engines: &Engines) -> wasmtime::Result<Component> {
        self.load(engine).or_else(|cause| engines.spare.as_ref().map_or(Err(cause), |spare| self.load(spare)))
    }
}

#[cfg(unix)]
fn private_folder(folder: &Path) -> io::Result<()> {
    use std::os::unix::fs::{DirBuilderExt, PermissionsExt};

    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    if folder.metadata()?.permissions().mode() & 0o002 != 0 {
        return Err(io::Error::other("anyone can write to it; run `chmod o-w` on it"));
    }
    Ok(())
}

#[cfg(not(unix))]
fn private_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).create(folder)
}
