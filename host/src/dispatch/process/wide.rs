//! The processes that have a call to make for a wide broadcast. Packages take turns, and each is held back separately.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::ProcessKey;
use crate::catalog::PackageKey;

/// A package begins no more such calls while this many of them wait for a processor or the disk.
const MOST_DELAYED: usize = 16;

#[derive(Default)]
pub(super) struct WideCalls {
    packages: HashMap<PackageKey, Backlog>,
    /// The packages that could begin a call when they were listed.
    turns: VecDeque<PackageKey>,
}

#[derive(Default)]
struct Backlog {
    ready: VecDeque<ProcessKey>,
    delayed: usize,
    is_listed: bool,
}

impl WideCalls {
    #[inline]
    pub(super) fn has_ready(&self) -> bool {
        !self.turns.is_empty()
    }

    pub(super) fn push(&mut self, package: PackageKey, process: ProcessKey) {
        self.update(package, |backlog| backlog.ready.push_back(process));
    }

    pub(super) fn pop(&mut self) -> Option<ProcessKey> {
        loop {
            let package = self.turns.pop_front()?;
            let process = self.update(package, |backlog| {
                backlog.is_listed = false;
                (backlog.delayed < MOST_DELAYED).then(|| backlog.ready.pop_front()).flatten()
            });
            if process.is_some() {
                return process;
            }
        }
    }

    pub(super) fn begin_delay(&mut self, package: PackageKey) {
        self.update(package, |backlog| backlog.delayed += 1);
    }

    pub(super) fn end_delay(&mut self, package: PackageKey) {
        self.update(package, |backlog| backlog.delayed -= 1);
    }

    fn update<T>(&mut self, package: PackageKey, change: impl FnOnce(&mut Backlog) -> T) -> T {
        let mut entry = match self.packages.entry(package) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => entry.insert_entry(Backlog::default()),
        };
        let backlog = entry.get_mut();
        let returned = change(backlog);
        if backlog.ready.is_empty() && backlog.delayed == 0 {
            entry.remove();
        } else if !backlog.is_listed && !backlog.ready.is_empty() && backlog.delayed < MOST_DELAYED {
            backlog.is_listed = true;
            self.turns.push_back(package);
        }
        returned
    }

    #[cfg(test)]
    pub(super) fn has_delayed(&self) -> bool {
        self.packages.values().any(|backlog| backlog.delayed > 0)
    }
}
