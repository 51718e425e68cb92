//! Loads a package's native code on first use, so that a host with many packages starts quickly.

use std::sync::{Arc, OnceLock};

use sha2::{Digest, Sha256};
use tokio::sync::Mutex;

use super::cache::{Cache, Imports};
use super::portable::portable_engine;
use super::{Compiled, engine};
use crate::sandbox::{Program, Sandbox};
use crate::text::LoadError;

/// This many components are loaded at startup anyway. That costs little, and keeps their first calls quick.
const EAGERLY_LOADED: usize = 16;

/// At startup, defers loading components that are in the compile cache. A cache entry means that the component was
/// already validated.
pub(crate) struct LazyLoading {
    native: Cache,
    portable: Option<Cache>,
}

impl LazyLoading {
    /// Returns whether enough components have been loaded that further ones should be deferred.
    pub(crate) fn is_due(sandbox: &Sandbox) -> bool {
        sandbox.compiled.lock().len() >= EAGERLY_LOADED
    }

    pub(crate) fn new(sandbox: &Sandbox) -> Option<Self> {
        // A custom import could replace a standard one, and then a cache entry would not prove that a component links.
        let is_standard = |name: &str| name.starts_with("wasi:") || name.starts_with("wasmcast:");
        if sandbox.imports.iter().any(|import| is_standard(&import.interface)) {
            return None;
        }
        // If the cache cannot be used, nothing is deferred, and loading each component logs the cause.
        let engines = engine::engines().ok()?;
        let native = sandbox.cache(&engines.primary).ok()??;
        Some(Self { portable: portable_engine(engines).ok().map(|engine| native.for_engine(engine)), native })
    }

    /// Returns the code if it is already loaded, an unloaded [`Code`] if it is cached, and otherwise `None`.
    pub(crate) fn code(&self, sandbox: &Sandbox, hash: &[u8; 32]) -> Option<Code> {
        let is_in = |cache: &Cache| cache.entry(hash, Imports::Standard).is_usable();
        match sandbox.find_loaded(hash) {
            Some(compiled) => Some(Code::loaded(compiled)),
            None => (is_in(&self.native) || self.portable.as_ref().is_some_and(is_in)).then(Code::default),
        }
    }
}

/// A package's native code, which may not have been loaded yet.
#[derive(Default)]
pub(crate) struct Code {
    loaded: OnceLock<Arc<Compiled>>,
    /// An async lock, so that the processes that wait for one load hold no threads.
    loading: Arc<Mutex<()>>,
}

impl Code {
    pub(crate) fn loaded(compiled: Arc<Compiled>) -> Self {
        Self { loaded: compiled.into(), ..Self::default() }
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<&Compiled> {
        self.loaded.get().map(|compiled| &**compiled)
    }
}

impl Program {
    pub(crate) async fn load_code(self: Arc<Self>) -> Result<(), LoadError> {
        let guard = self.code.loading.clone().lock_owned().await;
        if self.code.get().is_some() {
            return Ok(());
        }
        wasmtime_wasi::runtime::spawn_blocking(move || {
            let _guard = guard;
            self.load_code_blocking()
        })
        .await
    }

    /// Loads the code from the cache. If the entry has been evicted, this compiles the component again, unless its file
    /// has changed.
    fn load_code_blocking(&self) -> Result<(), LoadError> {
        let compiled = match self.sandbox.link_cached(&self.manifest, self.hash) {
            Some(compiled) => compiled,
            None => {
                let bytes = self.manifest.read_component(self.limits.component_size)?;
                if Sha256::digest(&bytes)[..] != self.hash {
                    let problem = "has changed since it was installed, and the old version is no longer cached";
                    return Err(self.manifest.component_error(problem, "install the package again"));
                }
                self.sandbox.compile(&self.manifest, &bytes, self.hash)?
            }
        };
        self.code.loaded.get_or_init(|| compiled);
        Ok(())
    }
}
