//! `replace-pending`.

use foldhash::HashMap;

use super::chains::SerialEntry;
use super::flight::{DeliveryRef, Flight, Phase};
use super::mailbox::Task;
use super::{Dispatcher, Envelope, FlightKey, Skip};

impl Dispatcher {
    pub(super) fn find_replaceable(&self, new: &Envelope) -> Option<FlightKey> {
        let alike = |old: &Flight| {
            let sender = &old.envelope.sender;
            (sender.package, sender.user, old.envelope.users) == (new.sender.package, new.sender.user, new.users)
                && (old.lane, old.chain.is_some()) == (new.intent().lane(), new.broadcast.ordered)
                && !old.replay
                && !old.closed
                && old.envelope.intent().same_identity(new.intent())
        };
        self.flights.iter().filter(|(_, old)| alike(old)).max_by_key(|(_, old)| old.id).map(|(key, _)| key)
    }

    /// Returns whether `new` has been given its place in line.
    pub(super) fn replace(&mut self, old: FlightKey, new: FlightKey) -> bool {
        if self.flights[new].chain.is_some() {
            return self.replace_chain(old, new);
        }
        let slots = self.flights[old].slots.iter().enumerate().filter(|(_, slot)| slot.is_waiting());
        let waiting: HashMap<_, _> = slots.map(|(index, slot)| ((slot.receiver, slot.user), index)).collect();
        for index in 0..self.flights[new].slots.len() {
            let (slot, successor) = (&self.flights[new].slots[index], DeliveryRef { flight: new, index });
            match waiting.get(&(slot.receiver, slot.user)) {
                Some(&index)
                    if slot.phase == Phase::Pending && slot.serial == self.flights[old].slots[index].serial =>
                {
                    self.replace_delivery(DeliveryRef { flight: old, index }, successor);
                }
                _ => self.line_up_unordered(successor),
            }
        }
        true
    }

    fn replace_delivery(&mut self, old: DeliveryRef, new: DeliveryRef) {
        let lane = self.flights[old.flight].lane;
        let slot = &mut self.flights[old.flight].slots[old.index];
        let (phase, process, turn, serial) = (slot.phase, slot.process, slot.turn, slot.serial);
        slot.phase = Phase::Pending;
        if serial {
            self.serial[lane as usize].swap(SerialEntry::Single(old), SerialEntry::Single(new));
        }
        if phase == Phase::Queued {
            self.processes[process].mailbox.swap(lane, turn, Task::Deliver(new));
            let slot = &mut self.flights[new.flight].slots[new.index];
            (slot.phase, slot.process, slot.turn) = (phase, process, turn);
        }
        self.skip(old, Skip::Replaced, None);
    }

    fn replace_chain(&mut self, old: FlightKey, new: FlightKey) -> bool {
        let flight = &mut self.flights[old];
        let Some(chain) = flight.chain.as_mut().filter(|chain| !chain.started) else { return false };
        let turn = flight.slots.iter().find(|slot| slot.phase == Phase::Queued).map(|slot| slot.turn);
        chain.result.cancelled = true;
        let released = std::mem::replace(&mut chain.released, true);
        let (lane, in_serial_queue) = (flight.lane, std::mem::take(&mut flight.in_serial_queue));
        self.skip_rest(old, Skip::Replaced);
        self.due.push_back(super::Due::Flight(old));
        if in_serial_queue {
            self.serial[lane as usize].swap(SerialEntry::Chain(old), SerialEntry::Chain(new));
        }
        let flight = &mut self.flights[new];
        flight.in_serial_queue = in_serial_queue;
        if let Some(chain) = &mut flight.chain {
            (chain.released, chain.inherited_turn) = (released, turn);
        }
        true
    }
}
