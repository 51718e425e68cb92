//! The broadcast system as a state machine with no I/O and no clock.
//!
//! A driver (the live host or the scenario runner) feeds the dispatcher events, each with the current time. It then
//! collects the results: the processes that have a call to make ([`Dispatcher::pop_ready`]), the [`Command`]s to run,
//! and the time of the next alarm.
//!
//! The catalog, the queues, the process table and the sticky broadcasts each keep their own state private, and expose
//! it only for reading. The modules in `flow` coordinate these parts, and have no state of their own. Code other than a
//! driver gets one of the narrow `views`.
//!
//! # Terms
//!
//! - A *flight* is a broadcast in progress. It has one *slot* for each delivery. The flight of an ordered broadcast
//!   also has a *chain*, which holds its position and its result.
//! - A *sequence number* comes from one global counter, and orders mailbox items, waiters and alarms.
//! - A *pool* is the set of processes of a receiver with `instances`. The *owner* of a mailbox is the pool, or the
//!   process itself if it is not in a pool.
//! - A *native* process runs one of the application's own receivers, outside the sandbox.
//! - A *claim* is the memory that is allotted to a process while it works. A process with a claim is *admitted*.
//! - *Capacity* is free memory under the `total-memory` limit (the *budget*), and free places under the `processes`
//!   limit. A process that finds no capacity joins the *wait queue*.
//! - An *upstream* process waits for the result of its own ordered broadcast. The processes that receive that broadcast
//!   are its *downstream* processes. *New work* is any call that no admitted process waits for.
//! - The *reserve* is the part of the budget that new work normally leaves free, so that admitted processes can grow
//!   and start their downstream processes.
//! - A *fan-out* is an unordered broadcast with more than 32 receivers.

mod call;
mod clock;
mod fair_queue;
mod flow;
mod forecast;
mod history;
mod log_entry;
mod meter;
mod outbox;
mod process;
#[cfg(test)]
mod properties;
mod queue;
mod recording;
mod sticky;
mod tracer;
mod views;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use slotmap::SecondaryMap;

pub(crate) use call::{Call, CallEnd, DeliveryInfo, Fault, FuelLimit, Offer, Work};
pub(crate) use clock::{AlarmKey, Time};
pub(crate) use fair_queue::{FairQueue, Share};
pub(crate) use flow::Registrant;
pub(crate) use log_entry::{DeliveryLog, DeliveryLogKind};
pub(crate) use meter::{Load, Meter, NewMeter, PackageLoad};
pub(crate) use outbox::{Command, Outgoing};
pub(crate) use process::{Instance, ProcessKey, Resource};
pub(crate) use queue::{FlightKey, Ticket};
pub(crate) use recording::{Batch, RecordedSend};
pub(crate) use tracer::{BroadcastTrace, Tracer};
pub(crate) use views::{AdminView, BridgeView, GuestView};

use self::clock::Clock;
use self::forecast::Forecast;
use self::history::History;
use self::meter::Meters;
use self::outbox::Outbox;
use self::process::Processes;
use self::queue::{Due, Queues};
use self::sticky::Stickies;
use crate::catalog::{Catalog, PackageKey};
use crate::policy::Policy;
use crate::report::{Refusal, Report, Totals, Why};

/// The state machine that decides which deliveries wait and which calls run.
pub(crate) struct Dispatcher {
    catalog: Catalog,
    queues: Queues,
    processes: Processes,
    stickies: Stickies,
    forecast: Forecast,
    /// The number of calls that the driver can run concurrently.
    threads: u32,
    /// A temporary limit on processes: the number that were running when the operating system last refused memory for
    /// another. It is reset to `usize::MAX` once the wait queue is empty.
    system_limit: usize,
    clock: Clock,
    outbox: Outbox,
    history: History,
    meters: Meters,
    recording: Option<Box<recording::Recording>>,
    /// For each package, the load-dependent limit that most recently rejected one of its sends.
    last_limit_reached: SecondaryMap<PackageKey, (Refusal, Box<Why>)>,
    closing: bool,
    /// Makes this host's broadcast numbers unique among all hosts.
    run_id: Arc<str>,
    pub(crate) interest: Interest,
}

/// The notifications that the driver has subscribed to. They change no outcome.
#[derive(Default)]
pub(crate) struct Interest {
    /// All events. Without this, only rare events such as crashes are emitted.
    pub events: bool,
    /// The events for process starts and ends, even without `events`.
    pub processes: bool,
    /// An explanation for each skipped delivery.
    pub skips: bool,
    /// Log entries for the output of deliveries, and for each delivery that fails or is denied.
    pub notes: bool,
    /// The broadcasts that the policy exports.
    pub exports: bool,
    /// The spans of broadcasts and deliveries.
    pub tracer: Option<Arc<dyn Tracer>>,
}

impl Dispatcher {
    pub(crate) fn new(policy: Arc<Policy>, new_meter: NewMeter) -> Self {
        Self {
            catalog: Catalog::new(policy),
            queues: Queues::default(),
            processes: Processes::default(),
            stickies: Stickies::default(),
            forecast: Forecast::default(),
            threads: 1,
            system_limit: usize::MAX,
            clock: Clock::default(),
            outbox: Outbox::default(),
            history: History::default(),
            meters: Meters::new(new_meter),
            recording: None,
            last_limit_reached: SecondaryMap::new(),
            closing: false,
            run_id: Arc::default(),
            interest: Interest::default(),
        }
    }

    pub(crate) fn with_run_id(self, run_id: &str) -> Self {
        Self { run_id: run_id.into(), ..self }
    }

    pub(crate) fn with_threads(self, threads: usize) -> Self {
        Self { threads: threads.max(1) as u32, ..self }
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// Makes the catalog record each permission that a check finds to be held.
    pub(crate) fn track_permission_uses(&mut self) {
        self.catalog.track_permission_uses();
    }

    /// Sets the time for the events that follow. A time that is earlier than the current one is ignored.
    pub(crate) fn at(&mut self, now: Time) -> &mut Self {
        self.clock.advance_to(now);
        self
    }

    pub(crate) fn now(&self) -> Time {
        self.clock.now()
    }

    /// Records that the whole host was paused for `length`. Running calls are not blamed for that time.
    pub(crate) fn note_pause(&mut self, length: Duration) {
        self.processes.note_pause(length, self.clock.now());
    }

    /// Returns the key for an alarm that is due after `delay`, so that a driver can order its own alarms among the
    /// dispatcher's.
    pub(crate) fn alarm_key(&mut self, delay: Duration) -> AlarmKey {
        self.clock.after(delay)
    }

    /// Returns a process that may have a call to make. The caller must pass it to [`Self::begin`].
    pub(crate) fn pop_ready(&mut self) -> Option<ProcessKey> {
        self.processes.pop_ready()
    }

    pub(crate) fn has_ready(&self) -> bool {
        self.processes.has_ready()
    }

    pub(crate) fn has_commands(&self) -> bool {
        !self.outbox.is_empty()
    }

    pub(crate) fn pop_command(&mut self) -> Option<Command> {
        self.outbox.pop()
    }

    /// Whether no work is in progress, so that nothing happens until the next alarm or request.
    pub(crate) fn is_quiet(&self) -> bool {
        self.queues.unfinished() == 0 && self.processes.is_quiet()
    }

    pub(crate) fn has_process(&self, process: ProcessKey) -> bool {
        self.processes.get(process).is_some()
    }

    pub(crate) fn package_of(&self, process: ProcessKey) -> &str {
        self.catalog[self.processes[process].package].name()
    }

    pub(crate) fn share_of(&self, process: ProcessKey) -> Share {
        self.processes[process].share()
    }

    pub(crate) fn history(&self) -> Vec<Report> {
        self.history.reports()
    }

    pub(crate) fn totals(&self) -> BTreeMap<String, Totals> {
        self.history.totals()
    }

    #[inline]
    fn count(&mut self, package: PackageKey, count: impl FnOnce(&dyn Meter)) {
        if let Some(meter) = self.meters.of(package, &self.catalog) {
            count(meter);
        }
    }

    /// Runs the follow-up work of a change, and unblocks the waiters that now fit. Every entry point ends with this.
    #[inline]
    fn settle(&mut self) {
        self.run_due();
        while self.processes.has_waiters() {
            self.unblock_waiters();
            if !self.queues.has_due() {
                return;
            }
            self.run_due();
        }
        self.system_limit = usize::MAX;
    }

    fn run_due(&mut self) {
        while let Some(due) = self.queues.pop_due() {
            match due {
                Due::Flight(flight) => self.advance_flight(flight),
                Due::SerialLane(lane) => self.advance_serial(lane),
                Due::Idle(process) => self.check_idle(process),
            }
        }
    }
}
