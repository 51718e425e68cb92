//! The counters and histograms that the host reports through the `metrics` crate.

use std::cell::OnceCell;
use std::time::Duration;

use metrics::{Counter, Histogram, Unit, counter, describe_counter, describe_histogram, histogram};

use crate::dispatch::{Load, Meter};
use crate::host::Host;
use crate::report::{DeliveryReport, Failure, Refusal, Skip, State};

const BROADCASTS: &str = "wasmcast_broadcasts_total";
const REJECTIONS: &str = "wasmcast_rejections_total";
const DELIVERIES: &str = "wasmcast_deliveries_total";
const FUEL: &str = "wasmcast_fuel_total";
const STARTS: &str = "wasmcast_process_starts_total";
const CRASHES: &str = "wasmcast_crashes_total";
const LOG_DROPPED: &str = "wasmcast_log_dropped_total";
const BROADCAST_TIME: &str = "wasmcast_broadcast_duration_seconds";
const WAIT_TIME: &str = "wasmcast_delivery_wait_seconds";
const DELIVERY_TIME: &str = "wasmcast_delivery_duration_seconds";

pub(crate) fn describe() {
    describe_counter!(BROADCASTS, "Broadcasts that the package sent.");
    describe_counter!(REJECTIONS, "Broadcasts from the package that the host rejected.");
    describe_counter!(DELIVERIES, "Deliveries to the package that have ended.");
    describe_counter!(FUEL, "Fuel that the package used.");
    describe_counter!(STARTS, "Starts of the package's processes.");
    describe_counter!(CRASHES, "Crashes of the package's processes.");
    describe_counter!(LOG_DROPPED, "Log lines about the package that the rate limit dropped.");
    describe_histogram!(
        BROADCAST_TIME,
        Unit::Seconds,
        "Time from when the package sends a broadcast until the last delivery ends."
    );
    describe_histogram!(
        WAIT_TIME,
        Unit::Seconds,
        "Time from when a broadcast is sent until its delivery to the package starts."
    );
    describe_histogram!(
        DELIVERY_TIME,
        Unit::Seconds,
        "Time from the start of a delivery to the package until it ends."
    );
}

pub(super) fn count_dropped_lines(package: &str, lines: u64) {
    counter!(LOG_DROPPED, "package" => package.to_owned()).increment(lines);
}

impl Host {
    pub(crate) fn measure(&self) -> Load {
        self.core.with(|dispatcher| dispatcher.load())
    }

    /// Returns how long the earliest deadline or timer has been overdue.
    pub(crate) fn lateness(&self) -> Duration {
        self.core.with(|dispatcher| {
            dispatcher.next_alarm().map_or(Duration::ZERO, |(at, _)| dispatcher.now().saturating_sub(at))
        })
    }
}

/// One package's metrics. Each handle is looked up in the recorder once, on first use.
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
    broadcast_time: OnceCell<Histogram>,
    wait_time: OnceCell<Histogram>,
    delivery_time: OnceCell<Histogram>,
}

pub(crate) fn new_meter(package: &str) -> Option<Box<dyn Meter>> {
    Some(Box::new(Counters { package: package.into(), ..Counters::default() }))
}

impl Counters {
    fn add(&self, cell: &OnceCell<Counter>, name: &'static str, amount: u64) {
        cell.get_or_init(|| counter!(name, "package" => self.package.clone())).increment(amount);
    }

    fn record(&self, cell: &OnceCell<Histogram>, name: &'static str, time: Duration) {
        cell.get_or_init(|| histogram!(name, "package" => self.package.clone())).record(time);
    }
}

impl Meter for Counters {
    fn sent(&self) {
        self.add(&self.sent, BROADCASTS, 1);
    }

    fn rejected(&self, refusal: Refusal) {
        let register = || counter!(REJECTIONS, "package" => self.package.clone(), "reason" => refusal.as_str());
        self.rejected[refusal as usize].get_or_init(register).increment(1);
    }

    fn closed(&self, took: Duration) {
        self.record(&self.broadcast_time, BROADCAST_TIME, took);
    }

    fn ended(&self, delivery: &DeliveryReport) {
        let state = delivery.state();
        let cell = match state {
            State::Delivered => &self.delivered,
            State::Skipped(skip) => &self.skipped[skip as usize],
            State::Failed(failure) => &self.failed[failure as usize],
        };
        let register = || {
            let reason = state.reason().unwrap_or_default();
            counter!(DELIVERIES, "package" => self.package.clone(), "state" => state.as_str(), "reason" => reason)
        };
        cell.get_or_init(register).increment(1);
        // Deliveries that never started are left out, since they would make a failing package look fast.
        if state == State::Delivered || !delivery.duration().is_zero() {
            self.record(&self.wait_time, WAIT_TIME, delivery.waited());
            self.record(&self.delivery_time, DELIVERY_TIME, delivery.duration());
        }
    }

    fn used_fuel(&self, fuel: u64) {
        self.add(&self.fuel, FUEL, fuel);
    }

    fn started(&self) {
        self.add(&self.started, STARTS, 1);
    }

    fn crashed(&self) {
        self.add(&self.crashed, CRASHES, 1);
    }
}
