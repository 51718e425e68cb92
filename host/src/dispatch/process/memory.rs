//! What the processes hold and claim of the `total-memory` budget, and what each package has been seen to need.

use std::time::Duration;

use slotmap::SecondaryMap;

use super::{Process, ProcessKey, Processes};
use crate::catalog::PackageKey;
use crate::dispatch::Time;

/// After each delivery, a package's need falls by this fraction of its distance from what the process had.
const DECAY: u64 = 8;

/// An admitted process has a claim until it is at rest again. It cannot be evicted meanwhile.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub bytes: u64,
    pub since: Time,
    /// How deep in a cascade the awaited delivery is that it was admitted for, or 0 for new work.
    pub depth: usize,
    /// The process is persistent, so its memory never becomes free.
    pub is_permanent: bool,
}

/// Sums over processes that have a claim.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub count: usize,
    /// Each counts with its claim, or with its memory if that is more.
    pub claimed: u64,
    pub held: u64,
}

/// The memory that calls have been seen to take.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    call: u64,
    /// `call` as it was after the latest delivery, before any that is still running.
    settled: u64,
}

/// What a package's processes have been seen to take.
#[derive(Clone, Copy, Default)]
pub(crate) struct Need {
    /// The memory after a start. It is zero until one has been tried.
    pub start: u64,
    /// Learned from each mailbox's first delivery, so that one user's large calls do not raise the claims of all.
    usage: Usage,
    has_delivered: bool,
    /// What the processes that it waits for need. It is `None` until it has waited for one.
    helpers: Option<u64>,
    /// How many of its processes have a claim.
    pub claims: usize,
}

impl Need {
    /// The memory in a call, which is what a process claims.
    pub(crate) fn call(&self) -> u64 {
        self.usage.call.max(self.start)
    }

    /// Whether its deliveries are known to end without the help of another process.
    pub(crate) fn is_self_sufficient(&self) -> bool {
        self.has_delivered && !self.has_asked()
    }

    pub(crate) fn has_asked(&self) -> bool {
        self.helpers.is_some()
    }

    /// The room to keep for its helpers. One that has not been seen is taken to be a little larger than the claim.
    pub(crate) fn room_for_helpers(&self, claim: u64) -> u64 {
        if self.is_self_sufficient() { 0 } else { self.helpers.unwrap_or(0).max(claim + claim / 4) }
    }
}

#[derive(Default)]
pub(super) struct Memory {
    in_use: u64,
    claims: Tally,
    permanent: Tally,
    needs: SecondaryMap<PackageKey, Need>,
    /// An admitted process may be about to need a helper. This stays set until the next review of the line.
    has_recent_asker: bool,
}

impl Memory {
    #[inline(always)] // Folds `apply` into plain arithmetic.
    fn count(&mut self, process: &Process, apply: fn(u64, u64) -> u64) {
        self.in_use = apply(self.in_use, process.memory);
        let Some(claim) = process.claim else { return };
        let update = |tally: &mut Tally| {
            tally.count = apply(tally.count as u64, 1) as usize;
            tally.claimed = apply(tally.claimed, process.footprint());
            tally.held = apply(tally.held, process.memory);
        };
        update(&mut self.claims);
        if claim.is_permanent {
            update(&mut self.permanent);
        }
    }
}

impl Process {
    pub(crate) fn has_known_usage(&self) -> bool {
        self.usage.is_some()
    }

    /// Its claim, or its memory if that is more.
    pub(crate) fn footprint(&self) -> u64 {
        self.memory.max(self.claim.map_or(0, |claim| claim.bytes))
    }
}

impl Processes {
    /// The memory of all processes, which never passes the budget.
    pub(crate) fn memory_in_use(&self) -> u64 {
        self.memory.in_use
    }

    pub(crate) fn claims(&self) -> Tally {
        self.memory.claims
    }

    /// The part of [`Self::claims`] that persistent processes have.
    pub(crate) fn permanent_claims(&self) -> Tally {
        self.memory.permanent
    }

    #[inline(always)] // Lets each caller drop the half of the counting that it does not need.
    fn recount(&mut self, key: ProcessKey, change: impl FnOnce(&mut Process)) {
        let process = &mut self.table[key];
        self.memory.count(process, u64::wrapping_sub);
        change(process);
        self.memory.count(process, u64::wrapping_add);
    }

    #[inline]
    pub(crate) fn set_claim(&mut self, key: ProcessKey, claim: Option<Claim>) {
        let Process { package, claim: old, .. } = self.table[key];
        self.recount(key, |process| process.claim = claim);
        self.update_need(package, |need| {
            need.claims = need.claims + usize::from(claim.is_some()) - usize::from(old.is_some());
        });
    }

    pub(crate) fn set_memory(&mut self, key: ProcessKey, bytes: u64) {
        self.recount(key, |process| process.memory = bytes);
        self.expect_need(key, bytes);
    }

    /// The need of the process's package, with the usage of its own mailbox once that is known.
    #[inline]
    pub(crate) fn need(&self, key: ProcessKey) -> Need {
        let need = self.memory.needs.get(self.table[key].package).copied().unwrap_or_default();
        Need { usage: self.table[self.keeper(key)].usage.unwrap_or(need.usage), ..need }
    }

    #[inline]
    fn update_need(&mut self, package: PackageKey, change: impl FnOnce(&mut Need)) {
        if let Some(entry) = self.memory.needs.entry(package) {
            change(entry.or_default());
        }
    }

    #[inline]
    fn update_usage(&mut self, key: ProcessKey, change: impl FnOnce(&mut Usage)) {
        let keeper = self.keeper(key);
        match &mut self.table[keeper].usage {
            Some(usage) => change(usage),
            None => self.update_need(self.table[key].package, |need| change(&mut need.usage)),
        }
    }

    /// Raises what the process's next calls claim to at least this.
    pub(crate) fn expect_need(&mut self, key: ProcessKey, bytes: u64) {
        self.update_usage(key, |usage| usage.call = usage.call.max(bytes));
    }

    /// A call has died, so what it took says nothing about the others.
    pub(crate) fn restore_need(&mut self, key: ProcessKey) {
        self.update_usage(key, |usage| usage.call = usage.settled);
    }

    pub(crate) fn forget_need(&mut self, package: PackageKey) {
        self.update_need(package, |need| *need = Need { claims: need.claims, ..Need::default() });
    }

    pub(crate) fn forget_usage(&mut self, owner: ProcessKey) {
        self.table[owner].usage = None;
        self.set_wanted(owner, 0);
    }

    pub(crate) fn set_wanted(&mut self, owner: ProcessKey, bytes: u64) {
        self.table[owner].wanted = bytes;
    }

    pub(crate) fn set_start_size(&mut self, package: PackageKey, bytes: u64) {
        self.update_need(package, |need| need.start = bytes);
    }

    #[inline]
    pub(crate) fn note_delivered(&mut self, key: ProcessKey) {
        let Process { package, memory, .. } = self.table[key];
        self.update_usage(key, |usage| {
            usage.call -= usage.call.saturating_sub(memory).div_ceil(DECAY);
            usage.settled = usage.call.min(usage.settled.max(memory));
        });
        let keeper = self.keeper(key);
        self.table[keeper].usage.get_or_insert(Usage { call: memory, settled: memory });
        self.update_need(package, |need| need.has_delivered = true);
    }

    pub(crate) fn has_recent_asker(&self) -> bool {
        self.memory.has_recent_asker
    }

    pub(crate) fn note_possible_asker(&mut self) {
        self.memory.has_recent_asker = true;
    }

    /// Looks for a process that is not self-sufficient, and was admitted or has asked in the last `window`.
    pub(crate) fn review_askers(&mut self, window: Duration, now: Time) {
        let is_recent_asker = |(key, process): (ProcessKey, &Process)| {
            let active_at = process.claim.map(|claim| claim.since.max(process.asked_at.unwrap_or_default()));
            active_at.is_some_and(|at| now - at < window) && !self.need(key).is_self_sufficient()
        };
        self.memory.has_recent_asker = self.memory.has_recent_asker && self.table.iter().any(is_recent_asker);
    }

    /// The asker waits for the result of an ordered broadcast, which the helper is to receive.
    pub(crate) fn note_asking(&mut self, asker: ProcessKey, helper: ProcessKey, now: Time) {
        let bytes = self.need(helper).call();
        self.table[asker].asked_at = Some(now);
        self.note_possible_asker();
        self.update_need(self.table[asker].package, |need| {
            need.helpers = Some(need.helpers.map_or(0, |old| old - old / DECAY).max(bytes));
        });
    }
}
