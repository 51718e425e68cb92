//! The engines, which all hosts in a program share, and the tick that makes slow calls yield.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

use wasmtime::{Config, Enabled, Engine, PoolingAllocationConfig, WasmFeatures};

use crate::text::LoadError;

/// Above the default `processes` limit. Further instances come from the spare engine.
const POOL_SLOTS: u32 = 1280;
const TICK: Duration = Duration::from_millis(5);
/// A call yields after this many ticks. With 1, a tick could interrupt the shortest call.
pub(super) const TICKS_PER_SLICE: u64 = 2;

pub(super) struct Engines {
    pub primary: Engine,
    /// Runs the primary's code without its pool, for what the pool has no room for.
    pub spare: Option<Engine>,
    ticker: Thread,
}

static ENGINES: OnceLock<Result<Engines, LoadError>> = OnceLock::new();
static CALLED_LATELY: AtomicBool = AtomicBool::new(false);

pub(super) fn engines() -> Result<&'static Engines, LoadError> {
    let failed = |cause| LoadError::new(format!("the Wasm runtime cannot start: {cause:#}"));
    ENGINES.get_or_init(|| start().map_err(failed)).as_ref().map_err(Clone::clone)
}

fn base_config() -> Config {
    let mut config = Config::new();
    config.consume_fuel(true).epoch_interruption(true).concurrency_support(false);
    config.wasm_backtrace_max_frames(std::num::NonZeroUsize::new(32));
    let unneeded = WasmFeatures::MEMORY64 | WasmFeatures::RELAXED_SIMD | WasmFeatures::THREADS | WasmFeatures::GC;
    config.wasm_features(unneeded | WasmFeatures::EXCEPTIONS | WasmFeatures::GC_TYPES, false);
    config
}

fn start() -> wasmtime::Result<Engines> {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(POOL_SLOTS).total_memories(POOL_SLOTS).total_stacks(POOL_SLOTS);
    pool.total_core_instances(POOL_SLOTS * 32).total_tables(POOL_SLOTS * 3).table_elements(50_000);
    pool.pagemap_scan(Enabled::Auto).linear_memory_keep_resident(256 << 10).table_keep_resident(16 << 10);
    let (primary, spare) = match Engine::new(base_config().allocation_strategy(pool)) {
        Ok(pooled) => (pooled, Some(Engine::new(&base_config())?)),
        Err(cause) => {
            // The pool reserves terabytes of address space, and even one ordinary memory reserves 4 GiB.
            tracing::debug!("no room for the instance pool, so memories are bounds-checked: {cause:#}");
            let mut compact = base_config();
            compact.memory_reservation(0).memory_reservation_for_growth(8 << 20).memory_guard_size(64 << 10);
            (Engine::new(&compact)?, None)
        }
    };
    let ticked: Vec<Engine> = spare.iter().chain([&primary]).cloned().collect();
    let ticker =
        thread::Builder::new().name("wasmcast-tick".into()).stack_size(128 << 10).spawn(move || tick(&ticked))?;
    Ok(Engines { primary, spare, ticker: ticker.thread().clone() })
}

/// Fuel does not count the time spent in host calls, so a loop of slow ones needs a clock to make it yield.
fn tick(engines: &[Engine]) {
    loop {
        thread::park();
        while CALLED_LATELY.swap(false, Ordering::Relaxed) {
            for _ in 0..=TICKS_PER_SLICE {
                thread::sleep(TICK);
                for engine in engines {
                    engine.increment_epoch();
                }
            }
        }
    }
}

/// Guest code is about to run. Without this the ticker sleeps, so an idle host costs nothing.
#[inline]
pub(crate) fn keep_ticking() {
    if !CALLED_LATELY.load(Ordering::Relaxed) {
        CALLED_LATELY.store(true, Ordering::Relaxed);
        if let Ok(engines) = engines() {
            engines.ticker.unpark();
        }
    }
}
