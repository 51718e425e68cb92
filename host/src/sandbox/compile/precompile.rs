//! Fills the compile cache ahead of time, with the optimised code that a long-running host uses.

use sha2::{Digest, Sha256};

use super::cache::{Cache, Imports, MAX_GIBIBYTES, NativeCode};
use super::engine;
use super::errors::{ComponentError, check_header, explain_compile_error};
use super::portable::portable_engine;
use crate::package::Manifest;
use crate::policy::Policy;
use crate::sandbox::Sandbox;
use crate::text::LoadError;

/// Unlike a host, this treats every problem with the cache as an error.
pub(crate) struct Precompiler {
    engine: &'static wasmtime::Engine,
    cache: Cache,
    stored: Vec<[u8; 32]>,
}

impl Precompiler {
    pub(crate) fn new(sandbox: &Sandbox, is_portable: bool) -> Result<Self, LoadError> {
        let engines = engine::engines()?;
        let failed = |cause| LoadError::new(format!("the compiler for portable code cannot start: {cause:#}"));
        let engine = if is_portable { portable_engine(engines).map_err(failed)? } else { &engines.primary };
        let folder = sandbox.cache_dir.as_ref().ok_or_else(|| {
            LoadError::new("there is no compile cache to fill").with_help("set WASMCAST_CACHE to a folder")
        })?;
        let unusable = |cause| LoadError::in_file(folder, format!("the compile cache cannot be used: {cause}"));
        Ok(Self { engine, cache: Cache::open(folder, engine).map_err(unusable)?, stored: Vec::new() })
    }

    pub(crate) fn add(&mut self, sandbox: &Sandbox, manifest: &Manifest, policy: &Policy) -> Result<(), LoadError> {
        // The signer is checked first, so that untrusted code is not even compiled.
        policy.check_signer(manifest)?;
        let bytes = manifest.read_component(policy.limits_for(&manifest.name).component_size)?;
        let hash: [u8; 32] = Sha256::digest(&bytes).into();
        let unusable = |(problem, help): ComponentError| manifest.component_error(&problem, help);
        let uncompilable = |error| unusable(explain_compile_error(&error));
        check_header(&bytes).map_err(unusable)?;

        // An entry that cannot be used is replaced. A good one is written again too, which renews its mode and its age.
        let entry = self.cache.entry(&hash, Imports::Standard);
        let code = entry.load().ok().flatten().map(Ok).unwrap_or_else(|| {
            let _progress = sandbox.progress.as_ref().map(|progress| progress(&manifest.name));
            NativeCode::compile(self.engine, &bytes).map_err(uncompilable)
        })?;
        let engines = engine::engines()?;
        let component = code.load_with_fallback(&engines.primary, engines).map_err(uncompilable)?;
        // The command provides no custom imports, so a component that links needs only the standard ones.
        sandbox.link_component(manifest, &component, hash)?;
        entry.store(&code).map_err(|cause| {
            LoadError::in_file(self.cache.folder(), format!("the compile cache cannot be written: {cause}"))
                .with_help("run this command as the folder's owner, or set WASMCAST_CACHE to another folder")
        })?;
        self.stored.push(hash);
        Ok(())
    }

    /// Fails if later entries have pushed an earlier one out of the cache.
    pub(crate) fn finish(self) -> Result<(), LoadError> {
        if self.stored.iter().all(|hash| self.cache.entry(hash, Imports::Standard).is_usable()) {
            return Ok(());
        }
        let problem = format!("the compiled components exceed the compile cache's limit of {MAX_GIBIBYTES} GiB");
        Err(LoadError::in_file(self.cache.folder(), problem).with_help("precompile fewer packages"))
    }
}
