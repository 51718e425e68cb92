//! The `metrics` counters.

use std::cell::OnceCell;

use metrics::{Counter, counter};

use crate::dispatch::Meter;
use crate::report::{Failure, Refusal, Skip, State};

/// One package's counters. Each is looked up once, on first use.
#[derive(Default)]
struct Counters {
    package: String,
    sent: OnceCell<Counter>,
    fuel: OnceCell<Counter>,
    started: OnceCell<Counter>,
    crashed: OnceCell<Counter>,
    delivered: OnceCell<Counter>,
    rejected: [OnceCell<Counter>; Refusal::ALL.len()],
    skipped: [OnceCell<Counter>; Skip::ALL.len()],
    failed: [OnceCell<Counter>; Failure::ALL.len()],
}

pub(super) fn new_meter(package: &str) -> Option<Box<dyn Meter>> {
    Some(Box::new(Counters { package: package.into(), ..Counters::default() }))
}

impl Counters {
    fn add(&self, cell: &OnceCell<Counter>, name: &'static str, amount: u64) {
        cell.get_or_init(|| counter!(name, "package" => self.package.clone())).increment(amount);
    }
}

impl Meter for Counters {
    fn sent(&self) {
        self.add(&self.sent, "wasmcast_broadcasts_total", 1);
    }

    fn rejected(&self, refusal: Refusal) {
        let register =
            || counter!("wasmcast_rejections_total", "package" => self.package.clone(), "reason" => refusal.as_str());
        self.rejected[refusal as usize].get_or_init(register).increment(1);
    }

    fn ended(&self, state: State, fuel: u64) {
        let cell = match state {
            State::Delivered => &self.delivered,
            State::Skipped(skip) => &self.skipped[skip as usize],
            State::Failed(failure) => &self.failed[failure as usize],
        };
        let register = || {
            let reason = state.reason().unwrap_or_default();
            counter!("wasmcast_deliveries_total", "package" => self.package.clone(), "state" => state.as_str(), "reason" => reason)
        };
        cell.get_or_init(register).increment(1);
        self.add(&self.fuel, "wasmcast_fuel_total", fuel);
    }

    fn started(&self) {
        self.add(&self.started, "wasmcast_process_starts_total", 1);
    }

    fn crashed(&self) {
        self.add(&self.crashed, "wasmcast_crashes_total", 1);
    }
}
