//! Tracks the synchronisation state of each shared sticky broadcast between this node and the bucket.

use std::collections::{BTreeSet, HashMap, VecDeque};

use bytes::Bytes;

use crate::bridge::receipt::MessageKey;
use crate::catalog::Envelope;
use crate::intent::{Extras, Intent, Users};

/// The suffix of the bucket's name.
pub(in crate::bridge) const STICKIES: &str = "stickies";
/// The number of its own latest removals that a node remembers, in case the server loses them.
const MAX_REMOVALS: usize = 4096;

/// A change that this node made. It is kept in case it must be written to the bucket again.
#[derive(Clone)]
pub(in crate::bridge) enum LocalChange {
    /// A sticky broadcast that this node sent, with the broadcast's number.
    Sent(u64, Box<Envelope>),
    /// A value that this node wrote in an earlier run, as read from the bucket.
    Restored(Bytes),
    Removed,
}

pub(in crate::bridge) struct StickyState {
    pub intent: Intent,
    pub users: Users,
    /// The revision of the last entry that this node applied or wrote.
    pub revision: u64,
    /// The time at which the server stored the latest entry that this node has seen.
    time: u64,
    /// Whether `revision` has yet to be compared with the bucket, which may have been restored or recreated.
    is_stale: bool,
    /// The revision with which this key is in the list of removals, or 0.
    kept_at: u64,
    /// The number of unconfirmed writes. While there are any, it is unknown whether an incoming entry is older or newer
    /// than the local value.
    pub pending_writes: usize,
    /// This node's own change, or `None` if another node wrote the current value.
    pub own: Option<LocalChange>,
}

impl StickyState {
    pub(in crate::bridge) fn new(intent: &Intent, users: Users, key: MessageKey, own: Option<LocalChange>) -> Self {
        let intent = intent.clone().with_extras(Extras::new());
        Self {
            intent,
            users,
            revision: key.sequence,
            time: key.time,
            is_stale: false,
            kept_at: 0,
            pending_writes: 0,
            own,
        }
    }

    pub(in crate::bridge) fn is_own_removal(&self) -> bool {
        matches!(self.own, Some(LocalChange::Removed))
    }
}

/// The state of each shared sticky broadcast, by its key in the bucket.
#[derive(Default)]
pub(in crate::bridge) struct StickyTable {
    states: HashMap<String, StickyState>,
    /// The keys whose local changes may be missing from the bucket.
    unsaved: BTreeSet<String>,
    /// The keys and revisions of this node's own removals, oldest first.
    removals: VecDeque<(String, u64)>,
    /// The number of changes that the bucket turned out to have lost, during the current reading.
    lost: usize,
}

impl StickyTable {
    /// Called when this node no longer follows the bucket's changes. The next reading compares every key.
    pub(in crate::bridge) fn mark_stale(&mut self) {
        self.states.values_mut().for_each(|state| state.is_stale = true);
    }

    /// Compares an entry with what this node knows, before the entry is applied. `is_own` says whether the entry looks
    /// like a change by this node.
    pub(in crate::bridge) fn observe_entry(&mut self, key: &str, entry: MessageKey, is_own: bool) {
        let Some(state) = self.states.get_mut(key) else { return };
        let is_news = entry.time > state.time && !is_own;
        let is_lost = entry.sequence < state.revision || entry.sequence == state.revision && is_news;
        state.time = entry.time.max(state.time);
        if !std::mem::take(&mut state.is_stale) || !is_lost {
            return;
        }
        self.lost += 1;
        if state.own.is_some() && !is_news {
            // The entry is the one that this node's change had replaced, so the change replaces it again.
            state.revision = entry.sequence;
            self.unsaved.insert(key.into());
        } else {
            state.revision = 0;
        }
    }

    /// Called once every entry has been read, so the keys that are still stale are missing from the bucket. Returns the
    /// number of changes that the bucket has lost.
    pub(in crate::bridge) fn observe_end(&mut self) -> usize {
        for (key, state) in &mut self.states {
            let is_missing = std::mem::take(&mut state.is_stale) && std::mem::take(&mut state.revision) > 0;
            if is_missing && !state.is_own_removal() {
                self.lost += 1;
                self.unsaved.extend(state.own.is_some().then(|| key.clone()));
            }
        }
        std::mem::take(&mut self.lost)
    }

    pub(in crate::bridge) fn get(&self, key: &str) -> Option<&StickyState> {
        self.states.get(key)
    }

    pub(in crate::bridge) fn begin_write(&mut self, key: &str, envelope: &Envelope, own: LocalChange) {
        let state = self
            .states
            .entry(key.into())
            .or_insert_with(|| StickyState::new(envelope.intent(), envelope.users, MessageKey::default(), None));
        state.pending_writes += 1;
        state.own = Some(own);
    }

    /// Records the end of a write. `revision` is `None` if the write was not confirmed.
    pub(in crate::bridge) fn end_write(&mut self, key: &str, revision: Option<u64>) {
        let Some(state) = self.states.get_mut(key) else { return };
        state.pending_writes -= 1;
        match revision {
            // The revision is lower than before if the server has been restored.
            Some(revision) => (state.revision, state.is_stale) = (revision, false),
            None => drop(self.unsaved.insert(key.into())),
        }
    }

    /// Records the end of a write that failed, and that must not be repeated.
    pub(in crate::bridge) fn abandon_write(&mut self, key: &str) {
        if let Some(state) = self.states.get_mut(key) {
            state.pending_writes -= 1;
        }
    }

    pub(in crate::bridge) fn advance(&mut self, key: &str, revision: u64) {
        if let Some(state) = self.states.get_mut(key) {
            state.revision = revision.max(state.revision);
        }
    }

    pub(in crate::bridge) fn is_unsaved(&self, key: &str) -> bool {
        self.unsaved.contains(key)
    }

    pub(in crate::bridge) fn unsaved_keys(&self) -> Vec<String> {
        self.unsaved.iter().cloned().collect()
    }

    /// Begins to write an unsaved change again, if that is possible now. Returns the change, and the revision that the
    /// key should still have.
    pub(in crate::bridge) fn begin_writeback(&mut self, key: &str) -> Option<(LocalChange, u64)> {
        let state = self.states.get_mut(key).filter(|state| state.pending_writes == 0 && !state.is_stale)?;
        self.unsaved.take(key)?;
        let own = state.own.clone()?;
        state.pending_writes += 1;
        Some((own, state.revision))
    }

    /// Replaces the local state with an entry from the bucket, and discards any unsaved change.
    pub(in crate::bridge) fn replace(&mut self, key: &str, state: StickyState) {
        self.unsaved.remove(key);
        self.states.insert(key.into(), state);
    }

    /// Keeps the state of a removal that this node made and the bucket now has, and forgets the oldest such state.
    pub(in crate::bridge) fn keep_removal(&mut self, key: &str, revision: u64) {
        // Each reading of the bucket shows the removal again.
        if self.states.get_mut(key).is_none_or(|state| std::mem::replace(&mut state.kept_at, revision) == revision) {
            return;
        }
        self.removals.push_back((key.into(), revision));
        if self.removals.len() > MAX_REMOVALS
            && let Some((key, revision)) = self.removals.pop_front()
            && let Some(state) = self.states.get(&key)
            && state.is_own_removal()
            && (state.kept_at, state.pending_writes) == (revision, 0)
            && !self.is_unsaved(&key)
        {
            self.remove(&key);
        }
    }

    pub(in crate::bridge) fn remove(&mut self, key: &str) {
        self.unsaved.remove(key);
        self.states.remove(key);
    }
}
