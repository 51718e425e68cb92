//! Counts what each package does, in counters that the driver supplies.

use slotmap::SecondaryMap;

use crate::catalog::{Catalog, PackageKey};
use crate::report::{Refusal, State};

pub(crate) trait Meter: Send {
    fn sent(&self);
    fn rejected(&self, refusal: Refusal);
    fn ended(&self, state: State, fuel: u64);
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
