//! The reasons to reject a send, in their order.

use super::flight::Cause;
use super::{Dispatcher, Envelope, PackageKey, Refusal, Sender};
use crate::intent::{Flag, Users, split_component};
use crate::policy::{BROADCAST_STICKY, INTERACT_ACROSS_USERS};

/// In `require`, `exclude-permissions` and `exclude-packages` together, since each receiver is tested against all.
const MOST_RESTRICTIONS: usize = 256;

pub(super) fn refuse_if(condition: bool, refusal: Refusal) -> Result<(), Refusal> {
    if condition { Err(refusal) } else { Ok(()) }
}

impl Dispatcher {
    /// The rejections that depend only on the broadcast, its sender and the stickies.
    pub(crate) fn admit(&self, envelope: &Envelope) -> Result<(), Refusal> {
        let (broadcast, intent) = (&envelope.broadcast, envelope.intent());
        let sender = self.packages.get(envelope.sender.package).ok_or(Refusal::UnknownPackage)?;
        let system = sender.principal.system;

        let malformed = intent.component().is_some_and(|component| split_component(component).is_none());
        refuse_if(intent.action().is_empty() || malformed, Refusal::InvalidIntent)?;

        let restrictions = broadcast.restrictions();
        let initial = broadcast.initial.as_ref().map_or(0, |initial| initial.size());
        let largest = intent.size().max(initial) as u64;
        let long_uri = intent.data().is_some_and(|uri| uri.len() as u64 > sender.caps.uri_size);
        let long_lists =
            restrictions.names().enumerate().any(|(at, name)| at >= MOST_RESTRICTIONS || name.len() > 1024);
        refuse_if(largest > sender.caps.intent_size || !system && (long_uri || long_lists), Refusal::TooLarge)?;

        let early = intent.has_flag(Flag::RegisteredOnly) || intent.has_flag(Flag::RegisteredOnlyBeforeBoot);
        refuse_if(!self.booted && !early, Refusal::NotBooted)?;
        self.admit_users(&envelope.sender, envelope.users)?;
        refuse_if(!system && self.policy.protects(intent.action()), Refusal::Protected)?;

        if broadcast.sticky {
            refuse_if(self.holds(envelope.sender.package, BROADCAST_STICKY).is_err(), Refusal::StickyPermission)?;
            refuse_if(!restrictions.require.is_empty(), Refusal::StickyRequiresPermission)?;
            refuse_if(intent.component().is_some(), Refusal::StickyComponent)?;
            let for_all = self.stickies.get(intent, Users::All).is_some();
            refuse_if(for_all && envelope.users != Users::All, Refusal::StickyConflict)?;
            self.admit_sticky_change(envelope)?;
        }
        Ok(())
    }

    pub(super) fn admit_users(&self, sender: &Sender, users: Users) -> Result<(), Refusal> {
        let crosses = users != Users::One(sender.user);
        refuse_if(crosses && self.holds(sender.package, INTERACT_ACROSS_USERS).is_err(), Refusal::CrossUser)?;
        refuse_if(matches!(users, Users::One(user) if user != 0 && !self.users.contains(&user)), Refusal::UserStopped)
    }

    /// `weight` is the memory that the send would tie up; `waits` whether it would count as unfinished.
    pub(super) fn admit_quota(&self, envelope: &Envelope, weight: u64, waits: bool) -> Result<(), Refusal> {
        if envelope.sender.package == self.host {
            return Ok(());
        }
        let sender = &self.packages[envelope.sender.package];
        let own = |old: &Envelope| old.sender.package == envelope.sender.package;
        let adds_sticky =
            envelope.broadcast.sticky && !self.stickies.get(envelope.intent(), envelope.users).is_some_and(own);
        refuse_if(adds_sticky && sender.usage.stickies >= sender.caps.stickies, Refusal::Quota)?;
        refuse_if(waits && sender.usage.unfinished >= sender.caps.unfinished, Refusal::Quota)?;
        refuse_if(!sender.has_room_for(weight), Refusal::Quota)
    }

    /// Counts `sends` more in the cascade, if they fit.
    pub(super) fn enter_cascade(&mut self, parent: Cause, package: PackageKey, sends: usize) -> Result<Cause, Refusal> {
        let sent = &mut self.cascades[parent.cascade].sent;
        let at = sent.iter().position(|(sender, _)| *sender == package).unwrap_or_else(|| {
            sent.push((package, 0));
            sent.len() - 1
        });
        let caps = &self.shared_caps;
        refuse_if(parent.depth >= caps.cascade_depth || sent[at].1 + sends > caps.cascade_size, Refusal::Cascade)?;
        sent[at].1 += sends;
        Ok(Cause { depth: parent.depth + 1, ..parent })
    }
}
