//! Enforces the `memory` limit on the sum of a process's memories and tables, and charges it to `total-memory`.

use wasmtime::ResourceLimiter;

use super::link::Link;
use crate::text::units::Size;

pub(super) struct MemoryLimit {
    limit: u64,
    used: u64,
    link: Link,
    /// The name and value of the limit that last refused memory in this call. The guest may have survived the refusal.
    pub refusal: Option<(&'static str, Size)>,
}

impl MemoryLimit {
    pub(super) fn new(limit: u64, link: Link) -> Self {
        Self { limit, used: 0, link, refusal: None }
    }

    fn grow(&mut self, current: usize, desired: usize, maximum: Option<usize>, unit: usize) -> bool {
        let growth = (desired.saturating_sub(current) as u64).saturating_mul(unit as u64);
        let wanted = self.used.saturating_add(growth);
        if wanted > self.limit {
            self.refusal = Some(("memory", Size(self.limit)));
            return false;
        }
        if maximum.is_some_and(|maximum| desired > maximum) {
            return false;
        }
        if growth > 0
            && let Some(Err(budget)) = self.link.call(|view| view.resize_memory(wanted))
        {
            self.refusal = Some(("total-memory", budget));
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

    // Wasmtime also reports failures of growth that it never asked about, so a refund could be for memory that is in
    // use. The charge therefore stays, and the failure counts as reaching the limit.
    fn memory_grow_failed(&mut self, _: wasmtime::Error) -> wasmtime::Result<()> {
        self.refusal = Some(("memory", Size(self.limit)));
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
