//! The part of the line that nothing admitted depends on.

use super::ProcessKey;
use crate::dispatch::{FairQueue, Share};

/// After this many turns in a row for chains that have begun, other work gets one.
const MOST_BEGUN_IN_A_ROW: u8 = 8;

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
    begun_in_a_row: u8,
}

impl NewWork {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    fn order(&self) -> [Urgency; 3] {
        let mut order = match self.is_wide_next {
            true => [Urgency::Begun, Urgency::Wide, Urgency::Normal],
            false => [Urgency::Begun, Urgency::Normal, Urgency::Wide],
        };
        if self.begun_in_a_row >= MOST_BEGUN_IN_A_ROW {
            order.rotate_left(1);
        }
        order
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
            if urgency == Urgency::Begun {
                self.begun_in_a_row = self.begun_in_a_row.saturating_add(1);
            } else {
                self.begun_in_a_row = 0;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chains_that_have_begun_leave_every_ninth_turn_to_other_work() {
        let mut work = NewWork::default();
        let mut keys = slotmap::SlotMap::<ProcessKey, Urgency>::with_key();
        for urgency in [Urgency::Normal; 2].into_iter().chain([Urgency::Begun; 20]) {
            work.push(urgency, Share::default(), (keys.insert(urgency), 0));
        }
        let served = std::iter::from_fn(|| {
            let key = work.first()?;
            work.remove(keys[key], (key, 0), |_| true);
            Some(if keys[key] == Urgency::Begun { 'b' } else { 'N' })
        });
        assert_eq!(served.collect::<String>(), "bbbbbbbbNbbbbbbbbNbbbb");
    }
}
