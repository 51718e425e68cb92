//! Collects a host's settings and builds it.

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

/// Sets up a [`Host`].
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
    /// `pm` sets this for a host that only manages a state folder.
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

    /// Sets the policy.
    pub fn policy(self, policy: Policy) -> Self {
        Self { policy, ..self }
    }

    /// Installs one manifest file; or a folder's own `manifest.toml`; or else its `*.toml` and `*/manifest.toml`.
    pub fn manifests(mut self, path: impl Into<PathBuf>) -> Self {
        self.paths.push(path.into());
        self
    }

    /// Installs one package.
    pub fn manifest(mut self, manifest: Manifest) -> Self {
        self.manifests.push(manifest);
        self
    }

    /// Keeps each package's `/data` in this folder, across restarts. One host uses it at a time: another waits
    /// five seconds for this one to be shut down or dropped, and then fails to build.
    pub fn state_dir(self, path: impl Into<PathBuf>) -> Self {
        Self { state_dir: Some(path.into()), ..self }
    }

    /// Has the [state folder](Self::state_dir) keep installs, uninstalls, grants, revocations, the states of packages
    /// and receivers, and users, across restarts. From then on, every host that opens that folder remembers.
    ///
    /// Each such change then waits for the disk, and is refused if it cannot be written.
    #[cfg(feature = "store")]
    pub fn remember(self) -> Self {
        Self { remember: true, ..self }
    }

    /// Keeps compiled components here, in place of `WASMCAST_CACHE` or the user's cache folder.
    /// They are native code, so only the application's own user may be able to write there.
    pub fn cache_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.sandbox.cache_dir = Some(path.into());
        self
    }

    /// Compiles every component anew.
    pub fn no_cache(mut self) -> Self {
        self.sandbox.cache_dir = None;
        self
    }

    /// Leaves booting to [`Host::boot`], so that the application can first register receivers and reapply grants.
    pub fn defer_boot(self) -> Self {
        Self { boot: false, ..self }
    }

    /// Starts with the packages that load, and lists the others in [`Host::unloaded`]. A fail-closed broadcast is aborted
    /// if a package that might have vetoed it failed to load: see [`UnloadedPackage::listed`](crate::UnloadedPackage::listed).
    pub fn keep_going(self) -> Self {
        Self { keep_going: true, ..self }
    }

    /// Has reports say of each skipped delivery what decided, where that is written, and what would change it.
    /// It is off by default, since each skip then costs the formatting of that text.
    pub fn explain_skips(self) -> Self {
        Self { explain_skips: true, ..self }
    }

    /// Has the bridge send but not receive, so that a short-lived host leaves other machines' broadcasts and stickies
    /// for one that stays. It changes nothing under a policy without `[bridge]`.
    pub fn export_only(self) -> Self {
        Self { export_only: true, ..self }
    }

    /// Calls `begin` with a package's name when its component is not in the cache and begins to compile, which can
    /// take seconds. What it returns, such as a spinner, is dropped when that is over.
    pub fn on_compile<T: 'static>(mut self, begin: impl Fn(&str) -> T + Send + Sync + 'static) -> Self {
        self.sandbox.progress = Some(Box::new(move |package| Box::new(begin(package))));
        self
    }

    /// Offers guests a WIT interface of the application's own, such as `example:mail/contacts`.
    ///
    /// A component that imports it starts only while its package holds `permission`, and a revocation ends its
    /// processes. `link` is usually the `add_to_linker` from wasmtime's `bindgen!`, with the interface implemented
    /// for [`Guest`]. No deadline can interrupt a function that blocks, so make slow ones async.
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

    /// Makes a value available to the application's imports, through [`Guest::shared`].
    pub fn share(mut self, value: impl Send + Sync + 'static) -> Self {
        self.sandbox.shared.push(Box::new(value));
        self
    }

    /// A host with its packages loaded, which has no bridge and has not booted.
    pub(crate) async fn load(self) -> Result<Host, Error> {
        let runtime = tokio::runtime::Handle::try_current().map_err(|_| {
            LoadError::new("there is no tokio runtime here").with_help("build inside one, or use `build_blocking`")
        })?;
        check_drivers(&runtime, &self.policy).await?;
        let handle = runtime.clone();
        Ok(Host { core: off_thread(&runtime, move || self.assemble(handle)).await??, actor: None })
    }

    fn assemble(self, runtime: tokio::runtime::Handle) -> Result<Arc<Core>, LoadError> {
        self.policy.validate()?;
        if self.remember && self.state_dir.is_none() {
            return Err(
                LoadError::new("a temporary state folder cannot remember").with_help("name one with `state_dir`")
            );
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
            state_dir.begin_remembering().map_err(|cause| LoadError::in_file(state_dir.path(), cause.to_string()))?;
        }
        Ok(core)
    }
}
