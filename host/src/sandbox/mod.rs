//! Runs components in wasmtime.
//!
//! `compile` turns a component into a linked [`Program`], and `instance` runs that program. `imports` has a module for
//! each interface that a guest can call, and `simulated` replaces the clock and the network in scenarios.

mod compile;
mod fair_semaphore;
mod imports;
mod instance;
mod program;
mod simulated;

use std::any::Any;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{OnceLock, Weak};

use parking_lot::Mutex;
use wasmtime::Engine;
use wasmtime::component::Linker;

pub(crate) use compile::cache::default_cache_dir;
#[cfg(feature = "cli")]
pub(crate) use compile::engine::start_in_interpreter;
pub(crate) use compile::lazy::LazyLoading;
#[cfg(feature = "cli")]
pub(crate) use compile::precompile::Precompiler;
pub(crate) use fair_semaphore::{FairSemaphore, Permit};
pub use instance::guest::Guest;
pub(crate) use instance::link::{Driver, Link};
pub(crate) use instance::yielding::keep_ticking;
pub(crate) use instance::{CallFuture, CallResult, Environment, GuestInstance};
pub(crate) use program::{LoadFailure, Program};
pub(crate) use simulated::clock::{Simulation, VirtualClock};
pub(crate) use simulated::http::{MockHttp, MockResponse, SeenRequest};

use self::instance::blocking::HostThreads;
use crate::text::LoadError;

type AddToLinker = dyn Fn(&mut Linker<Guest>) -> wasmtime::Result<()> + Send + Sync;

/// A WIT interface that the application provides.
pub(crate) struct CustomImport {
    pub interface: String,
    pub permission: String,
    pub link: Box<AddToLinker>,
}

/// A callback that receives a package's name when its component begins to compile. The returned value is dropped when
/// compiling ends.
pub(crate) type Progress = Box<dyn Fn(&str) -> Box<dyn Any> + Send + Sync>;

/// The Wasm runtime of one host: its settings, its linker and its compiled components.
#[derive(Default)]
pub(crate) struct Sandbox {
    pub cache_dir: Option<PathBuf>,
    pub imports: Vec<CustomImport>,
    /// The values that the application passed to `HostBuilder::share`.
    pub shared: Vec<Box<dyn Any + Send + Sync>>,
    pub progress: Option<Progress>,
    /// Set by a command that ends after a few calls, for which a quick compile matters more than fast code.
    pub is_short_lived: bool,
    threads: HostThreads,
    #[cfg(feature = "http")]
    idle_connections: std::sync::Arc<imports::http::Pool>,
    linker: OnceLock<Result<Linker<Guest>, LoadError>>,
    /// Components by hash, so that equal components are compiled once.
    compiled: Mutex<HashMap<[u8; 32], Weak<compile::Compiled>>>,
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self { cache_dir: default_cache_dir(), ..Self::default() }
    }

    /// Closes the plugins' idle HTTP connections, and keeps none from now on.
    pub(crate) fn close_connections(&self) {
        #[cfg(feature = "http")]
        self.idle_connections.close();
    }

    fn linker(&self) -> Result<&Linker<Guest>, LoadError> {
        let link = || {
            let failed =
                |cause| LoadError::new(format!("the host's imports cannot be added to the Wasm runtime: {cause:#}"));
            self.link(&compile::engine::engines()?.primary).map_err(failed)
        };
        self.linker.get_or_init(link).as_ref().map_err(Clone::clone)
    }

    fn link(&self, engine: &Engine) -> wasmtime::Result<Linker<Guest>> {
        let mut linker = Linker::new(engine);
        imports::link(&mut linker)?;
        linker.allow_shadowing(true);
        simulated::clock::link(&mut linker)?;
        linker.allow_shadowing(false);
        self.imports.iter().try_for_each(|import| (import.link)(&mut linker))?;
        Ok(linker)
    }
}

/// The WASI version under which wasmtime-wasi defines the functions that the sandbox overrides.
const WASI_VERSION: &str = "0.2.12";
