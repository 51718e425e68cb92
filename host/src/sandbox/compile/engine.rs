//! The wasmtime engines, which all hosts in a program share.

use std::sync::OnceLock;

use wasmtime::{
    Config, Enabled, Engine, OptLevel, PoolingAllocationConfig, Strategy, WasmBacktraceDetails, WasmFeatures,
};

use crate::sandbox::instance::yielding;
use crate::text::LoadError;

/// The size of the instance pool, which is above the default `processes` limit. Further instances use the fallback
/// engine.
const POOL_SLOTS: u32 = 1280;

pub(crate) struct Engines {
    pub primary: Engine,
    /// Runs the primary engine's code without the pooling allocator, for instances that do not fit in the pool.
    pub fallback: Option<Engine>,
}

static ENGINES: OnceLock<Result<Engines, LoadError>> = OnceLock::new();

pub(crate) fn engines() -> Result<&'static Engines, LoadError> {
    let failed = |cause| LoadError::new(format!("the Wasm runtime cannot start: {cause:#}"));
    ENGINES.get_or_init(|| start().map_err(failed)).as_ref().map_err(Clone::clone)
}

/// Starts the engines in an interpreter's process, where other libraries may replace wasmtime's signal handlers.
///
/// From then on, each poll of a guest checks the handlers, which costs up to three system calls.
#[cfg(feature = "cli")]
pub(crate) fn start_in_interpreter() {
    // Opening a host reports an engine that cannot start.
    if ENGINES.get().is_none() && engines().is_ok() {
        #[cfg(target_os = "linux")]
        crate::sandbox::instance::signals::protect_handlers();
    }
}

/// Returns an engine that compiles several times faster, but produces slower code. It lacks some Wasm features, such as
/// exceptions, and has no instance pool.
pub(super) fn quick_engine() -> Option<&'static Engine> {
    static ENGINE: OnceLock<Option<Engine>> = OnceLock::new();
    // If there was too little address space for the pool, there is too little for this engine's memories too.
    engines().ok()?.fallback.as_ref()?;
    ENGINE.get_or_init(|| Engine::new(&quick_config()).ok()).as_ref()
}

fn quick_config() -> Config {
    let mut config = base_config();
    // Cranelift still makes a trampoline for each function in a table, and an interpreter has thousands.
    config.strategy(Strategy::Winch).cranelift_opt_level(OptLevel::None);
    // Guest backtraces do not need native unwind information. Only Windows requires it.
    config.native_unwind_info(cfg!(windows));
    config
}

fn base_config() -> Config {
    let mut config = Config::new();
    config.consume_fuel(true).concurrency_support(false);
    config.wasm_backtrace_max_frames(std::num::NonZeroUsize::new(32));
    config.wasm_backtrace_details(WasmBacktraceDetails::Enable);
    // No component toolchain needs these two proposals, and a scenario must give the same result on any processor.
    config.wasm_features(WasmFeatures::MEMORY64 | WasmFeatures::THREADS, false).relaxed_simd_deterministic(true);
    config
}

fn start() -> wasmtime::Result<Engines> {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(POOL_SLOTS).total_memories(POOL_SLOTS).total_stacks(POOL_SLOTS);
    pool.total_gc_heaps(POOL_SLOTS);
    pool.total_core_instances(POOL_SLOTS * 32).total_tables(POOL_SLOTS * 3).table_elements(50_000);
    pool.pagemap_scan(Enabled::Auto).linear_memory_keep_resident(256 << 10).table_keep_resident(16 << 10);
    let (primary, fallback) = match Engine::new(base_config().allocation_strategy(pool)) {
        Ok(pooled) => (pooled, Some(Engine::new(&base_config())?)),
        Err(cause) => {
            // The pool reserves terabytes of address space, and even one ordinary memory reserves 4 GiB.
            tracing::debug!("the instance pool cannot be reserved, so memory accesses are bounds-checked: {cause:#}");
            let mut compact = base_config();
            compact.memory_reservation(0).memory_reservation_for_growth(8 << 20).memory_guard_size(64 << 10);
            compact.gc_heap_reservation(0).gc_heap_reservation_for_growth(8 << 20).gc_heap_guard_size(64 << 10);
            (Engine::new(&compact)?, None)
        }
    };
    yielding::start_ticker()?;
    Ok(Engines { primary, fallback })
}
