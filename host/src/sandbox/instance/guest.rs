use std::sync::Arc;

use wasmtime::component::ResourceTable;
use wasmtime_wasi::{WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

use super::memory::MemoryLimit;
use crate::sandbox::imports::console::{Console, Stream};
use crate::sandbox::imports::files::Files;
use crate::sandbox::imports::structured::CallInput;
use crate::sandbox::{Environment, Program, Simulation};
use crate::state::Folder;

/// The calling process, as the application's own imports see it. See [`HostBuilder::import`](crate::HostBuilder::import).
pub struct Guest {
    pub(in crate::sandbox) program: Arc<Program>,
    pub(in crate::sandbox) user: u32,
    pub(in crate::sandbox) console: Arc<Console>,
    pub(in crate::sandbox) memory: MemoryLimit,
    pub(in crate::sandbox) files: Files,
    /// The folder whose key-value store it has used.
    pub(in crate::sandbox) data: Option<Arc<Folder>>,
    pub(in crate::sandbox) simulation: Option<Simulation>,
    pub(in crate::sandbox) table: ResourceTable,
    pub(in crate::sandbox) input: CallInput,
    /// It asks for structured extras itself.
    pub(in crate::sandbox) defers_extras: bool,
    /// The tick at which it must yield on entering the host.
    pub(super) slice_end: u64,
    /// Made at its first use, which many processes never come to.
    wasi: Option<Box<WasiCtx>>,
    #[cfg(feature = "http")]
    pub(in crate::sandbox) http: crate::sandbox::imports::http::Http,
}

impl Guest {
    pub(in crate::sandbox) fn new(program: Arc<Program>, environment: &Environment) -> Self {
        let caps = &program.caps;
        let console = Arc::new(Console::new(environment.kernel.clone(), environment.instance, caps.log_size));
        let mut table = ResourceTable::new();
        table.set_max_capacity(caps.handles);
        Self {
            user: environment.user,
            memory: MemoryLimit::new(caps.memory, console.clone()),
            files: Files::new(environment.state.clone()),
            data: None,
            simulation: environment.simulation.clone(),
            table,
            slice_end: 0,
            input: CallInput::Nothing,
            defers_extras: false,
            wasi: None,
            #[cfg(feature = "http")]
            http: crate::sandbox::imports::http::Http::new(
                program.clone(),
                console.clone(),
                environment.simulation.is_some(),
            ),
            console,
            program,
        }
    }

    /// The calling package.
    pub fn package(&self) -> &str {
        &self.program.manifest.name
    }

    /// The user that it runs in.
    pub fn user(&self) -> u32 {
        self.user
    }

    /// Whether the package holds this permission now, and the policy does not deny its use.
    pub fn holds(&self, permission: &str) -> bool {
        self.console.dispatcher(|dispatcher, me| dispatcher.caller_holds(me, permission)).unwrap_or(false)
    }

    /// The value of this type that was given to [`HostBuilder::share`](crate::HostBuilder::share).
    pub fn shared<T: 'static>(&self) -> Option<&T> {
        self.program.sandbox.shared.iter().find_map(|value| value.downcast_ref())
    }

    /// Where an interface with resources keeps them. They count towards the `handles` limit.
    pub fn resources(&mut self) -> &mut ResourceTable {
        &mut self.table
    }
}

impl std::fmt::Debug for Guest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Guest").field("package", &self.package()).field("user", &self.user).finish_non_exhaustive()
    }
}

#[doc(hidden)]
impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        let ctx = self.wasi.get_or_insert_with(|| wasi_context(&self.console, self.simulation.as_ref()));
        WasiCtxView { ctx, table: &mut self.table }
    }
}

fn wasi_context(console: &Arc<Console>, simulation: Option<&Simulation>) -> Box<WasiCtx> {
    let mut wasi = WasiCtxBuilder::new();
    wasi.stdout(Stream::output(console)).stderr(Stream::errors(console));
    wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false).max_random_size(1 << 20);
    if let Some(simulation) = simulation {
        simulation.apply(&mut wasi);
    }
    Box::new(wasi.build())
}
