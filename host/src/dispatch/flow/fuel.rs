//! Counts the fuel that calls use, and decides which limit applies to it.
//!
//! A call can work for several deliveries, as when one timer wakes several tasks of an event loop. Its fuel is added to
//! the delivery that it serves at that moment, and is limited by that delivery's lane.

use crate::catalog::PackageKey;
use crate::dispatch::{Dispatcher, FuelLimit, Instance, ProcessKey};

impl Dispatcher {
    /// Counts fuel that a call has used since it last reported any. The instance may have ended in the meantime.
    #[inline]
    pub(in crate::dispatch) fn use_fuel(&mut self, caller: Instance, package: PackageKey, fuel: u64) {
        self.count(package, |meter| meter.used_fuel(fuel));
        if let Some(delivery) = self.processes.use_fuel(caller, fuel) {
            self.queues.add_fuel(delivery, fuel);
        }
    }

    /// Puts the process's running call under the fuel limit of the delivery that it now serves. Returns that limit if
    /// it has changed.
    pub(in crate::dispatch) fn switch_fuel_limit(&mut self, key: ProcessKey) -> Option<FuelLimit> {
        let process = &self.processes[key];
        let lane = self.queues[process.served()?.1.flight].lane;
        let limit = self.catalog[process.package].limits.budget(lane).fuel;
        let used = self.processes.switch_fuel_lane(key, lane)?;
        Some(FuelLimit { limit, left: limit.saturating_sub(used) })
    }
}
