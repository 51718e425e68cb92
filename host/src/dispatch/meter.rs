//! Metrics: counters for each package, which the driver supplies, and the values of the gauges.

use std::sync::Arc;
use std::time::Duration;

use slotmap::SecondaryMap;

use crate::catalog::{Catalog, PackageKey};
use crate::report::{DeliveryReport, Refusal};

/// The counters of one package.
pub(crate) trait Meter: Send {
    fn sent(&self);
    fn rejected(&self, refusal: Refusal);
    /// Records that the last delivery of one of the package's broadcasts has ended.
    fn closed(&self, took: Duration);
    fn ended(&self, delivery: &DeliveryReport);
    fn used_fuel(&self, fuel: u64);
    fn started(&self);
    fn crashed(&self);
}

/// Creates the meter for the package with this name.
pub(crate) type NewMeter = fn(&str) -> Option<Box<dyn Meter>>;

pub(super) struct Meters {
    new: NewMeter,
    by_package: SecondaryMap<PackageKey, Option<Box<dyn Meter>>>,
}

impl Meters {
    pub(super) fn new(new: NewMeter) -> Self {
        Self { new, by_package: SecondaryMap::new() }
    }

    #[inline]
    pub(super) fn of(&mut self, package: PackageKey, catalog: &Catalog) -> Option<&dyn Meter> {
        if !self.by_package.contains_key(package) {
            self.by_package.insert(package, (self.new)(catalog.package(package)?.name()));
        }
        self.by_package.get(package)?.as_deref()
    }
}

/// The dispatcher's load at one moment.
pub(crate) struct Load {
    pub packages: Vec<(Arc<str>, PackageLoad)>,
    pub unloaded: usize,
    pub unfinished: usize,
    pub serial_queue: usize,
}

#[derive(Default)]
pub(crate) struct PackageLoad {
    pub queued: usize,
    pub async_deliveries: usize,
    pub running: usize,
    pub busy: usize,
    pub quarantined: usize,
    /// The number of processes that wait for capacity, either to begin a call or to grow during one.
    pub waiting: usize,
    pub memory: u64,
}
