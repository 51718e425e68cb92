//! The `memory` limit, over all of a process's memories and tables together, and its share of `total-memory`.

use std::sync::Arc;

use wasmtime::ResourceLimiter;

use crate::sandbox::imports::console::Console;
use crate::text::units::Size;

pub(crate) struct MemoryLimit {
    limit: u64,
    used: u64,
    console: Arc<Console>,
}

impl MemoryLimit {
    pub(crate) fn new(limit: u64, console: Arc<Console>) -> Self {
        Self { limit, used: 0, console }
    }

    fn grow(&mut self, current: usize, desired: usize, maximum: Option<usize>, unit: usize) -> bool {
        let growth = (desired.saturating_sub(current) as u64).saturating_mul(unit as u64);
        let wanted = self.used.saturating_add(growth);
        if wanted > self.limit {
            self.console.note_memory_refusal("memory", Size(self.limit));
            return false;
        }
        if maximum.is_some_and(|maximum| desired > maximum) {
            return false;
        }
        if growth > 0
            && let Some(Err(budget)) = self.console.dispatcher(|dispatcher, me| dispatcher.resize_memory(me, wanted))
        {
            self.console.note_memory_refusal("total-memory", budget);
            return false;
        }
        self.used = wanted;
        true
    }
}

impl ResourceLimiter for MemoryLimit {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        Ok(self.grow(current, desired, maximum, 1))
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        Ok(self.grow(current, desired, maximum, size_of::<usize>()))
    }

    // Wasmtime also reports failures that it never asked about, so a refund could be for growth that did happen.
    // The charge stays, and the failure counts as the limit.
    fn memory_grow_failed(&mut self, _: wasmtime::Error) -> wasmtime::Result<()> {
        self.console.note_memory_refusal("memory", Size(self.limit));
        Ok(())
    }

    fn instances(&self) -> usize {
        256
    }

    fn tables(&self) -> usize {
        256
    }

    fn memories(&self) -> usize {
        16
    }
}
