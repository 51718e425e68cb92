//! Starts and ends, crashes and quarantine, idleness and eviction.

use std::time::Duration;

use super::{Alarm, ProcessKey, Processes};
use crate::dispatch::AlarmKey;
use crate::dispatch::clock::Clock;
use crate::policy::Caps;

impl Processes {
    pub(crate) fn request_start(&mut self, key: ProcessKey, turn: u64) {
        self.table[key].wants_start = Some(turn);
    }

    /// Withdraws the request for a start. Returns whether there was one that can be met.
    #[inline]
    pub(crate) fn take_start_request(&mut self, key: ProcessKey) -> bool {
        let process = &mut self.table[key];
        process.wants_start.take().is_some() && !process.up && process.quarantine.is_none()
    }

    pub(crate) fn bring_up(&mut self, key: ProcessKey) {
        self.table[key].up = true;
        self.set_footprint(key, 0, self.start_size(self.table[key].package));
        self.up += 1;
    }

    /// Ends the life of a process that is up and has no call or async delivery. A native one lives again at once.
    pub(crate) fn bring_down(&mut self, key: ProcessKey) {
        let process = &mut self.table[key];
        let timers = std::mem::take(&mut process.timers).into_values().flatten();
        for alarm in timers.chain(process.idle_alarm.take()) {
            self.alarms.remove(alarm);
        }
        process.generation += 1;
        if !process.native {
            process.up = false;
            self.up -= 1;
            self.set_footprint(key, 0, 0);
        }
    }

    /// Returns whether this crash puts the process in quarantine.
    pub(crate) fn count_crash(&mut self, key: ProcessKey, caps: &Caps, clock: &mut Clock) -> bool {
        let now = clock.now();
        let process = &mut self.table[key];
        // Other members of a pool may still be dying of the same cause.
        if process.quarantine.is_some() {
            return false;
        }
        process.crashes.retain(|at| now - *at < caps.crash_window);
        process.crashes.push_back(now);
        if process.crashes.len() < caps.crashes {
            return false;
        }
        process.crashes.clear();
        let over = clock.after(caps.quarantine);
        process.quarantine = Some(over);
        self.alarms.insert(over, Alarm::QuarantineOver(key));
        true
    }

    /// Forgets its crashes, and ends whatever holds back its next start.
    pub(crate) fn pardon(&mut self, key: ProcessKey) {
        self.stop_waiting_for_room(key);
        self.clear_room_deadline(key);
        let process = &mut self.table[key];
        process.crashes.clear();
        process.back_off = None;
        for alarm in [process.quarantine.take(), process.restart_alarm.take()].into_iter().flatten() {
            self.alarms.remove(alarm);
        }
    }

    #[inline]
    pub(crate) fn note_idle(&mut self, key: ProcessKey, now: AlarmKey, limit: Duration) {
        let process = &mut self.table[key];
        process.idle_since = now;
        // One alarm serves a busy process for the whole `idle` time, which keeps timers off the fast path.
        if process.idle_alarm.is_none() {
            self.set_idle_alarm(key, limit);
        }
    }

    pub(crate) fn set_idle_alarm(&mut self, key: ProcessKey, limit: Duration) {
        let process = &mut self.table[key];
        let (since, turn) = process.idle_since;
        let alarm = (since.saturating_add(limit), turn);
        process.idle_alarm = Some(alarm);
        self.alarms.insert(alarm, Alarm::Idle(key, process.idle_since));
    }

    pub(crate) fn has_idled_since(&self, key: ProcessKey, since: AlarmKey) -> bool {
        self.table[key].idle_since == since
    }

    /// Of the idle processes that may be ended: those without registrations of their own first, then the longest idle.
    pub(crate) fn least_needed(&self, may_end: impl Fn(ProcessKey) -> bool) -> Option<ProcessKey> {
        let candidates = self.table.iter().filter(|(key, _)| may_end(*key));
        candidates.min_by_key(|(_, process)| (process.has_own_registrations(), process.idle_since)).map(|(key, _)| key)
    }
}
