//! The state that wasmtime keeps for one instance, and passes to every import.

use std::sync::Arc;

use wasmtime::component::ResourceTable;
use wasmtime_wasi::{WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

use super::fuel::FuelGauge;
use super::link::Link;
use super::log::CallLog;
use super::memory::MemoryLimit;
use crate::dispatch::{FuelLimit, Share};
use crate::sandbox::imports::console::Console;
use crate::sandbox::imports::files::Files;
#[cfg(feature = "http")]
use crate::sandbox::imports::http::Http;
use crate::sandbox::imports::structured::CallInput;
use crate::sandbox::{Environment, Program, Simulation};
use crate::state::Folder;

/// The plugin process that is calling one of the application's own imports.
///
/// To offer plugins a WIT interface, implement it for `Guest` and register it with
/// [`HostBuilder::import`](crate::HostBuilder::import). The methods of `Guest` identify the caller, and give access to
/// the values that the application shares with its imports.
///
/// # Examples
///
/// ```
/// use std::collections::HashMap;
///
/// use wasmcast::wasmtime::StoreContextMut;
/// use wasmcast::{Guest, Host};
///
/// /// The name of each user.
/// struct UserNames(HashMap<u32, String>);
///
/// fn user_name(guest: &Guest) -> Option<String> {
///     println!("{} is looking up user {}", guest.package(), guest.user());
///     guest.shared::<UserNames>()?.0.get(&guest.user()).cloned()
/// }
///
/// let names = UserNames(HashMap::from([(0, "Ada".to_owned())]));
/// let permission = "org.example.permission.READ_PROFILE";
/// let builder = Host::builder().share(names).import("example:app/profile", permission, |linker| {
///     let mut interface = linker.instance("example:app/profile")?;
///     interface.func_wrap("user-name", |store: StoreContextMut<'_, Guest>, (): ()| Ok((user_name(store.data()),)))
/// });
/// ```
///
/// `examples/custom_import.rs` is a complete program, which generates the bindings with wasmtime's `bindgen!`.
pub struct Guest {
    pub(in crate::sandbox) program: Arc<Program>,
    pub(super) share: Share,
    pub(in crate::sandbox) link: Link,
    pub(in crate::sandbox) log: Arc<CallLog>,
    pub(in crate::sandbox) files: Files,
    /// The guest's private folder, once the guest has used its key-value store.
    pub(in crate::sandbox) data: Option<Arc<Folder>>,
    pub(in crate::sandbox) simulation: Option<Simulation>,
    pub(in crate::sandbox) table: ResourceTable,
    pub(in crate::sandbox) input: CallInput,
    /// Whether the guest fetches structured extras on demand, so that a delivery can leave them out.
    pub(in crate::sandbox) defers_extras: bool,
    #[cfg(feature = "http")]
    pub(in crate::sandbox) http: Http,
    pub(super) memory: MemoryLimit,
    pub(in crate::sandbox) fuel: Arc<FuelGauge>,
    /// The limit that the running call is under, for error messages.
    pub(super) fuel_limit: u64,
    /// The limit that takes effect when the current host call returns.
    pub(in crate::sandbox) next_fuel_limit: Option<FuelLimit>,
    /// The tick at which the time slice ends. From then on, the guest yields at its next host call.
    pub(super) slice_end: u64,
    /// Created on first use, since many processes never use WASI.
    wasi: Option<Box<Wasi>>,
}

struct Wasi {
    context: WasiCtx,
    console: Console,
}

impl Guest {
    pub(super) fn new(program: Arc<Program>, environment: &Environment) -> Self {
        let limits = &program.limits;
        let link = environment.link.clone();
        let log = Arc::new(CallLog::new(link.clone(), limits.log_size));
        let mut table = ResourceTable::new();
        table.set_max_capacity(limits.handles);
        Self {
            share: environment.share,
            memory: MemoryLimit::new(limits.memory, environment),
            files: Files::new(environment.state.clone()),
            data: None,
            simulation: environment.simulation.clone(),
            table,
            fuel: Arc::new(FuelGauge::new(link.clone(), environment.share)),
            fuel_limit: 0,
            next_fuel_limit: None,
            slice_end: 0,
            input: CallInput::Empty,
            defers_extras: false,
            wasi: None,
            #[cfg(feature = "http")]
            http: Http::new(program.clone(), environment, log.clone()),
            link,
            log,
            program,
        }
    }

    /// Logs unfinished lines of output, and resets the per-call counters.
    #[inline]
    pub(super) fn end_call(&mut self) {
        self.memory.denial = None;
        if self.log.is_used() {
            if let Some(wasi) = &self.wasi {
                wasi.console.flush();
            }
            self.log.reset();
        }
    }

    /// Returns the name of the calling package.
    pub fn package(&self) -> &str {
        &self.program.manifest.name
    }

    /// Returns the id of the user that the calling process runs in.
    pub fn user(&self) -> u32 {
        self.share.user
    }

    /// Returns whether the calling package currently holds `permission`, and the policy does not deny its use.
    ///
    /// Returns `false` if the process has been terminated or the host has been dropped.
    pub fn holds(&self, permission: &str) -> bool {
        self.link.call(|view| view.holds(permission)).unwrap_or(false)
    }

    /// Returns the value of type `T` that the application passed to [`HostBuilder::share`](crate::HostBuilder::share),
    /// or `None` if it shared no value of that type.
    pub fn shared<T: 'static>(&self) -> Option<&T> {
        self.program.sandbox.shared.iter().find_map(|value| value.downcast_ref())
    }

    /// Returns the process's resource table, in which an interface keeps the values behind its WIT resources.
    ///
    /// The table is shared with WASI. Each entry counts towards the `handles` limit, which is 1,024 by default, and
    /// adding an entry to a full table fails.
    pub fn resources(&mut self) -> &mut ResourceTable {
        &mut self.table
    }
}

impl std::fmt::Debug for Guest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Guest").field("package", &self.package()).field("user", &self.user()).finish_non_exhaustive()
    }
}

#[doc(hidden)]
impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        let wasi = self.wasi.get_or_insert_with(|| Wasi::new(&self.log, self.simulation.as_ref()));
        WasiCtxView { ctx: &mut wasi.context, table: &mut self.table }
    }
}

impl Wasi {
    fn new(log: &Arc<CallLog>, simulation: Option<&Simulation>) -> Box<Self> {
        let console = Console::new(log);
        let mut builder = WasiCtxBuilder::new();
        builder.stdout(console.stdout.clone()).stderr(console.stderr.clone());
        builder.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false).max_random_size(1 << 20);
        if let Some(simulation) = simulation {
            simulation.apply(&mut builder);
        }
        Box::new(Self { context: builder.build(), console })
    }
}
