//! The process table: the processes, their calls, their memory and their alarms.
//!
//! A process has at most one call, and is offered to the driver at most once at a time. Its alarms are removed when it
//! ends. The table treats a delivery as an opaque reference.

mod calls;
mod delays;
mod entry;
mod eviction_order;
mod fan_out;
mod lifetime;
mod memory;
mod new_work;
mod placement;
mod pools;
mod ready;
mod timers;
mod wait_queue;

use std::collections::BTreeMap;
use std::ops::Index;
use std::sync::Arc;

use foldhash::HashMap;
use slotmap::{SecondaryMap, SlotMap};

pub(super) use calls::Finish;
pub(crate) use delays::Resource;
pub(super) use entry::{CallKind, OpenCall, Process};
pub(crate) use entry::{Instance, ProcessKey};
pub(super) use eviction_order::EvictionClass;
pub(super) use memory::{Claim, MemoryNeed};
pub(super) use new_work::Urgency;
pub(super) use ready::Precedence;
pub(super) use wait_queue::{Growth, Rank};

use self::delays::Delays;
use self::eviction_order::EvictionIndex;
use self::memory::Memory;
use self::ready::Ready;
use self::wait_queue::WaitQueue;
use super::clock::Alarms;
use super::{AlarmKey, Time};
use crate::catalog::{PackageKey, ProcessName, ReceiverKey};
use crate::report::Refusal;

/// Identifies a process within its package: its name and its user.
type Address = (ProcessName, u32);

#[derive(Default)]
pub(super) struct Processes {
    table: SlotMap<ProcessKey, Process>,
    by_package: SecondaryMap<PackageKey, BTreeMap<Address, ProcessKey>>,
    /// The process of each registered receiver, and the most recently used process of each manifest receiver.
    by_receiver: SecondaryMap<ReceiverKey, ProcessKey>,
    host_receivers: HashMap<Arc<str>, ProcessKey>,
    alarms: Alarms<Alarm>,
    ready: Ready,
    /// The number of running processes, excluding native ones.
    up: usize,
    open_calls: usize,
    memory: Memory,
    evictable: EvictionIndex,
    wait_queue: WaitQueue,
    delays: Delays,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Alarm {
    Deadline(ProcessKey),
    AsyncDeadline(ProcessKey, u64),
    Finish(ProcessKey, u64),
    Timer(ProcessKey, u64),
    Idle(ProcessKey, AlarmKey),
    QuarantineOver(ProcessKey),
    /// A process in the wait queue has reached its deadline.
    WaitDeadline(ProcessKey),
    /// The periodic scan of the whole wait queue is due.
    ScanWaitQueue,
    /// The back-off before a persistent process's restart has ended.
    BackOffOver(ProcessKey),
}

impl Processes {
    #[inline]
    pub(super) fn get(&self, key: ProcessKey) -> Option<&Process> {
        self.table.get(key)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (ProcessKey, &Process)> {
        self.table.iter()
    }

    pub(super) fn instance_of(&self, process: ProcessKey) -> Instance {
        Instance { process, generation: self.table[process].generation }
    }

    /// Returns the process of an instance. Fails with `Finished` if that instance has ended.
    #[inline]
    pub(super) fn live(&self, caller: Instance) -> Result<&Process, Refusal> {
        let process = self.table.get(caller.process);
        process.filter(|process| process.up && process.generation == caller.generation).ok_or(Refusal::Finished)
    }

    /// Returns the number of running sandboxed instances.
    pub(super) fn count_up(&self) -> usize {
        self.up
    }

    pub(super) fn is_quiet(&self) -> bool {
        self.open_calls == 0 && !self.has_ready()
    }

    /// Whether nothing is running or about to run, except for calls that wait for memory and async deliveries that wait
    /// for other processes.
    pub(super) fn is_deadlocked(&self) -> bool {
        let may_progress = |process: &Process| {
            process.offered.is_some() || process.count_async() > 0 && (process.native || process.has_alarm_to_finish())
        };
        self.all_calls_wait_to_grow() && !self.table.values().any(may_progress)
    }

    pub(super) fn all_calls_wait_to_grow(&self) -> bool {
        self.open_calls == self.growth_waiters().len()
    }

    pub(super) fn next_alarm(&self) -> Option<AlarmKey> {
        self.alarms.next()
    }

    pub(super) fn take_new_alarm(&mut self) -> Option<Time> {
        self.alarms.take_new()
    }

    pub(super) fn pop_alarm(&mut self, now: Time) -> Option<Alarm> {
        let alarm = self.alarms.pop_due(now)?;
        match alarm {
            Alarm::Timer(key, timer) => {
                self.table[key].timers.entry(timer).and_modify(|timer| timer.alarm = None);
            }
            Alarm::Idle(key, _) => self.table[key].idle_alarm = None,
            Alarm::QuarantineOver(key) => self.table[key].quarantine = None,
            Alarm::ScanWaitQueue => self.clear_scan_alarm(),
            Alarm::BackOffOver(key) => self.table[key].restart_alarm = None,
            Alarm::Deadline(_) | Alarm::AsyncDeadline(..) | Alarm::Finish(..) | Alarm::WaitDeadline(_) => {}
        }
        Some(alarm)
    }

    #[cfg(test)]
    pub(super) fn assert_nothing_is_left(&self) {
        assert!(self.table.is_empty() && self.host_receivers.is_empty());
        assert_eq!((self.next_alarm(), self.up, self.open_calls), (None, 0, 0));
        assert_eq!((self.memory_in_use(), self.claims(), self.ready.fan_out.has_delayed()), Default::default());
        assert!(
            !self.has_waiters()
                && self.evictable.iter().all(|evictable| evictable.is_empty())
                && !self.delays.has_contenders()
        );
    }
}

impl Index<ProcessKey> for Processes {
    type Output = Process;

    #[inline]
    fn index(&self, key: ProcessKey) -> &Process {
        &self.table[key]
    }
}
