//! The part of the line that nothing admitted depends on.

use super::ProcessKey;
use crate::dispatch::{FairQueue, Share};

/// What a process waits to begin, from the least urgent to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    /// Only a delivery of a wide broadcast. These get every other turn.
    Wide,
    Normal,
    /// The next link of a chain, whose earlier links would be wasted if it expired.
    Begun,
}

/// A process, and the turn at which it joined the line.
pub(super) type Place = (ProcessKey, u64);

/// Within each urgency, users take turns and then packages.
#[derive(Default)]
pub(super) struct NewWork {
    by_urgency: [FairQueue<Place>; 3],
    len: usize,
    is_wide_next: bool,
}

impl NewWork {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    fn order(&self) -> [Urgency; 3] {
        match self.is_wide_next {
            true => [Urgency::Begun, Urgency::Wide, Urgency::Normal],
            false => [Urgency::Begun, Urgency::Normal, Urgency::Wide],
        }
    }

    pub(super) fn first(&self) -> Option<ProcessKey> {
        self.order().iter().find_map(|urgency| self.by_urgency[*urgency as usize].peek()).map(|(key, _)| *key)
    }

    pub(super) fn push(&mut self, urgency: Urgency, share: Share, place: Place) {
        self.len += 1;
        self.by_urgency[urgency as usize].push(share, 1, place);
    }

    /// A place that is not first in its queue stays there until it is. `is_taken` tells the others from such places.
    pub(super) fn remove(&mut self, urgency: Urgency, place: Place, is_taken: impl Fn(&Place) -> bool) {
        self.len -= 1;
        let queue = &mut self.by_urgency[urgency as usize];
        if queue.peek() == Some(&place) {
            queue.pop();
            if urgency != Urgency::Begun {
                self.is_wide_next = urgency == Urgency::Normal;
            }
        }
        while queue.peek().is_some_and(|place| !is_taken(place)) {
            queue.discard();
        }
    }

    /// All that wait, the most urgent first.
    pub(super) fn list(&mut self, is_taken: impl Fn(&Place) -> bool) -> impl Iterator<Item = ProcessKey> {
        self.by_urgency.iter_mut().for_each(|queue| queue.retain(&is_taken));
        self.by_urgency.iter().rev().flat_map(FairQueue::iter).map(|(key, _)| *key)
    }
}
