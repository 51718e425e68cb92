//! An ordered broadcast: one turn at a time, and a result that is passed along.

use std::time::Duration;

use super::flight::{Flight, Phase};
use super::{Cause, DeliveryRef, FlightKey, Queues};
use crate::catalog::PackageKey;
use crate::dispatch::{Instance, Time};
use crate::intent::{BroadcastResult, Flag};
use crate::report::{Skip, State};

#[derive(Default)]
pub(super) struct Chain {
    cursor: usize,
    /// False while it waits in the serial queue.
    pub released: bool,
    pub started: bool,
    pub result: BroadcastResult,
    /// The current receiver's edits, which count only if it finishes.
    draft: Option<BroadcastResult>,
    abort: bool,
    /// The heaviest that the result has been. Whoever made it grow is charged for the growth.
    pub peak_weight: u64,
    pub charges: Vec<(PackageKey, u64)>,
    /// The place in line of the broadcast that it replaced.
    pub inherited_turn: Option<u64>,
    /// The sending process, and the number that it knows the result by.
    pub reply: Option<(Instance, u64)>,
}

impl Chain {
    pub(super) fn new(result: BroadcastResult, released: bool, reply: Option<(Instance, u64)>) -> Self {
        Self { released, peak_weight: result.weight() as u64, result, reply, ..Self::default() }
    }
}

/// Whether a receiver that should have had its say did not get it. Every other skip is the host's own choice.
pub(super) fn is_missed(state: State) -> bool {
    matches!(state, State::Failed(_) | State::Skipped(Skip::Gone))
}

/// What a flight needs next.
pub(crate) enum Step {
    Wait,
    /// This delivery's turn has come, perhaps at a place in line that it inherits.
    Turn(DeliveryRef, Option<u64>),
    /// This delivery has aborted the chain, so the waiting ones are to be skipped.
    Abort(DeliveryRef),
    Close,
}

impl Queues {
    /// Takes in the outcomes of the deliveries that have ended.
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
                Phase::Pending => return Step::Turn(delivery, chain.inherited_turn.take()),
                Phase::Ended => chain.cursor += 1,
                Phase::Queued | Phase::Running | Phase::Async => return Step::Wait,
            }
            let draft = chain.draft.take();
            let asked_to_abort = std::mem::take(&mut chain.abort);
            let broadcast = &flight.envelope.broadcast;
            let aborts = match flight.records[delivery.index].state {
                State::Delivered => {
                    if let Some(draft) = draft {
                        chain.result = draft;
                    }
                    asked_to_abort && !broadcast.intent.has_flag(Flag::NoAbort)
                }
                // A replaced chain has been marked already, and its other deliveries must stay `replaced`.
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

    /// The open chains of this cascade that the process waits for. This visits every flight.
    pub(crate) fn questions_of(&self, asker: Instance, cause: Cause) -> impl Iterator<Item = FlightKey> {
        let is_question = move |it: &Flight| it.asker() == Some(asker) && it.cause.cascade == cause.cascade;
        self.flights.iter().filter(move |(_, it)| !it.closed && is_question(it)).map(|(key, _)| key)
    }

    /// Each delivery of a chain that has had its turn, with the time for which the chain has waited for it.
    pub(crate) fn times_of_turns(&self, key: FlightKey, now: Time) -> impl Iterator<Item = (DeliveryRef, Duration)> {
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

    /// With the current receiver's edits. An unordered broadcast has none.
    pub(crate) fn result(&self, key: FlightKey) -> Option<&BroadcastResult> {
        let chain = self.flights[key].chain.as_ref()?;
        Some(chain.draft.as_ref().unwrap_or(&chain.result))
    }

    /// As the current receiver found it.
    pub(crate) fn unedited_result(&self, key: FlightKey) -> Option<&BroadcastResult> {
        self.flights[key].chain.as_ref().map(|chain| &chain.result)
    }

    /// What an editor would be charged for this result.
    pub(crate) fn growth(&self, key: FlightKey, result: &BroadcastResult) -> u64 {
        let chain = self.flights[key].chain.as_ref();
        chain.map_or(0, |chain| (result.weight() as u64).saturating_sub(chain.peak_weight))
    }

    /// `growth` is what [`Self::growth`] said.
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

    /// It counts if the current receiver finishes.
    pub(crate) fn ask_to_abort(&mut self, key: FlightKey) {
        if let Some(chain) = &mut self.flights[key].chain {
            chain.abort = true;
        }
    }
}
