//! The broadcast system as a state machine with no I/O and no clock.
//!
//! A driver feeds it events, each with the time, and then takes out what follows: processes that have a
//! call to make ([`Dispatcher::pop_ready`]), [`Command`]s, and the time of the next alarm. The live host,
//! `explain` and the scenario runner are all such drivers.

mod admit;
mod alarms;
mod calls;
mod chains;
mod checks;
mod event;
mod flight;
mod history;
mod in_call;
mod lifecycle;
mod mailbox;
mod package;
mod packages;
mod process;
mod processes;
#[cfg(test)]
mod properties;
mod reasons;
mod registry;
mod remote;
mod replace;
mod report;
mod report_json;
mod routing;
mod sending;
mod snapshot;
mod stickies;
mod why;

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use slotmap::{SlotMap, new_key_type};

pub(crate) use calls::{Call, CallEnd, Fault, Visit, Work};
pub(crate) use checks::Denial;
pub use event::{Ending, Event};
pub(crate) use flight::{Envelope, Sender, SenderName, Ticket};
pub use history::Totals;
pub(crate) use lifecycle::Change;
pub(crate) use package::{Meter, Package, Receiver};
pub(crate) use process::Instance;
pub use reasons::{Failure, Refusal, Skip, State};
pub(crate) use registry::{Owner, RegisterRequest};
pub(crate) use remote::Outgoing;
pub use report::{DeliveryReport, LogLevel, LogLine, Report};
pub(crate) use routing::{List, Listed};
pub use snapshot::{PackageInfo, ProcessInfo, RegistrationInfo, Snapshot, StickyInfo};
pub(crate) use why::Why;

use crate::intent::{FilterIndex, Lane};
use crate::package::{HOST, Manifest};
use crate::policy::{Caps, Definitions, Policy};

/// Since the host started.
pub(crate) type Time = Duration;

new_key_type! {
    pub(crate) struct PackageKey;
    pub(crate) struct ReceiverKey;
    pub(crate) struct ProcessKey;
    pub(crate) struct FlightKey;
    pub(crate) struct CascadeKey;
}

/// What the driver must do.
pub(crate) enum Command {
    /// Throw this instance away, and cancel its call if it has one.
    Discard(Instance),
    /// Hand this report to whoever holds the ticket.
    Report(u64, Report),
    Bridge(Box<Outgoing>),
    Emit(Box<Event>),
}

/// Work that a change has made possible. It waits until the change is whole.
enum Due {
    Flight(FlightKey),
    SerialLane(Lane),
    /// The process may have become idle.
    Idle(ProcessKey),
}

pub(crate) struct Dispatcher {
    pub(crate) policy: Arc<Policy>,
    shared_caps: Caps,
    pub(crate) definitions: Definitions,
    booted: bool,
    closing: bool,
    pub(crate) users: BTreeSet<u32>,

    pub(crate) packages: SlotMap<PackageKey, Package>,
    package_names: HashMap<Arc<str>, PackageKey>,
    host: PackageKey,
    pub(crate) receivers: SlotMap<ReceiverKey, Receiver>,
    index: FilterIndex<(ReceiverKey, u32)>,
    host_receivers: HashMap<Arc<str>, ReceiverKey>,
    stickies: stickies::Stickies,

    processes: SlotMap<ProcessKey, process::Process>,
    /// Without the host's own.
    running_processes: usize,
    running_calls: usize,
    flights: SlotMap<FlightKey, flight::Flight>,
    cascades: SlotMap<CascadeKey, flight::Cascade>,
    serial: [chains::SerialLane; 4],
    alarms: alarms::Alarms,
    history: history::History,
    cut_short: Vec<Report>,

    now: Time,
    /// Orders everything that must keep its order: turns, registrations, alarms.
    sequence: u64,
    broadcasts: u64,
    due: VecDeque<Due>,
    ready: VecDeque<ProcessKey>,
    outbox: VecDeque<Command>,

    new_meter: fn(&str) -> Option<Box<dyn Meter>>,
    /// Emit every event, and not only the rare ones.
    pub(crate) observed: bool,
    /// Emit the starts and ends of processes, even if not `observed`.
    pub(crate) traced: bool,
    /// Give each skipped delivery a [`Why`].
    pub(crate) explaining: bool,
    /// Hand exported broadcasts to the driver.
    pub(crate) bridged: bool,
    /// If set, collects each package and permission that a check found held.
    pub(crate) relied_on: Option<RefCell<BTreeSet<(String, String)>>>,
}

impl Dispatcher {
    pub(crate) fn new(policy: Arc<Policy>, new_meter: fn(&str) -> Option<Box<dyn Meter>>) -> Self {
        let mut machine = Self {
            shared_caps: policy.limits.over(Caps::default()),
            definitions: Definitions::new(&policy),
            users: policy.users.iter().copied().chain([0]).collect(),
            policy,
            booted: false,
            closing: false,
            packages: SlotMap::default(),
            package_names: HashMap::default(),
            host: PackageKey::default(),
            receivers: SlotMap::default(),
            index: FilterIndex::default(),
            host_receivers: HashMap::default(),
            stickies: stickies::Stickies::default(),
            processes: SlotMap::default(),
            running_processes: 0,
            flights: SlotMap::default(),
            cascades: SlotMap::default(),
            serial: Default::default(),
            alarms: alarms::Alarms::default(),
            history: history::History::default(),
            cut_short: Vec::new(),
            running_calls: 0,
            now: Time::ZERO,
            sequence: 0,
            broadcasts: 0,
            due: VecDeque::new(),
            ready: VecDeque::new(),
            outbox: VecDeque::new(),
            new_meter,
            observed: false,
            traced: false,
            explaining: false,
            bridged: false,
            relied_on: None,
        };
        machine.host = machine.add_package(Arc::new(Manifest::named(HOST)));
        machine
    }

    /// Sets the time for the events that follow. It never goes back.
    pub(crate) fn at(&mut self, now: Time) -> &mut Self {
        self.now = self.now.max(now);
        self
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    /// A process that may have a call to make. Whoever takes it must pass it to [`Self::begin`].
    pub(crate) fn pop_ready(&mut self) -> Option<ProcessKey> {
        self.ready.pop_front()
    }

    pub(crate) fn ready_count(&self) -> usize {
        self.ready.len()
    }

    pub(crate) fn has_commands(&self) -> bool {
        !self.outbox.is_empty()
    }

    pub(crate) fn pop_command(&mut self) -> Option<Command> {
        self.outbox.pop_front()
    }

    /// Whether only an alarm or a request can make anything happen.
    pub(crate) fn is_quiet(&self) -> bool {
        self.flights.is_empty() && self.running_calls == 0 && self.ready.is_empty()
    }

    pub(crate) fn has_process(&self, process: ProcessKey) -> bool {
        self.processes.contains_key(process)
    }

    pub(crate) fn package_of(&self, process: ProcessKey) -> &str {
        self.packages[self.processes[process].package].name()
    }

    pub(crate) fn is_booted(&self) -> bool {
        self.booted
    }

    fn next_sequence(&mut self) -> u64 {
        self.sequence += 1;
        self.sequence
    }

    #[inline(never)]
    fn emit(&mut self, event: Event) {
        self.outbox.push_back(Command::Emit(Box::new(event)));
    }

    /// Every entry point ends here.
    fn settle(&mut self) {
        while let Some(due) = self.due.pop_front() {
            match due {
                Due::Flight(flight) => self.advance_flight(flight),
                Due::SerialLane(lane) => self.advance_serial(lane),
                Due::Idle(process) => self.note_if_idle(process),
            }
        }
    }
}
