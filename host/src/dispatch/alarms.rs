//! What falls due as time passes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::mailbox::{Item, Task};
use super::{Dispatcher, ProcessKey, Time};
use crate::intent::Lane;

/// When, and among equals the order in which they were set.
pub(super) type AlarmKey = (Time, u64);
#[derive(Default)]
pub(super) struct Alarms {
    by_time: BTreeMap<AlarmKey, Alarm>,
    earliest_new: Option<Time>,
}

impl Alarms {
    pub(super) fn insert(&mut self, key: AlarmKey, alarm: Alarm) {
        self.earliest_new = Some(self.earliest_new.map_or(key.0, |earlier| earlier.min(key.0)));
        self.by_time.insert(key, alarm);
    }

    pub(super) fn remove(&mut self, key: &AlarmKey) -> Option<Alarm> {
        self.by_time.remove(key)
    }
}

/// Whatever an alarm is about removes it when it goes away.
#[derive(Clone, Copy, Debug)]
pub(super) enum Alarm {
    Deadline(ProcessKey),
    AsyncDeadline(ProcessKey, u64),
    Finish(ProcessKey, u64),
    Timer(ProcessKey, u64),
    Idle(ProcessKey),
    QuarantineOver(ProcessKey),
}

impl Dispatcher {
    pub(crate) fn next_alarm(&self) -> Option<AlarmKey> {
        self.alarms.by_time.first_key_value().map(|(key, _)| *key)
    }

    /// The earliest alarm that was set since this was last asked.
    pub(crate) fn take_new_alarm(&mut self) -> Option<Time> {
        self.alarms.earliest_new.take()
    }

    /// A place in the order of things that fall due.
    pub(crate) fn alarm_key(&mut self, delay: Duration) -> AlarmKey {
        (self.now.saturating_add(delay), self.next_sequence())
    }

    /// Handles the earliest alarm, if it is due.
    pub(crate) fn fire_alarm(&mut self) -> bool {
        let Some(due) = self.alarms.by_time.first_entry().filter(|alarm| alarm.key().0 <= self.now) else {
            return false;
        };
        match due.remove() {
            Alarm::Deadline(process) => self.miss_deadline(process),
            Alarm::AsyncDeadline(process, id) => self.miss_async_deadline(process, id),
            Alarm::Finish(process, id) => self.finish_open(process, id),
            Alarm::Timer(key, timer) => {
                let turn = self.next_sequence();
                let process = &mut self.processes[key];
                process.timers.insert(timer, None);
                process.mailbox.insert(Item { lane: Lane::Background, turn, task: Task::Timer(timer) });
                self.wake(key);
            }
            Alarm::Idle(process) => self.end_if_long_idle(process),
            Alarm::QuarantineOver(process) => {
                self.processes[process].quarantine = None;
                self.restart_if_persistent(process);
            }
        }
        self.settle();
        true
    }
}
