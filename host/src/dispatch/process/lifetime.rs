//! The life cycle of a process: starts, ends, crashes, quarantine and idle time.

use std::time::Duration;

use super::{Alarm, ProcessKey, Processes};
use crate::dispatch::clock::Clock;
use crate::dispatch::{AlarmKey, Time};
use crate::policy::EffectiveLimits;

const INITIAL_BACK_OFF: Duration = Duration::from_millis(100);
const MAX_BACK_OFF: Duration = Duration::from_secs(30);

impl Processes {
    pub(crate) fn request_start(&mut self, key: ProcessKey, sequence: u64) {
        self.table[key].wants_start = Some(sequence);
    }

    /// Clears the process's start request. Returns whether there was one and the process can start.
    #[inline]
    pub(crate) fn take_start_request(&mut self, key: ProcessKey) -> bool {
        let process = &mut self.table[key];
        process.wants_start.take().is_some() && !process.up && process.quarantine.is_none()
    }

    pub(crate) fn bring_up(&mut self, key: ProcessKey) {
        self.table[key].up = true;
        self.up += 1;
    }

    /// Ends the current instance of a process, which must be running and have no call or async delivery. A native
    /// process stays up, with a new generation.
    pub(crate) fn bring_down(&mut self, key: ProcessKey) {
        let process = &mut self.table[key];
        let timers = std::mem::take(&mut process.timers).into_values().filter_map(|timer| timer.alarm);
        for alarm in timers.chain(process.idle_alarm.take()) {
            self.alarms.remove(alarm);
        }
        process.generation += 1;
        if !process.native {
            process.up = false;
            self.up -= 1;
            self.set_memory(key, 0);
            self.set_claim(key, None);
            self.release_reserve(key);
            self.set_eviction_class(key, None);
        }
    }

    /// Counts a crash. Returns whether this crash puts the process in quarantine.
    pub(crate) fn count_crash(&mut self, key: ProcessKey, limits: &EffectiveLimits, clock: &mut Clock) -> bool {
        let now = clock.now();
        let process = &mut self.table[key];
        // Other members of a quarantined pool may still be crashing for the same reason.
        if process.quarantine.is_some() {
            return false;
        }
        process.crashes.retain(|at| now - *at < limits.crash_window);
        process.crashes.push_back(now);
        if process.crashes.len() < limits.crashes {
            return false;
        }
        process.crashes.clear();
        let over = clock.after(limits.quarantine);
        process.quarantine = Some(over);
        self.alarms.insert(over, Alarm::QuarantineOver(key));
        true
    }

    /// Clears the process's crashes and its memory estimate, and everything that delays its next start: quarantine,
    /// back-off and its entry in the wait queue.
    pub(crate) fn reset_failures(&mut self, key: ProcessKey, now: Time) {
        self.leave_wait_queue(key, now);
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
        // An existing alarm is not moved, so a busy process sets only one alarm per `idle` period. This keeps alarms
        // off the hot path.
        if process.idle_alarm.is_none() {
            self.set_idle_alarm(key, limit);
        }
    }

    pub(crate) fn set_idle_alarm(&mut self, key: ProcessKey, limit: Duration) {
        let process = &mut self.table[key];
        let (since, sequence) = process.idle_since;
        let alarm = (since.saturating_add(limit), sequence);
        process.idle_alarm = Some(alarm);
        self.alarms.insert(alarm, Alarm::Idle(key, process.idle_since));
    }

    pub(crate) fn has_idled_since(&self, key: ProcessKey, since: AlarmKey) -> bool {
        self.table[key].idle_since == since
    }

    /// Sets the alarm for a restart, with exponential back-off. The delay is reset once the process has gone for `4 *
    /// MAX_BACK_OFF` without a back-off.
    pub(crate) fn back_off(&mut self, key: ProcessKey, clock: &mut Clock) {
        let now = clock.now();
        let process = &mut self.table[key];
        let recent = process.back_off.filter(|(at, _)| now - *at < 4 * MAX_BACK_OFF);
        let wait = recent.map_or(INITIAL_BACK_OFF, |(_, last)| MAX_BACK_OFF.min(2 * last));
        process.back_off = Some((now, wait));
        let alarm = clock.after(wait);
        if let Some(earlier) = process.restart_alarm.replace(alarm) {
            self.alarms.remove(earlier);
        }
        self.alarms.insert(alarm, Alarm::BackOffOver(key));
    }
}
