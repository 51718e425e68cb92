//! Broadcasts that are kept for receivers that register later.

use std::collections::BTreeMap;

use foldhash::HashMap;
use slotmap::SecondaryMap;

use super::queue::weigh;
use crate::catalog::{Envelope, Package, PackageKey};
use crate::intent::{Broadcast, Filter, Identity, Intent, Users};
use crate::report::{Refusal, StickyInfo, refuse_if};

/// Bytes of URIs times patterns, in one request. It keeps the time for which other broadcasts wait to milliseconds.
const MOST_MATCHING: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Stickies {
    /// Oldest first. A replacement keeps its place.
    by_age: BTreeMap<u64, Envelope>,
    ages: HashMap<(Identity, Users), u64>,
    /// By age, the package that set a sticky which came over the bridge.
    authors: HashMap<u64, String>,
    last_age: u64,
    shares: SecondaryMap<PackageKey, Share>,
}

/// What one package's stickies count against its limits.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    pub count: usize,
    pub bytes: u64,
}

impl Stickies {
    pub(super) fn get(&self, intent: &Intent, users: Users) -> Option<&Envelope> {
        self.by_age.get(self.ages.get(&(Identity(intent.clone()), users))?)
    }

    pub(super) fn author(&self, intent: &Intent, users: Users) -> Option<&str> {
        self.authors.get(self.ages.get(&(Identity(intent.clone()), users))?).map(String::as_str)
    }

    /// It holds until the sticky is replaced.
    pub(super) fn set_author(&mut self, envelope: &Envelope, author: String) {
        if let Some(age) = self.ages.get(&(Identity(envelope.intent().clone()), envelope.users)) {
            self.authors.insert(*age, author);
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Envelope> {
        self.by_age.values()
    }

    pub(super) fn share_of(&self, package: PackageKey) -> Share {
        self.shares.get(package).copied().unwrap_or_default()
    }

    pub(super) fn keep(&mut self, envelope: &Envelope) {
        let broadcast = Broadcast {
            ordered: false,
            fail_closed: false,
            awaited: false,
            initial: None,
            timeout: None,
            ..envelope.broadcast.clone()
        };
        let kept = Envelope { broadcast, sender: envelope.sender.clone(), users: envelope.users };
        if let Some(entry) = self.shares.entry(kept.sender.package) {
            let share = entry.or_default();
            share.count += 1;
            share.bytes += weigh(&kept, 0);
        }
        // The old key goes too, or it would keep the old extras in memory.
        let key = (Identity(kept.intent().clone()), kept.users);
        self.last_age += 1;
        let age = self.ages.remove(&key).unwrap_or(self.last_age);
        self.ages.insert(key, age);
        self.authors.remove(&age);
        if let Some(old) = self.by_age.insert(age, kept) {
            self.refund(&old);
        }
    }

    /// Returns whether there was one with this identity.
    pub(super) fn remove(&mut self, intent: &Intent, users: Users) -> bool {
        let Some(age) = self.ages.remove(&(Identity(intent.clone()), users)) else { return false };
        self.authors.remove(&age);
        let Some(old) = self.by_age.remove(&age) else { return false };
        self.refund(&old);
        true
    }

    fn refund(&mut self, old: &Envelope) {
        if let Some(share) = self.shares.get_mut(old.sender.package) {
            share.count -= 1;
            share.bytes -= weigh(old, 0);
        }
    }

    /// Oldest first, before the checks.
    pub(super) fn matching(
        &self,
        filter: &Filter,
        asker: &Package,
        listens_to: Users,
    ) -> Result<Vec<Envelope>, Refusal> {
        let heard = self.by_age.values().filter(|sticky| {
            let intent = sticky.intent();
            filter.actions.contains(intent.action())
                && listens_to.overlaps(sticky.users)
                && intent.package().is_none_or(|only| *only == **asker.name())
        });
        let uri_bytes: usize = heard.clone().filter_map(|sticky| sticky.intent().data()).map(str::len).sum();
        let too_slow = uri_bytes.saturating_mul(filter.pattern_count()) > MOST_MATCHING;
        refuse_if(too_slow && !asker.principal.system, Refusal::TooLarge)?;
        Ok(heard.filter(|sticky| filter.test(sticky.intent()).is_ok()).cloned().collect())
    }

    pub(super) fn infos(&self) -> Vec<StickyInfo> {
        let info = |sticky: &Envelope| StickyInfo {
            intent: sticky.intent().clone(),
            sender: sticky.sender.name.to_string(),
            user: sticky.users,
        };
        self.iter().map(info).collect()
    }
}
