//! The process table: which instances there are, what each is doing, and when each falls due.
//!
//! A process has at most one call, is offered to the driver at most once, and takes its alarms with it when it
//! ends. The table knows a delivery only as a reference that it hands back.

mod calls;
mod entry;
mod homes;
mod lifetime;
mod memory;
mod pools;
mod timers;

use std::collections::{BTreeMap, VecDeque};
use std::ops::Index;
use std::sync::Arc;

use foldhash::HashMap;
use slotmap::{SecondaryMap, SlotMap};

pub(super) use calls::Finish;
pub(super) use entry::{Doing, OpenCall, Process};
pub(crate) use entry::{Instance, ProcessKey};

use self::memory::Memory;
use super::clock::Alarms;
use super::{AlarmKey, Time};
use crate::catalog::{PackageKey, ProcessName, ReceiverKey};
use crate::report::Refusal;

/// A process's name, which the main one lacks, and its user.
type Address = (ProcessName, u32);

#[derive(Default)]
pub(super) struct Processes {
    table: SlotMap<ProcessKey, Process>,
    by_package: SecondaryMap<PackageKey, BTreeMap<Address, ProcessKey>>,
    /// Where a registered receiver runs, and where a manifest receiver last did.
    homes: SecondaryMap<ReceiverKey, ProcessKey>,
    host_receivers: HashMap<Arc<str>, ProcessKey>,
    alarms: Alarms<Alarm>,
    ready: VecDeque<ProcessKey>,
    /// Without the host's own.
    up: usize,
    open_calls: usize,
    memory: Memory,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Alarm {
    Deadline(ProcessKey),
    AsyncDeadline(ProcessKey, u64),
    Finish(ProcessKey, u64),
    Timer(ProcessKey, u64),
    Idle(ProcessKey, AlarmKey),
    QuarantineOver(ProcessKey),
    /// A start has waited for memory since this turn, up to its deadline.
    NoRoom(ProcessKey, u64),
    BackedOff(ProcessKey),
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

    #[inline]
    pub(super) fn live(&self, caller: Instance) -> Result<&Process, Refusal> {
        let process = self.table.get(caller.process);
        process.filter(|process| process.up && process.generation == caller.generation).ok_or(Refusal::Finished)
    }

    /// How many sandboxed instances there are.
    pub(super) fn count_up(&self) -> usize {
        self.up
    }

    pub(super) fn is_quiet(&self) -> bool {
        self.open_calls == 0 && self.ready.is_empty()
    }

    pub(super) fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(super) fn pop_ready(&mut self) -> Option<ProcessKey> {
        self.ready.pop_front()
    }

    /// Offers the process to the driver, if it is free and has something to do.
    #[inline]
    pub(super) fn wake(&mut self, key: ProcessKey, mail: usize) {
        if !self.table[key].offered && self.can_begin(key, mail) {
            self.table[key].offered = true;
            self.ready.push_back(key);
        }
    }

    /// `mail` is the number of items in its mailbox.
    #[inline]
    pub(super) fn can_begin(&self, key: ProcessKey, mail: usize) -> bool {
        let process = &self.table[key];
        if process.pool.is_some() {
            return mail > 0
                && (process.quarantine.is_some() || self.free_member(key).is_some() || self.may_grow(key, mail));
        }
        process.call.is_none() && !process.cramped && (mail > 0 || process.wants_start.is_some())
    }

    /// The driver has come for a process that was offered. Returns whether it is still there.
    #[inline]
    pub(super) fn accept_offer(&mut self, key: ProcessKey) -> bool {
        let Some(process) = self.table.get_mut(key) else { return false };
        process.offered = false;
        true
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
                self.table[key].timers.insert(timer, None);
            }
            Alarm::Idle(key, _) => self.table[key].idle_alarm = None,
            Alarm::QuarantineOver(key) => self.table[key].quarantine = None,
            Alarm::NoRoom(key, _) => self.table[key].room_deadline = None,
            Alarm::BackedOff(key) => self.table[key].restart_alarm = None,
            Alarm::Deadline(_) | Alarm::AsyncDeadline(..) | Alarm::Finish(..) => {}
        }
        Some(alarm)
    }

    #[cfg(test)]
    pub(super) fn assert_nothing_is_left(&self) {
        assert!(self.table.is_empty() && self.host_receivers.is_empty());
        assert_eq!((self.next_alarm(), self.up, self.open_calls), (None, 0, 0));
        assert!(self.memory_in_use() == 0 && self.cramped().is_empty());
    }
}

impl Index<ProcessKey> for Processes {
    type Output = Process;

    #[inline]
    fn index(&self, key: ProcessKey) -> &Process {
        &self.table[key]
    }
}
