//! What the processes take of the `total-memory` budget, and the starts that wait for room in it.

use std::time::Duration;

use slotmap::SecondaryMap;

use super::{Alarm, Process, ProcessKey, Processes};
use crate::catalog::PackageKey;
use crate::dispatch::clock::Clock;

const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Memory {
    in_use: u64,
    /// What a start of each package has been seen to take.
    start_sizes: SecondaryMap<PackageKey, u64>,
    /// Oldest first.
    cramped: Vec<ProcessKey>,
}

impl Process {
    /// What it takes of the budget.
    pub(crate) fn footprint(&self) -> u64 {
        self.memory.max(self.reserved)
    }
}

impl Processes {
    pub(crate) fn memory_in_use(&self) -> u64 {
        self.memory.in_use
    }

    pub(super) fn set_footprint(&mut self, key: ProcessKey, memory: u64, reserved: u64) {
        let process = &mut self.table[key];
        self.memory.in_use -= process.footprint();
        process.memory = memory;
        process.reserved = reserved;
        self.memory.in_use += process.footprint();
    }

    pub(crate) fn set_memory(&mut self, key: ProcessKey, bytes: u64) {
        self.set_footprint(key, bytes, self.table[key].reserved);
    }

    pub(crate) fn note_refused_memory(&mut self, key: ProcessKey, bytes: u64) {
        if let Some(call) = &mut self.table[key].call {
            call.refused_memory = Some(bytes);
        }
    }

    /// Zero until one has been tried.
    pub(crate) fn start_size(&self, package: PackageKey) -> u64 {
        self.memory.start_sizes.get(package).copied().unwrap_or(0)
    }

    pub(crate) fn set_start_size(&mut self, package: PackageKey, bytes: u64) {
        self.memory.start_sizes.insert(package, bytes);
    }

    /// Its start has succeeded.
    pub(crate) fn settle_in(&mut self, key: ProcessKey) {
        let Process { package, memory, .. } = self.table[key];
        self.set_footprint(key, memory, 0);
        self.set_start_size(package, memory);
        let keeper = self.keeper(key);
        if !self.table[keeper].cramped {
            self.clear_room_deadline(keeper);
        }
    }

    pub(crate) fn cramped(&self) -> &[ProcessKey] {
        &self.memory.cramped
    }

    /// The deadline of an earlier attempt stays.
    pub(crate) fn wait_for_room(&mut self, key: ProcessKey, deadline: Duration, clock: &mut Clock) {
        let process = &mut self.table[key];
        if !std::mem::replace(&mut process.cramped, true) {
            self.memory.cramped.push(key);
        }
        if process.room_deadline.is_none() {
            let alarm = clock.after(deadline);
            process.room_deadline = Some(alarm);
            self.alarms.insert(alarm, Alarm::NoRoom(key, alarm.1));
        }
    }

    /// Returns whether it was waiting.
    pub(crate) fn stop_waiting_for_room(&mut self, key: ProcessKey) -> bool {
        let was_waiting = std::mem::take(&mut self.table[key].cramped);
        if was_waiting {
            self.memory.cramped.retain(|other| *other != key);
        }
        was_waiting
    }

    pub(super) fn clear_room_deadline(&mut self, key: ProcessKey) {
        if let Some(alarm) = self.table[key].room_deadline.take() {
            self.alarms.remove(alarm);
        }
    }

    /// Sets the alarm for a restart. Each wait is twice the last, until the process has done well for a while.
    pub(crate) fn back_off(&mut self, key: ProcessKey, clock: &mut Clock) {
        let now = clock.now();
        let process = &mut self.table[key];
        let recent = process.back_off.filter(|(at, _)| now - *at < 4 * LONGEST_BACK_OFF);
        let wait = recent.map_or(FIRST_BACK_OFF, |(_, last)| LONGEST_BACK_OFF.min(2 * last));
        process.back_off = Some((now, wait));
        let alarm = clock.after(wait);
        if let Some(earlier) = process.restart_alarm.replace(alarm) {
            self.alarms.remove(earlier);
        }
        self.alarms.insert(alarm, Alarm::BackedOff(key));
    }
}
