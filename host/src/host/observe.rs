//! Events, `tracing` and `metrics`.

use std::cell::OnceCell;
use std::sync::Arc;

use metrics::{Counter, counter};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};

use crate::dispatch::{Ending, Event, Failure, Meter, Refusal, Skip, State, Work};
use crate::package::Manifest;
use crate::text::{clip, escape};

/// A subscription to a host's events.
#[derive(Debug)]
pub struct Events(pub(super) Receiver<Arc<Event>>);

impl Events {
    /// The next event, or `None` once the host is gone.
    pub async fn next(&mut self) -> Option<Event> {
        match self.0.recv().await {
            Ok(event) => Some(Event::clone(&event)),
            Err(RecvError::Lagged(lost)) => Some(Event::Lagged(lost)),
            Err(RecvError::Closed) => None,
        }
    }

    /// The next event, if there is one already.
    pub fn try_next(&mut self) -> Option<Event> {
        match self.0.try_recv() {
            Ok(event) => Some(Event::clone(&event)),
            Err(TryRecvError::Lagged(lost)) => Some(Event::Lagged(lost)),
            Err(_) => None,
        }
    }
}

pub(super) fn warn_of(manifest: &Manifest) {
    manifest.warnings().iter().take(16).for_each(|warning| tracing::warn!(package = manifest.name(), "{warning}"));
}

#[inline(never)]
pub(super) fn call_span(package: &str, work: &Work) -> tracing::Span {
    tracing::info_span!(
        "call",
        package,
        receiver = work.visit().map(|visit| &*visit.receiver),
        action = work.visit().map(|visit| escape(&clip(visit.intent.action(), 256)).into_owned()),
    )
}

pub(super) fn trace(event: &Event) {
    match event {
        Event::Rejected { sender, action, refusal, .. } => tracing::debug!(sender, action, %refusal, "send rejected"),
        Event::ProcessStarted { process } => tracing::debug!(process, "process started"),
        Event::ProcessEnded { process, ending: Ending::Crashed(failure), message } => {
            tracing::warn!(target: "wasmcast::crash", process, %failure, cause = message, "process crashed");
        }
        Event::ProcessEnded { process, ending, .. } => tracing::debug!(process, ?ending, "process ended"),
        Event::Quarantined { process } => tracing::warn!(process, "process quarantined"),
        Event::Log { process, line } => {
            tracing::info!(target: "wasmcast::guest", process, level = %line.level(), "{}", line.text())
        }
        Event::Firewall { rule, blocks: false, sender, receiver, action, .. } => {
            tracing::info!(target: "wasmcast::firewall", rule, sender, receiver, action, "rule matched");
        }
        Event::Firewall { .. } | Event::DeliveryEnded { .. } | Event::BroadcastEnded(_) | Event::Lagged(_) => {}
    }
}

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
