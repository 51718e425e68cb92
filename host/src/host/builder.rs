//! [`HostBuilder`], which collects a host's settings and loads the host.

use std::path::PathBuf;
use std::sync::Arc;

use wasmtime::component::Linker;

use super::runtime::{Core, check_drivers};
use super::telemetry::metrics;
use super::{Error, Host};
use crate::admin::{Admin, Startup, off_thread};
use crate::dispatch::Dispatcher;
use crate::package::Manifest;
use crate::policy::Policy;
use crate::sandbox::{CustomImport, Guest, Sandbox};
use crate::state::StateDir;
use crate::text::LoadError;

/// Configures and builds a [`Host`].
///
/// Create a builder with [`Host::builder`], and finish with [`build`](Self::build) or
/// [`build_blocking`](Self::build_blocking). Every setting is optional. Files are read, and errors are reported, only
/// when the host is built.
///
/// # Example
///
/// ```
/// use wasmcast::{Host, Policy};
///
/// # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
/// # std::env::set_current_dir("..")?;
/// # let folder = tempfile::tempdir()?;
/// # let state_folder = folder.path().join("state");
/// let host = Host::builder()
///     .policy(Policy::load("example-receivers/policy.toml")?)
///     .manifests("manifests")
///     .state_dir(state_folder)
///     .build()
///     .await?;
///
/// for package in host.snapshot().packages {
///     println!("loaded {}", package.name);
/// }
/// # Ok(()) }
/// ```
#[must_use]
pub struct HostBuilder {
    pub(crate) policy: Policy,
    paths: Vec<PathBuf>,
    manifests: Vec<Manifest>,
    state_dir: Option<PathBuf>,
    pub(crate) boot: bool,
    pub(crate) sandbox: Sandbox,
    explain_skips: bool,
    keep_going: bool,
    remember: bool,
    /// Set by `wasmcast pm` for a host that only edits a state folder and runs no plugins.
    pub(crate) is_offline: bool,
    pub(crate) export_only: bool,
}

impl std::fmt::Debug for HostBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HostBuilder").field("manifests", &self.paths).finish_non_exhaustive()
    }
}

impl HostBuilder {
    pub(super) fn new() -> Self {
        Self {
            policy: Policy::new(),
            paths: Vec::new(),
            manifests: Vec::new(),
            state_dir: None,
            boot: true,
            sandbox: Sandbox::new(),
            explain_skips: false,
            keep_going: false,
            remember: false,
            is_offline: false,
            export_only: false,
        }
    }

    /// Sets the policy, which grants permissions and sets limits.
    ///
    /// The default is [`Policy::new`], which grants nothing and uses the default limits.
    pub fn policy(self, policy: Policy) -> Self {
        Self { policy, ..self }
    }

    /// Adds the packages at `path`. Call this repeatedly to add several paths. By default no packages are installed.
    ///
    /// - If `path` is a manifest or a package file, that package is installed.
    /// - If `path` is a folder that contains `manifest.toml`, only that manifest is installed.
    /// - For any other folder, the files that match `*.toml`, `*.pkg.wasm` and `*/manifest.toml` are installed.
    pub fn manifests(mut self, path: impl Into<PathBuf>) -> Self {
        self.paths.push(path.into());
        self
    }

    /// Adds one package from a [`Manifest`] value. By default no packages are installed.
    pub fn manifest(mut self, manifest: Manifest) -> Self {
        self.manifests.push(manifest);
        self
    }

    /// Sets the state folder, which keeps each package's `/data` across restarts.
    ///
    /// By default the host uses a temporary folder, so the plugins' data does not outlive the host.
    ///
    /// Only one host can use a state folder at a time. Building a second host waits up to five seconds for the first to
    /// be shut down or dropped, and then fails.
    pub fn state_dir(self, path: impl Into<PathBuf>) -> Self {
        Self { state_dir: Some(path.into()), ..self }
    }

    /// Persists run-time changes in the [state folder](Self::state_dir), so that they survive a restart. By default
    /// they are not persisted.
    ///
    /// This covers installs, uninstalls, grants, revocations, the states of packages and receivers, and which users are
    /// running. Each such change then waits until it is on disk, and is refused if it cannot be written.
    ///
    /// The choice is stored in the folder: every host that opens the folder later persists its changes too. Building
    /// the host fails if [`state_dir`](Self::state_dir) is not set.
    #[cfg(feature = "store")]
    pub fn remember(self) -> Self {
        Self { remember: true, ..self }
    }

    /// Sets the folder in which compiled components are cached.
    ///
    /// The default is the value of the environment variable `WASMCAST_CACHE`, or else `wasmcast` in the user's cache
    /// folder.
    ///
    /// The cache contains native code that the host runs. On Unix, the host logs a warning and does not use the cache
    /// if any user but root and its own could change it.
    pub fn cache_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.sandbox.cache_dir = Some(path.into());
        self
    }

    /// Disables the compile cache, so that every component is compiled each time it is loaded. By default the cache is
    /// enabled: see [`cache_dir`](Self::cache_dir).
    pub fn no_cache(mut self) -> Self {
        self.sandbox.cache_dir = None;
        self
    }

    /// Builds the host without booting it. By default [`build`](Self::build) also boots the host.
    ///
    /// Use this to register receivers and grant permissions before any plugin runs, and then call [`Host::boot`].
    pub fn defer_boot(self) -> Self {
        Self { boot: false, ..self }
    }

    /// Starts the host even if some packages fail to load. By default such a package makes [`build`](Self::build) fail.
    ///
    /// [`Host::unloaded`] lists the packages that failed to load. A fail-closed broadcast is aborted if one of them
    /// might have vetoed it: see [`UnloadedPackage::listed`](crate::UnloadedPackage::listed).
    pub fn keep_going(self) -> Self {
        Self { keep_going: true, ..self }
    }

    /// Adds an explanation to each skipped delivery in a report: the cause, the place in the policy or a manifest that
    /// is responsible, and the fix. Read it with [`DeliveryReport::why`](crate::DeliveryReport::why).
    ///
    /// This is off by default, because formatting the explanation makes every skip more expensive.
    pub fn explain_skips(self) -> Self {
        Self { explain_skips: true, ..self }
    }

    /// Makes the bridge send broadcasts to other machines without receiving any. By default it does both.
    ///
    /// Use this for a short-lived host, so that incoming broadcasts, including sticky ones, are left for a long-running
    /// host. It has no effect if the policy has no `[bridge]`.
    pub fn export_only(self) -> Self {
        Self { export_only: true, ..self }
    }

    /// Sets a callback that runs when a component is not in the cache and starts compiling, which can take seconds. By
    /// default there is no callback.
    ///
    /// `begin` is called with the package's name. The value that it returns, such as a progress spinner, is dropped
    /// when compilation ends.
    pub fn on_compile<T: 'static>(mut self, begin: impl Fn(&str) -> T + Send + Sync + 'static) -> Self {
        self.sandbox.progress = Some(Box::new(move |package| Box::new(begin(package))));
        self
    }

    /// Lets plugins import a WIT interface that the application implements, such as `example:mail/contacts`. By default
    /// plugins can import only the interfaces that wasmcast provides.
    ///
    /// A component that imports `interface` can start only while its package holds `permission`. Revoking the
    /// permission terminates the package's processes.
    ///
    /// `link` adds the interface to the linker. It usually calls the `add_to_linker` function that Wasmtime's
    /// `bindgen!` generates, with the interface implemented for [`Guest`]. The crate's `custom_import` example shows a
    /// complete setup.
    ///
    /// A deadline cannot interrupt a function that blocks, so make slow functions async.
    pub fn import(
        mut self,
        interface: impl Into<String>,
        permission: impl Into<String>,
        link: impl Fn(&mut Linker<Guest>) -> wasmtime::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.sandbox.imports.push(CustomImport {
            interface: interface.into(),
            permission: permission.into(),
            link: Box::new(link),
        });
        self
    }

    /// Stores a value that the application's [imports](Self::import) can look up by its type, with [`Guest::shared`].
    /// By default no values are shared.
    pub fn share(mut self, value: impl Send + Sync + 'static) -> Self {
        self.sandbox.shared.push(Box::new(value));
        self
    }

    /// Creates the host and loads its packages, without connecting the bridge or booting.
    pub(crate) async fn load(self) -> Result<Host, Error> {
        let runtime = tokio::runtime::Handle::try_current().map_err(|_| {
            LoadError::new("`build` was called outside a Tokio runtime")
                .with_help("call `build` inside a Tokio runtime, or use `build_blocking`")
        })?;
        check_drivers(&runtime, &self.policy).await?;
        let handle = runtime.clone();
        Ok(Host { core: off_thread(&runtime, move || self.assemble(handle)).await??, actor: None })
    }

    fn assemble(self, runtime: tokio::runtime::Handle) -> Result<Arc<Core>, LoadError> {
        self.policy.validate()?;
        if self.remember && self.state_dir.is_none() {
            return Err(LoadError::new(
                "`remember` is set, but a temporary state folder cannot hold persistent settings",
            )
            .with_help("set a state folder, with `state_dir` in Rust or `state` in Python and Node.js"));
        }
        let startup = Startup::read(&self.paths, self.manifests, self.keep_going)?;
        let state_dir = StateDir::open(self.state_dir.as_deref())?;
        metrics::describe();
        let mut dispatcher = Dispatcher::new(self.policy.into(), metrics::new_meter);
        dispatcher.interest.skips = self.explain_skips;
        let admin = Admin::new(self.is_offline, self.keep_going);
        let core = Core::new(dispatcher, self.sandbox, state_dir.clone(), admin, runtime);
        startup.run(&*core)?;
        if self.remember {
            state_dir.enable_persistence().map_err(|cause| LoadError::in_file(state_dir.path(), cause.to_string()))?;
        }
        Ok(core)
    }
}
