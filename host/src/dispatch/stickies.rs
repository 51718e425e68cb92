//! Broadcasts that are kept for receivers that register later.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::admit::refuse_if;
use super::flight::Cause;
use super::sending::Launch;
use super::{Dispatcher, Envelope, Instance, Listed, PackageKey, Receiver, ReceiverKey, Refusal, Sender};
use crate::intent::{Broadcast, Filter, Identity, Intent, Users};
use crate::package::is_bridge;
use crate::policy::BROADCAST_STICKY;

/// Bytes of URIs times patterns, in one request. It keeps the time for which other broadcasts wait to milliseconds.
const MOST_MATCHING: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Stickies {
    /// Oldest first. A replacement keeps its place.
    pub by_age: BTreeMap<u64, Envelope>,
    ages: HashMap<(Identity, Users), u64>,
}

impl Stickies {
    pub(super) fn get(&self, intent: &Intent, users: Users) -> Option<&Envelope> {
        self.by_age.get(self.ages.get(&(Identity(intent.clone()), users))?)
    }
}

impl Dispatcher {
    /// Other machines share one set of stickies, so they may change each other's.
    pub(super) fn admit_sticky_change(&self, envelope: &Envelope) -> Result<(), Refusal> {
        let (sender, old) = (&envelope.sender, self.stickies.get(envelope.intent(), envelope.users));
        let own = |old: &Envelope| {
            old.sender.package == sender.package || is_bridge(&old.sender.name) && is_bridge(&sender.name)
        };
        refuse_if(!old.is_none_or(own) && !self.packages[sender.package].principal.system, Refusal::StickyOwner)
    }

    pub(super) fn keep_sticky(&mut self, envelope: &Envelope) {
        let broadcast = Broadcast { ordered: false, fail_closed: false, initial: None, ..envelope.broadcast.clone() };
        let kept = Envelope { broadcast, sender: envelope.sender.clone(), users: envelope.users };
        let usage = &mut self.packages[kept.sender.package].usage;
        usage.stickies += 1;
        usage.held_bytes += kept.weight();
        // The old key goes too, or it would keep the old extras in memory.
        let key = (Identity(kept.intent().clone()), kept.users);
        let age = self.stickies.ages.remove(&key).unwrap_or_else(|| self.next_sequence());
        self.stickies.ages.insert(key, age);
        self.stickies.by_age.insert(age, kept).iter().for_each(|old| self.refund_sticky(old));
    }

    fn refund_sticky(&mut self, old: &Envelope) {
        if let Some(owner) = self.packages.get_mut(old.sender.package) {
            owner.usage.stickies -= 1;
            owner.usage.held_bytes -= old.weight();
        }
    }

    pub(super) fn drop_stickies(&mut self, doomed: impl Fn(&Envelope) -> bool) {
        let doomed: Vec<_> = self.stickies.by_age.values().filter(|sticky| doomed(sticky)).cloned().collect();
        doomed.iter().for_each(|sticky| self.drop_sticky(sticky));
    }

    /// Drops the sticky with this identity, on other machines too if `remover` is exported.
    fn drop_sticky(&mut self, remover: &Envelope) {
        let age = self.stickies.ages.remove(&(Identity(remover.intent().clone()), remover.users));
        let Some(old) = age.and_then(|age| self.stickies.by_age.remove(&age)) else { return };
        self.refund_sticky(&old);
        self.unshare(remover);
    }

    pub(crate) fn caller(&self, caller: Instance) -> Result<Sender, Refusal> {
        self.live(caller).map(|process| self.sender(process.package, process.user))
    }

    pub(crate) fn remove_sticky(&mut self, sender: Sender, identity: Broadcast) -> Result<(), Refusal> {
        let envelope = Envelope::new(identity, sender);
        self.admit_users(&envelope.sender, envelope.users)?;
        refuse_if(self.holds(envelope.sender.package, BROADCAST_STICKY).is_err(), Refusal::StickyPermission)?;
        self.admit_sticky_change(&envelope)?;
        self.drop_sticky(&envelope);
        Ok(())
    }

    /// Oldest first, before the checks.
    pub(super) fn stickies_for(
        &self,
        filter: &Filter,
        key: PackageKey,
        listens_to: Users,
    ) -> Result<Vec<Envelope>, Refusal> {
        let package = &self.packages[key].principal;
        let heard = self.stickies.by_age.values().filter(|sticky| {
            let intent = sticky.intent();
            filter.actions.contains(intent.action())
                && listens_to.overlaps(sticky.users)
                && intent.package().is_none_or(|only| *only == *package.name)
        });
        let uri_bytes: usize = heard.clone().filter_map(|sticky| sticky.intent().data()).map(str::len).sum();
        refuse_if(
            !package.system && uri_bytes.saturating_mul(filter.pattern_count()) > MOST_MATCHING,
            Refusal::TooLarge,
        )?;
        Ok(heard.filter(|sticky| filter.test(sticky.intent()).is_ok()).cloned().collect())
    }

    /// Returns the first that passes the checks.
    pub(super) fn replay(
        &mut self,
        receiver: ReceiverKey,
        stickies: Vec<Envelope>,
        parent: Option<Cause>,
    ) -> Option<Intent> {
        let user = self.receivers[receiver].registration()?.own_user;
        let first = stickies.iter().find(|sticky| self.check(sticky, &self.receivers[receiver], user).is_ok());
        let first = first.map(|sticky| sticky.intent().clone());
        for sticky in stickies {
            let checked = self.check_all(&sticky, &[Listed { receiver, user, priority: 0 }]);
            let weight = Self::weigh(&sticky, 1);
            self.launch(sticky, checked, weight, Launch { parent, replay: true, ..Launch::default() });
        }
        first
    }

    /// The first sticky that an exported receiver of this package, with no permission, would be replayed.
    pub(crate) fn peek(&self, asker: &Sender, filter: &Filter) -> Result<Option<Intent>, Refusal> {
        self.admit_users(asker, Users::One(asker.user))?;
        let receiver = Receiver::imagined(asker);
        let stickies = self.stickies_for(filter, asker.package, Users::One(asker.user))?;
        Ok(stickies
            .iter()
            .find(|sticky| self.check(sticky, &receiver, asker.user).is_ok())
            .map(|sticky| sticky.intent().clone()))
    }
}
