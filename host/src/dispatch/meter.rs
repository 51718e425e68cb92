//! Counts what each package does, in counters that the driver supplies, and what it holds.

use std::sync::Arc;
use std::time::Duration;

use slotmap::SecondaryMap;

use crate::catalog::{Catalog, PackageKey};
use crate::report::{DeliveryReport, Refusal};

pub(crate) trait Meter: Send {
    fn sent(&self);
    fn rejected(&self, refusal: Refusal);
    /// The last delivery of one of its broadcasts has ended.
    fn closed(&self, took: Duration);
    fn ended(&self, delivery: &DeliveryReport);
    fn started(&self);
    fn crashed(&self);
}

/// Makes the meter for the package with this name.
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

/// What the dispatcher holds at one moment.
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
    /// Processes that wait for room, to begin a call or to grow.
    pub waiting: usize,
    pub memory: u64,
}
