//! How long deliveries take, learned from broadcasts that have a timeout, and whether the host is overloaded.

use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::Time;
use crate::catalog::ReceiverKey;

/// At this many estimates, all are forgotten and learned again.
const MOST_ESTIMATES: usize = 32_768;
/// A new sample has this fraction of the weight.
const SMOOTHING: u32 = 4;
/// After this many deliveries in a row have been shed without having waited, one runs in order to test the estimate.
const SHED_BEFORE_A_TRIAL: u32 = 8;
const SHORTEST_OVERLOAD: Duration = Duration::from_secs(1);

/// Moving averages for one kind of delivery. They leave out the time that the host kept it waiting.
#[derive(Clone, Copy, Default)]
pub(super) struct Estimate {
    pub time: Duration,
    pub deviation: Duration,
    /// The part of `time` that was spent computing.
    pub processor_time: Duration,
    /// How many deliveries it has ruled out by itself since the last sample.
    pub refusals: u32,
}

/// A receiver, a user or else any user, and the hash of an action.
type Kind = (ReceiverKey, Option<u32>, u64);

#[derive(Default)]
pub(super) struct Forecast {
    estimates: HashMap<Kind, Estimate>,
    overloaded_until: Time,
}

fn kinds(receiver: ReceiverKey, user: u32, action: &str) -> [Kind; 2] {
    let action = FixedState::default().hash_one(action);
    [(receiver, Some(user), action), (receiver, None, action)]
}

fn blend(average: Duration, sample: Duration) -> Duration {
    average - average / SMOOTHING + sample / SMOOTHING
}

impl Forecast {
    pub(super) fn learn(&mut self, receiver: ReceiverKey, user: u32, action: &str, sample: Estimate) {
        if self.estimates.len() >= MOST_ESTIMATES {
            self.estimates.clear();
        }
        for kind in kinds(receiver, user, action) {
            let estimate = self.estimates.entry(kind).or_insert(sample);
            if std::mem::take(&mut estimate.refusals) > SHED_BEFORE_A_TRIAL {
                *estimate = sample;
            }
            estimate.deviation = blend(estimate.deviation, estimate.time.abs_diff(sample.time));
            estimate.time = blend(estimate.time, sample.time);
            estimate.processor_time = blend(estimate.processor_time, sample.processor_time);
        }
    }

    /// A user that has had no such delivery gets the estimate for all users.
    pub(super) fn estimate(&self, receiver: ReceiverKey, user: u32, action: &str) -> Option<Estimate> {
        kinds(receiver, user, action).iter().find_map(|kind| self.estimates.get(kind)).copied()
    }

    /// The estimate rules out even a delivery that has not waited, so no sample would ever correct it. Returns whether this
    /// delivery should run anyway.
    pub(super) fn is_trial_due(&mut self, receiver: ReceiverKey, user: u32, action: &str) -> bool {
        let kind = kinds(receiver, user, action).into_iter().find(|kind| self.estimates.contains_key(kind));
        kind.and_then(|kind| self.estimates.get_mut(&kind)).is_none_or(|estimate| {
            estimate.refusals = estimate.refusals.wrapping_add(1);
            estimate.refusals.is_multiple_of(SHED_BEFORE_A_TRIAL + 1)
        })
    }

    #[inline]
    pub(super) fn is_overloaded(&self, now: Time) -> bool {
        now < self.overloaded_until
    }

    /// A broadcast with this timeout has failed because it had to wait.
    pub(super) fn note_overload(&mut self, now: Time, timeout: Duration) {
        self.overloaded_until = self.overloaded_until.max(now.saturating_add(timeout.max(SHORTEST_OVERLOAD)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_estimate_that_rules_out_every_delivery_is_tested_and_replaced() {
        let (mut forecast, receiver) = (Forecast::default(), ReceiverKey::default());
        let taking = |ms| Estimate { time: Duration::from_millis(ms), ..Estimate::default() };
        forecast.learn(receiver, 0, "A", taking(800));
        assert_eq!((1..).find(|_| forecast.is_trial_due(receiver, 0, "A")), Some(SHED_BEFORE_A_TRIAL + 1));
        forecast.learn(receiver, 0, "A", taking(1));
        assert_eq!(forecast.estimate(receiver, 0, "A").unwrap().time, Duration::from_millis(1));
    }
}
