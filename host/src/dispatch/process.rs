//! One instance of a component, and what waits for it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use smallvec::SmallVec;

use super::alarms::AlarmKey;
use super::flight::{Cause, DeliveryRef};
use super::mailbox::Mailbox;
use super::{FlightKey, LogLine, PackageKey, ProcessKey, ReceiverKey, Time};

/// One life of a process. What an earlier life says is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Instance {
    pub process: ProcessKey,
    pub generation: u64,
}

/// The entry stays between lives, with the mailbox and the crashes.
#[derive(Default)]
pub(super) struct Process {
    pub package: PackageKey,
    pub label: Arc<str>,
    pub user: u32,
    pub is_main: bool,
    /// One of the host's own receivers: always up, never evicted or quarantined.
    pub native: bool,
    pub up: bool,
    pub generation: u64,
    /// The turn at which a start without a delivery was asked for.
    pub wants_start: Option<u64>,
    /// Whether it is in the ready queue, or with the driver on its way to `begin`.
    pub offered: bool,

    pub mailbox: Mailbox,
    /// Deliveries queued or async, by sending package.
    pub load: SmallVec<[(PackageKey, usize); 2]>,
    pub running: Option<Running>,
    pub parked: BTreeMap<u64, Parked>,
    pub registrations: BTreeMap<Arc<str>, ReceiverKey>,
    /// A timer without an alarm has fired and waits in the mailbox.
    pub timers: BTreeMap<u64, Option<AlarmKey>>,
    /// Numbers its deliveries, timers and result callbacks.
    pub last_id: u64,

    pub idle_since: (Time, u64),
    pub idle_alarm: Option<AlarmKey>,
    pub crashes: VecDeque<Time>,
    pub quarantine: Option<AlarmKey>,
}

pub(super) struct Running {
    pub doing: Doing,
    pub cause: Option<Cause>,
    /// Set as an alarm only if the call does not return at once.
    pub deadline: AlarmKey,
    pub watched: bool,
    pub went_async: bool,
    /// It finished its own delivery early, so edits no longer count.
    pub sealed: bool,
    pub logs: Vec<LogLine>,
}

#[derive(Clone, Copy)]
pub(super) enum Doing {
    /// For this delivery, which stays queued meanwhile.
    Start(Option<DeliveryRef>),
    Deliver(DeliveryRef, u64),
    Timer,
    Result(FlightKey),
}

/// An async delivery.
pub(super) struct Parked {
    pub delivery: DeliveryRef,
    pub deadline: AlarmKey,
    /// A stand-in's scripted finish.
    pub finish: Option<AlarmKey>,
}

impl Process {
    pub(super) fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(super) fn is_idle(&self) -> bool {
        self.up && self.running.is_none() && self.parked.is_empty() && self.mailbox.is_empty()
    }

    #[inline]
    pub(super) fn load_from(&self, sender: PackageKey) -> usize {
        self.load.iter().find(|(package, _)| *package == sender).map_or(0, |(_, count)| *count)
    }

    #[inline]
    pub(super) fn add_load(&mut self, sender: PackageKey) {
        match self.load.iter_mut().find(|(package, _)| *package == sender) {
            Some((_, count)) => *count += 1,
            None => self.load.push((sender, 1)),
        }
    }

    #[inline]
    pub(super) fn drop_load(&mut self, sender: PackageKey) {
        if let Some(at) = self.load.iter().position(|(package, _)| *package == sender) {
            self.load[at].1 -= 1;
            if self.load[at].1 == 0 {
                self.load.swap_remove(at);
            }
        }
    }
}
