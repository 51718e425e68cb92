//! Ordered broadcasts, which run one delivery at a time and pass a result from each receiver to the next.

use std::time::Duration;

use super::flight::{Flight, Phase};
use super::{Cause, DeliveryRef, FlightKey, Launch, Queues};
use crate::catalog::PackageKey;
use crate::dispatch::{Instance, Time};
use crate::intent::{BroadcastResult, Flag};
use crate::report::{Skip, State};

/// The progress and the result of an ordered broadcast.
#[derive(Default)]
pub(super) struct Chain {
    /// The index of the current delivery.
    cursor: usize,
    /// False while the broadcast waits in the serial queue.
    pub released: bool,
    pub started: bool,
    pub result: BroadcastResult,
    /// The current receiver's edits. They take effect only if that receiver finishes successfully.
    draft: Option<BroadcastResult>,
    abort: bool,
    /// The largest size that the result has had, in bytes. A package that raises it is charged for the increase.
    pub peak_weight: u64,
    pub charges: Vec<(PackageKey, u64)>,
    /// The sequence number of the broadcast that this one replaced, which gives it the same position in the mailbox.
    pub inherited_sequence: Option<u64>,
    /// The sending process, and the number by which it identifies the result.
    pub reply: Option<(Instance, u64)>,
    /// The id of the delivery that the sending process served when it sent the broadcast.
    pub continues: Option<u64>,
}

impl Chain {
    pub(super) fn new(result: BroadcastResult, released: bool, launch: &Launch) -> Self {
        let Launch { reply, continues, .. } = *launch;
        Self { released, peak_weight: result.weight() as u64, result, reply, continues, ..Self::default() }
    }
}

/// Whether a receiver lost its chance to veto, because it failed or is gone. Every other skip is a deliberate decision
/// by the host.
pub(super) fn is_missed(state: State) -> bool {
    matches!(state, State::Failed(_) | State::Skipped(Skip::Gone))
}

/// The next step for a flight.
pub(crate) enum Step {
    Wait,
    /// Queue this delivery, with the sequence number of a replaced delivery if it inherits one.
    Enqueue(DeliveryRef, Option<u64>),
    /// This delivery has aborted the broadcast, so the waiting deliveries must be skipped.
    Abort(DeliveryRef),
    Close,
}

impl Queues {
    /// Applies the outcomes of the deliveries that have ended, and returns the flight's next step.
    pub(crate) fn advance(&mut self, key: FlightKey) -> Step {
        let Some(flight) = self.flights.get_mut(key).filter(|flight| !flight.closed) else { return Step::Wait };
        let Some(chain) = &mut flight.chain else {
            return if flight.open == 0 && !flight.exporting { Step::Close } else { Step::Wait };
        };
        if !chain.released {
            return Step::Wait;
        }
        while let Some(slot) = flight.slots.get(chain.cursor) {
            let delivery = DeliveryRef { flight: key, index: chain.cursor };
            match slot.phase {
                Phase::Pending => return Step::Enqueue(delivery, chain.inherited_sequence.take()),
                Phase::Ended => chain.cursor += 1,
                Phase::Queued | Phase::Running | Phase::Async => return Step::Wait,
            }
            let draft = chain.draft.take();
            let abort_requested = std::mem::take(&mut chain.abort);
            let broadcast = &flight.envelope.broadcast;
            let aborts = match flight.records[delivery.index].state {
                State::Delivered => {
                    if let Some(draft) = draft {
                        chain.result = draft;
                    }
                    abort_requested && !broadcast.intent.has_flag(Flag::NoAbort)
                }
                // A replaced broadcast is already marked, and its other deliveries must stay `replaced`.
                state => broadcast.fail_closed && is_missed(state) && !chain.result.cancelled,
            };
            if aborts {
                chain.result.aborted = true;
                chain.cursor = flight.slots.len();
                return Step::Abort(delivery);
            }
        }
        Step::Close
    }

    /// Returns the unfinished ordered broadcasts in this cascade whose results `upstream` waits for. This scans every
    /// flight.
    pub(crate) fn flights_awaited_by(&self, upstream: Instance, cause: Cause) -> impl Iterator<Item = FlightKey> {
        let is_awaited = move |it: &Flight| it.upstream() == Some(upstream) && it.cause.cascade == cause.cascade;
        self.flights.iter().filter(move |(_, it)| !it.closed && is_awaited(it)).map(|(key, _)| key)
    }

    /// Returns each delivery of an ordered broadcast that is queued or has started, with the time for which the
    /// broadcast has waited for it.
    pub(crate) fn delivery_times(&self, key: FlightKey, now: Time) -> impl Iterator<Item = (DeliveryRef, Duration)> {
        let flight = &self.flights[key];
        let mut previous_end = Duration::ZERO;
        self.deliveries(key).filter_map(move |delivery| {
            let record = self.record(delivery);
            let end = match self[delivery].phase {
                Phase::Pending => return None,
                Phase::Ended => record.started.then(|| record.waited + record.took)?,
                Phase::Queued | Phase::Running | Phase::Async => now - flight.sent_at,
            };
            Some((delivery, end.saturating_sub(std::mem::replace(&mut previous_end, end))))
        })
    }

    /// Returns the result, including the current receiver's edits. Returns `None` for an unordered broadcast.
    pub(crate) fn result(&self, key: FlightKey) -> Option<&BroadcastResult> {
        let chain = self.flights[key].chain.as_ref()?;
        Some(chain.draft.as_ref().unwrap_or(&chain.result))
    }

    /// Returns the result without the current receiver's edits.
    pub(crate) fn unedited_result(&self, key: FlightKey) -> Option<&BroadcastResult> {
        self.flights[key].chain.as_ref().map(|chain| &chain.result)
    }

    /// Returns the number of bytes that a package would be charged for setting this result.
    pub(crate) fn growth(&self, key: FlightKey, result: &BroadcastResult) -> u64 {
        let chain = self.flights[key].chain.as_ref();
        chain.map_or(0, |chain| (result.weight() as u64).saturating_sub(chain.peak_weight))
    }

    /// Stores the current receiver's edits, and charges `editor` for `growth`, which must come from [`Self::growth`].
    pub(crate) fn edit_result(&mut self, key: FlightKey, editor: PackageKey, result: BroadcastResult, growth: u64) {
        let Some(chain) = &mut self.flights[key].chain else { return };
        chain.draft = Some(BroadcastResult { aborted: false, cancelled: false, ..result });
        if growth == 0 {
            return;
        }
        chain.peak_weight += growth;
        match chain.charges.last_mut() {
            Some((package, bytes)) if *package == editor => *bytes += growth,
            _ => chain.charges.push((editor, growth)),
        }
        self.charge(editor, |usage| usage.held_bytes += growth);
    }

    pub(super) fn drop_edits(&mut self, key: FlightKey) {
        if let Some(chain) = &mut self.flights[key].chain {
            chain.draft = None;
            chain.abort = false;
        }
    }

    /// Requests an abort, which takes effect only if the current receiver finishes successfully.
    pub(crate) fn request_abort(&mut self, key: FlightKey) {
        if let Some(chain) = &mut self.flights[key].chain {
            chain.abort = true;
        }
    }
}
