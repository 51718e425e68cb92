//! What falls due as time passes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::mailbox::{Item, Task};
use super::{Dispatcher, ProcessKey, Time};
use crate::intent::Lane;

/// When, and among equals the order in which they were set.
pub(super) type AlarmKey = (Time, u64);
pub(super) type Alarms = BTreeMap<AlarmKey, Alarm>;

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
        self.alarms.first_key_value().map(|(key, _)| *key)
    }

    /// A place in the order of things that fall due.
    pub(crate) fn alarm_key(&mut self, delay: Duration) -> AlarmKey {
        (self.now.saturating_add(delay), self.next_sequence())
    }

    /// Handles the earliest alarm, if it is due.
    pub(crate) fn fire_alarm(&mut self) -> bool {
        let Some(due) = self.alarms.first_entry().filter(|alarm| alarm.key().0 <= self.now) else { return false };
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
