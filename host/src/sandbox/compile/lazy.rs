//! Loads a package's native code on first use, so that a host with many packages starts quickly.

use std::sync::{Arc, OnceLock};

use sha2::{Digest, Sha256};
use tokio::sync::Mutex;

use super::cache::{Cache, Imports};
use super::{Compiled, engine};
use crate::sandbox::{Program, Sandbox};
use crate::text::LoadError;

/// This many components are loaded at startup anyway. That costs little, and keeps their first calls quick.
const LOADED_AT_ONCE: usize = 16;

/// At startup, defers loading components that are in the compile cache. A cache entry means that the component was
/// already validated.
pub(crate) struct LazyLoading(Cache);

impl LazyLoading {
    pub(crate) fn is_due(sandbox: &Sandbox) -> bool {
        sandbox.compiled.lock().len() >= LOADED_AT_ONCE
    }

    pub(crate) fn new(sandbox: &Sandbox) -> Option<Self> {
        // A custom import could replace a standard one, and then a cache entry would not prove that a component links.
        let is_standard = |name: &str| name.starts_with("wasi:") || name.starts_with("wasmcast:");
        if sandbox.imports.iter().any(|import| is_standard(&import.interface)) {
            return None;
        }
        sandbox.cache(&engine::engines().ok()?.primary).map(Self)
    }

    pub(crate) fn code(&self, sandbox: &Sandbox, hash: &[u8; 32]) -> Option<Code> {
        match sandbox.known(hash) {
            Some(compiled) => Some(Code::loaded(compiled)),
            None => self.0.entry(hash, Imports::Standard).exists().then(Code::default),
        }
    }
}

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
        let alone = self.code.loading.clone().lock_owned().await;
        if self.code.get().is_some() {
            return Ok(());
        }
        wasmtime_wasi::runtime::spawn_blocking(move || {
            let _alone = alone;
            self.load_code_here()
        })
        .await
    }

    /// Loads the code from the cache. If the entry has been evicted, this compiles the component again, unless its file
    /// has changed.
    fn load_code_here(&self) -> Result<(), LoadError> {
        let compiled = match self.sandbox.link_cached(&self.manifest, self.hash) {
            Some(compiled) => compiled,
            None => {
                let bytes = self.manifest.read_component(self.caps.component_size)?;
                if Sha256::digest(&bytes)[..] != self.hash {
                    let problem = "has changed since it was installed, and the compile cache no longer has the old one";
                    return Err(self.manifest.component_error(problem, "install it again"));
                }
                self.sandbox.compile(&self.manifest, &bytes, self.hash)?
            }
        };
        self.code.loaded.get_or_init(|| compiled);
        Ok(())
    }
}
