//! The time that calls lose to the host's own shortages, which is not held against them.

use std::time::Duration;

use foldhash::HashMap;

use super::{OpenCall, ProcessKey, Processes};
use crate::catalog::PackageKey;
use crate::dispatch::{Share, Time};

/// What a running call can be kept waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Resource {
    Processor,
    /// A thread for work that blocks, such as a file operation.
    Thread,
    Memory,
}

#[derive(Clone, Copy)]
pub(super) struct Wait {
    resource: Resource,
    since: Time,
    is_wide: bool,
}

#[derive(Default)]
pub(super) struct Delays {
    /// For how long the whole host has stood still.
    paused: Duration,
    /// How many calls wait for a processor, by user and package.
    contenders: HashMap<u32, HashMap<PackageKey, u32>>,
}

impl Processes {
    /// A clock that runs while the host keeps this process waiting.
    #[inline]
    pub(crate) fn delay_clock(&self, key: ProcessKey, now: Time) -> Duration {
        let process = &self.table[key];
        let waiting = process.wait.map_or(Duration::ZERO, |wait| now.saturating_sub(wait.since));
        self.delays.paused + process.delayed + waiting
    }

    /// How much of its time the running call has lost.
    pub(crate) fn delay_of_call(&self, key: ProcessKey, now: Time) -> Duration {
        self.table[key].call.as_ref().map_or(Duration::ZERO, |call| self.delay_since(key, call, now))
    }

    pub(crate) fn delay_since(&self, key: ProcessKey, call: &OpenCall, now: Time) -> Duration {
        self.delay_clock(key, now).saturating_sub(call.delay_at_start)
    }

    /// The same for an async delivery. If the process has asked others since the delivery began, the time in
    /// which helpers had no room counts too.
    pub(crate) fn delay_of_async(&self, key: ProcessKey, id: u64, limit: Duration, now: Time) -> Duration {
        let process = &self.table[key];
        let Some(parked) = process.parked.get(&id) else { return Duration::ZERO };
        let has_asked = process.asked_at.is_some_and(|asked| asked >= parked.deadline.0.saturating_sub(limit));
        let for_helpers = if has_asked { self.helpers_waited(now) - parked.helpers_waited } else { Duration::ZERO };
        self.delay_clock(key, now).saturating_sub(parked.delay_at_start) + for_helpers
    }

    pub(crate) fn note_pause(&mut self, length: Duration, now: Time) {
        self.delays.paused += length;
        self.skip_pause_in_line(length, now);
    }

    pub(crate) fn note_delay(&mut self, key: ProcessKey, length: Duration) {
        self.table[key].delayed += length;
    }

    pub(crate) fn note_processor_time(&mut self, key: ProcessKey, time: Duration) {
        if let Some(call) = &mut self.table[key].call {
            call.processor_time = time;
        }
    }

    /// Ends any earlier wait. `is_wide` says whether the call is for a wide broadcast.
    pub(crate) fn begin_wait(&mut self, key: ProcessKey, resource: Resource, is_wide: bool, now: Time) {
        self.end_wait(key, now);
        let process = &mut self.table[key];
        if process.call.is_none() {
            return;
        }
        process.wait = Some(Wait { resource, since: now, is_wide });
        if is_wide {
            self.ready.wide.begin_delay(process.group());
        }
        if resource == Resource::Processor {
            *self.delays.contenders.entry(process.user).or_default().entry(process.package).or_default() += 1;
        }
    }

    #[inline]
    pub(crate) fn end_wait(&mut self, key: ProcessKey, now: Time) {
        let process = &mut self.table[key];
        let Some(wait) = process.wait.take() else { return };
        process.delayed += now.saturating_sub(wait.since);
        if wait.is_wide {
            self.ready.wide.end_delay(process.group());
        }
        if wait.resource == Resource::Processor {
            self.delays.remove_contender(process.share());
        }
    }

    /// Between how many calls a processor would be split, as a new call of this share would find it.
    pub(crate) fn processor_split(&self, share: Share) -> u32 {
        let users = &self.delays.contenders;
        let Some(packages) = users.get(&share.user) else { return users.len() as u32 + 1 };
        let in_user = match packages.get(&share.package) {
            Some(calls) => packages.len() as u32 * (calls + 1),
            None => packages.len() as u32 + 1,
        };
        (users.len() as u32).saturating_mul(in_user)
    }
}

impl Delays {
    fn remove_contender(&mut self, share: Share) {
        let Some(packages) = self.contenders.get_mut(&share.user) else { return };
        let Some(calls) = packages.get_mut(&share.package) else { return };
        *calls -= 1;
        if *calls == 0 {
            packages.remove(&share.package);
        }
        if packages.is_empty() {
            self.contenders.remove(&share.user);
        }
    }

    #[cfg(test)]
    pub(super) fn has_contenders(&self) -> bool {
        !self.contenders.is_empty()
    }
}
