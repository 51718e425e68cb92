//! The timers that a process sets.

use super::entry::Timer;
use super::{Alarm, ProcessKey, Processes};
use crate::dispatch::AlarmKey;

impl Processes {
    pub(crate) fn set_timer(&mut self, key: ProcessKey, alarm: AlarmKey) -> u64 {
        let timer = self.next_id(key);
        let continues = self.table[key].served().map(|(id, _)| id);
        self.table[key].timers.insert(timer, Timer { alarm: Some(alarm), continues });
        self.alarms.insert(alarm, Alarm::Timer(key, timer));
        timer
    }

    pub(crate) fn timer_continues(&self, key: ProcessKey, timer: u64) -> Option<u64> {
        self.table[key].timers.get(&timer)?.continues
    }

    /// Removes a timer. Returns whether it has already fired, and so has an item in the mailbox.
    pub(crate) fn remove_timer(&mut self, key: ProcessKey, timer: u64) -> bool {
        match self.table[key].timers.remove(&timer).map(|timer| timer.alarm) {
            Some(Some(alarm)) => {
                self.alarms.remove(alarm);
                false
            }
            Some(None) => true,
            None => false,
        }
    }
}
