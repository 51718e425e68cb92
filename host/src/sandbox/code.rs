//! A package's native code, which a host with many packages leaves in the cache until it is first needed.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::cache::{Needs, Shelf};
use super::compile::Compiled;
use super::{Program, Sandbox, engine};
use crate::package::Manifest;
use crate::text::LoadError;

/// So many components load at the start, where that costs little and their first calls stay quick.
const LOADED_AT_ONCE: usize = 16;

/// Decides which of a starting host's components can wait.
pub(crate) struct Deferral(Option<Shelf>);

impl Deferral {
    pub(crate) fn never() -> Self {
        Self(None)
    }

    pub(crate) fn for_start(sandbox: &Sandbox) -> Self {
        // An import of the application's own could take the name of a standard one.
        let is_standard = |name: &str| name.starts_with("wasi:") || name.starts_with("wasmcast:");
        let is_plain = !sandbox.imports.iter().any(|import| is_standard(&import.interface));
        Self(engine::engines().ok().filter(|_| is_plain).and_then(|engines| sandbox.shelf(&engines.primary)))
    }

    /// Only one that the cache shows to have passed every check before.
    fn allows(&self, sandbox: &Sandbox, hash: &[u8; 32]) -> bool {
        let has_enough = || {
            let loaded = sandbox.compiled.lock();
            loaded.len() >= LOADED_AT_ONCE && !loaded.contains_key(hash)
        };
        self.0.as_ref().is_some_and(|shelf| has_enough() && shelf.entry(hash, Needs::Standard).is_there())
    }
}

#[derive(Default)]
pub(super) struct Code {
    loaded: OnceLock<Arc<Compiled>>,
    loading: Mutex<()>,
}

impl Code {
    pub(super) fn new(
        sandbox: &Sandbox,
        manifest: &Manifest,
        (bytes, hash): (&[u8], [u8; 32]),
        deferral: &Deferral,
    ) -> Result<Self, LoadError> {
        if deferral.allows(sandbox, &hash) {
            return Ok(Self::default());
        }
        Ok(Self { loaded: sandbox.compile(manifest, bytes, hash)?.into(), ..Self::default() })
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&Compiled> {
        self.loaded.get().map(|compiled| &**compiled)
    }
}

impl Program {
    /// Reads the cache. If the entry has gone meanwhile, it compiles the component, provided that is still the same.
    pub(super) fn load_code(&self) -> Result<(), LoadError> {
        let _alone = self.code.loading.lock();
        if self.code.get().is_some() {
            return Ok(());
        }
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
