//! Native code that runs on any processor of this architecture, for a cache that is filled on another machine.

use std::sync::OnceLock;

use wasmtime::{Engine, InstanceAllocationStrategy};

use super::engine::Engines;

/// Returns an engine that is only used to compile. Its code needs no optional feature of the processor, and the primary
/// engine can run that code.
pub(super) fn portable_engine(engines: &Engines) -> Result<&'static Engine, &'static wasmtime::Error> {
    static ENGINE: OnceLock<wasmtime::Result<Engine>> = OnceLock::new();
    let start = || {
        let mut config = engines.primary.config().clone();
        // With an explicit target, wasmtime does not detect the processor's features.
        config.target(&target_lexicon::HOST.to_string())?.allocation_strategy(InstanceAllocationStrategy::OnDemand);
        Engine::new(&config)
    };
    ENGINE.get_or_init(start).as_ref()
}
