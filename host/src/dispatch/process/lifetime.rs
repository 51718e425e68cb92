//! Starts and ends, crashes and quarantine, and idleness.

use std::time::Duration;

use super::{Alarm, ProcessKey, Processes};
use crate::dispatch::clock::Clock;
use crate::dispatch::{AlarmKey, Time};
use crate::policy::Caps;

const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);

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
            self.set_memory(key, 0);
            self.set_claim(key, None);
            self.return_reserve(key);
            self.refile(key, None);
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

    /// Forgets its crashes and its need of memory, and ends whatever holds back its next start.
    pub(crate) fn pardon(&mut self, key: ProcessKey, now: Time) {
        self.leave_line(key, now);
        self.forget_usage(key);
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
