//! The time as the driver tells it, and what falls due as it passes.

use std::collections::BTreeMap;
use std::time::Duration;

/// Since the host started.
pub(crate) type Time = Duration;

/// When, and among equals the order in which they were set.
pub(crate) type AlarmKey = (Time, u64);

#[derive(Default)]
pub(super) struct Clock {
    now: Time,
    /// Orders everything that must keep its order: turns, stickies, alarms.
    sequence: u64,
}

impl Clock {
    pub(super) fn now(&self) -> Time {
        self.now
    }

    pub(super) fn advance_to(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    pub(super) fn next_turn(&mut self) -> u64 {
        self.sequence += 1;
        self.sequence
    }

    pub(super) fn after(&mut self, delay: Duration) -> AlarmKey {
        (self.now.saturating_add(delay), self.next_turn())
    }
}

/// Whatever an alarm is about removes it when it goes away.
pub(super) struct Alarms<T> {
    by_time: BTreeMap<AlarmKey, T>,
    earliest_new: Option<Time>,
}

impl<T> Default for Alarms<T> {
    fn default() -> Self {
        Self { by_time: BTreeMap::new(), earliest_new: None }
    }
}

impl<T> Alarms<T> {
    pub(super) fn insert(&mut self, key: AlarmKey, alarm: T) {
        self.earliest_new = Some(self.earliest_new.map_or(key.0, |earlier| earlier.min(key.0)));
        self.by_time.insert(key, alarm);
    }

    pub(super) fn remove(&mut self, key: AlarmKey) {
        self.by_time.remove(&key);
    }

    pub(super) fn next(&self) -> Option<AlarmKey> {
        self.by_time.first_key_value().map(|(key, _)| *key)
    }

    pub(super) fn pop_due(&mut self, now: Time) -> Option<T> {
        self.by_time.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
    }

    /// The earliest that was set since this was last asked.
    pub(super) fn take_new(&mut self) -> Option<Time> {
        self.earliest_new.take()
    }
}
