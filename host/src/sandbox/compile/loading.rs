//! Gets a component's native code from the compile cache, or else from the compiler.
//!
//! A cache that cannot be used only costs time, so each problem with it is a warning.

use std::io;

use wasmtime::Engine;
use wasmtime::component::Component;

use super::cache::{self, Cache, Imports, NativeCode};
use super::engine::{self, Engines};
use super::portable::portable_engine;
use crate::sandbox::Sandbox;

/// A component above this size usually holds an interpreter or debug information.
const SLOW_TO_COMPILE: usize = 4 << 20;

/// Newly compiled code, which goes into the cache once the component's imports have been checked.
pub(super) struct Fresh(Cache, NativeCode);

impl Fresh {
    pub(super) fn store(self, package: &str, hash: &[u8], needs: Imports) {
        let Self(cache, code) = self;
        if let Err(cause) = cache.entry(hash, needs).store(&code) {
            tracing::warn!(
                "{package} will be compiled at every start, because the compile cache at {} has no usable entry for it \
                 and cannot be written: {cause}; fill the cache with `wasmcast check --precompile` as its owner, with \
                 this version of wasmcast and this `ulimit -v`",
                cache.folder().display()
            );
        }
    }
}

impl Sandbox {
    /// Returns the cache of this engine, or `None` if the cache is turned off.
    pub(super) fn cache(&self, engine: &Engine) -> io::Result<Option<Cache>> {
        self.cache_dir.as_ref().map(|folder| Cache::open(folder, engine)).transpose()
    }

    /// Loads optimised code from the cache. This logs nothing, so call [`Self::load_or_compile`] if it returns `None`.
    pub(super) fn cached(&self, engines: &Engines, hash: &[u8]) -> Option<Component> {
        find(&self.cache(&engines.primary).ok()??, engines, None, hash).ok()?
    }

    pub(super) fn load_or_compile(
        &self,
        package: &str,
        engines: &Engines,
        bytes: &[u8],
        hash: &[u8],
    ) -> wasmtime::Result<(Component, Option<Fresh>)> {
        let quick = (self.is_short_lived && bytes.len() > SLOW_TO_COMPILE).then(engine::quick_engine).flatten();
        let warn = |cause: io::Error| {
            let folder = self.cache_dir.as_deref().unwrap_or("".as_ref()).display();
            tracing::warn!("the compile cache at {folder} cannot be used for {package}: {cause}");
        };
        let cache = self.cache(&engines.primary).map_err(warn).ok().flatten();
        if let Some(cache) = &cache {
            match find(cache, engines, quick, hash) {
                Ok(Some(component)) => return Ok((component, None)),
                Ok(None) => tracing::debug!("the compile cache at {} lacks {package}", cache.folder().display()),
                Err(cause) => warn(cause),
            }
        } else if self.cache_dir.is_none() && cache::lacks_default_folder() {
            tracing::warn!("{package} is not cached, because this user has no home folder; set WASMCAST_CACHE");
        }

        let _span = tracing::info_span!("compile", package).entered();
        let _progress = self.progress.as_ref().map(|progress| progress(package));
        let compile = |engine: &Engine| -> wasmtime::Result<_> {
            let code = NativeCode::compile(engine, bytes)?;
            let component = code.load_with_fallback(engine, engines)?;
            Ok((component, cache.as_ref().map(|cache| Fresh(cache.for_engine(engine), code))))
        };
        quick.and_then(|engine| compile(engine).ok()).map_or_else(|| compile(&engines.primary), Ok)
    }
}

/// Loads the fastest code that the cache has: code for this processor, portable code, or the `quick` engine's code.
fn find(cache: &Cache, engines: &Engines, quick: Option<&Engine>, hash: &[u8]) -> io::Result<Option<Component>> {
    let load = |cache: &Cache, engine: &Engine| -> io::Result<_> {
        for entry in [Imports::Standard, Imports::Custom].map(|needs| cache.entry(hash, needs)) {
            if let Some(code) = entry.load()? {
                let refused = |cause| io::Error::other(format!("the Wasm runtime refuses the entry: {cause:#}"));
                return code.load_with_fallback(engine, engines).map(Some).map_err(refused);
            }
        }
        Ok(None)
    };
    let mut found = load(cache, &engines.primary)?;
    if found.is_none()
        && let Ok(portable) = portable_engine(engines)
    {
        found = load(&cache.for_engine(portable), &engines.primary)?;
    }
    match quick {
        Some(quick) if found.is_none() => load(&cache.for_engine(quick), quick),
        _ => Ok(found),
    }
}
