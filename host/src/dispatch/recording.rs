//! Records the sends from outside, each with the reports of its cascade, while a listener keeps collecting them.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::Time;
use super::queue::CascadeKey;
use crate::catalog::Envelope;
use crate::report::{Refusal, Report};

const MOST_BYTES: u64 = 256 << 20;
/// A listener that has not asked for this long has gone.
const LEASE: Duration = Duration::from_secs(30);

pub(crate) struct RecordedSend {
    pub envelope: Envelope,
    pub at: Time,
    pub rejected: Option<Refusal>,
    /// Its own and those of its cascade, as they ended.
    pub reports: Vec<Report>,
    cascade: Option<CascadeKey>,
    bytes: u64,
}

/// The sends that have ended since a listener last asked.
pub(crate) struct Batch {
    pub sends: Vec<RecordedSend>,
    /// How many recorded sends are not in this batch yet.
    pub waiting: usize,
    pub overflowed: bool,
}

pub(super) struct Recording {
    pub listener: u64,
    asked_at: Time,
    sends: VecDeque<RecordedSend>,
    /// How many have left the front.
    taken: usize,
    places: HashMap<CascadeKey, usize>,
    bytes: u64,
    /// It was full, so it ends with what it has.
    pub overflowed: bool,
}

impl Recording {
    pub(super) fn new(listener: u64, now: Time) -> Self {
        Self {
            listener,
            asked_at: now,
            sends: VecDeque::new(),
            taken: 0,
            places: HashMap::new(),
            bytes: 0,
            overflowed: false,
        }
    }

    pub(super) fn is_abandoned(&self, now: Time) -> bool {
        now > self.asked_at + LEASE
    }

    pub(super) fn begin(&mut self, envelope: &Envelope, at: Time, outcome: Result<CascadeKey, Refusal>) {
        let bytes = 1024 + envelope.intent().measure().weight() as u64;
        self.overflowed |= self.bytes + bytes > MOST_BYTES;
        if self.overflowed {
            return;
        }
        self.bytes += bytes;
        self.places.extend(outcome.ok().map(|cascade| (cascade, self.taken + self.sends.len())));
        let (envelope, cascade, rejected) = (envelope.clone(), outcome.ok(), outcome.err());
        self.sends.push_back(RecordedSend { envelope, at, rejected, reports: Vec::new(), cascade, bytes });
    }

    pub(super) fn note(&mut self, cascade: CascadeKey, report: &Report) {
        let Some(place) = self.places.get(&cascade).map(|place| place - self.taken) else { return };
        self.bytes += report.facts.weight;
        self.sends[place].bytes += report.facts.weight;
        self.sends[place].reports.push(report.clone());
        while self.bytes > MOST_BYTES
            && let Some(newest) = self.sends.pop_back()
        {
            self.overflowed = true;
            self.forget(&newest);
        }
    }

    fn forget(&mut self, take: &RecordedSend) {
        self.bytes -= take.bytes;
        if let Some(cascade) = &take.cascade {
            self.places.remove(cascade);
        }
    }

    /// The oldest that have ended, in the order of their sends, and how many are left.
    pub(super) fn take(&mut self, now: Time, is_open: impl Fn(CascadeKey) -> bool) -> (Vec<RecordedSend>, usize) {
        const AT_ONCE: u64 = 8 << 20;
        self.asked_at = now;
        let (mut ended, floor) = (Vec::new(), self.bytes.saturating_sub(AT_ONCE));
        while self.bytes > floor
            && let Some(take) = self.sends.pop_front_if(|take| !take.cascade.is_some_and(&is_open))
        {
            self.taken += 1;
            self.forget(&take);
            ended.push(take);
        }
        (ended, self.sends.len())
    }
}
