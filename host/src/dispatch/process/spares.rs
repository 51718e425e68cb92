//! The processes that may be ended to make room, in the order in which they would go.
//!
//! A process stays in the index while it works, so a warm call does not touch the index. An entry is corrected when it
//! comes first.

use std::collections::BTreeSet;

use super::{ProcessKey, Processes};
use crate::dispatch::AlarmKey;

/// From the least needed to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Spare {
    Idle,
    /// Deliveries wait for it, but could as well start a new process.
    WithMail,
    /// It is idle, and would lose its registrations.
    Registered,
}

/// The kind of spare process, and since when it has been idle.
pub(super) type Filing = (Spare, AlarmKey);

pub(super) type Spares = BTreeSet<(Filing, ProcessKey)>;

impl Processes {
    #[inline]
    pub(crate) fn file_spare(&mut self, key: ProcessKey, kind: Spare) {
        if self.table[key].filed.is_none_or(|(filed, _)| filed != kind) {
            self.refile(key, Some(kind));
        }
    }

    pub(super) fn refile(&mut self, key: ProcessKey, kind: Option<Spare>) {
        let process = &mut self.table[key];
        if let Some(old) = process.filed {
            self.spares.remove(&(old, key));
        }
        process.filed = kind.map(|kind| (kind, process.idle_since));
        self.spares.extend(process.filed.map(|filing| (filing, key)));
    }

    /// The least needed process of the `wanted` kinds. `kind_of` says what a process is now.
    pub(crate) fn least_needed(
        &mut self,
        wanted: &[Spare],
        kind_of: impl Fn(&Self, ProcessKey) -> Option<Spare>,
    ) -> Option<ProcessKey> {
        loop {
            let first_of = |kind: &Spare| {
                let from = ((*kind, AlarmKey::default()), ProcessKey::default());
                self.spares.range(from..).next().filter(|((filed, _), _)| filed == kind)
            };
            let &(filing, key) = wanted.iter().find_map(first_of)?;
            let kind = kind_of(self, key);
            if kind.map(|kind| (kind, self.table[key].idle_since)) == Some(filing) {
                return Some(key);
            }
            self.refile(key, kind);
        }
    }
}
