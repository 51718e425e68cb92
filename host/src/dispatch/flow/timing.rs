//! Timers, deadlines, and whatever else falls due.

use crate::dispatch::process::{Alarm, Doing};
use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{AlarmKey, Dispatcher, Fault, ProcessKey, Time};
use crate::intent::Lane;
use crate::report::Failure;
use crate::text::units::Span;

#[inline]
fn earlier<T: Ord>(first: Option<T>, second: Option<T>) -> Option<T> {
    first.into_iter().chain(second).min()
}

impl Dispatcher {
    pub(crate) fn next_alarm(&self) -> Option<AlarmKey> {
        earlier(self.processes.next_alarm(), self.queues.next_timeout())
    }

    /// The earliest alarm that was set since this was last asked.
    #[inline]
    pub(crate) fn take_new_alarm(&mut self) -> Option<Time> {
        earlier(self.processes.take_new_alarm(), self.queues.take_new_timeout())
    }

    /// Handles the earliest alarm, if it is due.
    pub(crate) fn fire_alarm(&mut self) -> bool {
        if self.next_alarm() == self.queues.next_timeout() {
            let Some(flight) = self.queues.pop_timeout(self.clock.now()) else { return false };
            self.expire(flight);
            self.settle();
            return true;
        }
        let Some(alarm) = self.processes.pop_alarm(self.clock.now()) else { return false };
        match alarm {
            Alarm::Deadline(process) => self.miss_deadline(process),
            Alarm::AsyncDeadline(process, id) => self.miss_async_deadline(process, id),
            Alarm::Finish(process, id) => {
                if !self.processes.finish_after_call(process, id) {
                    self.finish_open(process, id);
                }
            }
            Alarm::Timer(process, timer) => {
                self.queues.post_timer(process, timer, self.clock.next_turn());
                self.wake(process);
            }
            Alarm::Idle(process, since) => self.end_if_long_idle(process, since),
            Alarm::QuarantineOver(process) | Alarm::BackedOff(process) => self.restart_if_persistent(process),
            Alarm::NoRoom(process, since) => self.give_up_on_room(process, since),
        }
        self.settle();
        true
    }

    fn deadline_of(&self, key: ProcessKey, lane: Lane) -> Span {
        Span(self.catalog[self.processes[key].package].caps.budget(lane).deadline)
    }

    #[cold]
    pub(super) fn miss_deadline(&mut self, key: ProcessKey) {
        let lane = match self.processes[key].call.as_ref().map(|call| call.doing) {
            Some(Doing::Deliver(DeliveryRef { flight, .. }, _) | Doing::Result(flight)) => self.queues[flight].lane,
            _ => Lane::Background,
        };
        let message = format!("the call was still running at its deadline of {}", self.deadline_of(key, lane));
        self.crash_in_call(key, Fault::new(Failure::Deadline, message));
    }

    pub(super) fn miss_async_deadline(&mut self, key: ProcessKey, id: u64) {
        let Some(delivery) = self.processes.unpark(key, id) else { return };
        let limit = self.deadline_of(key, self.queues[delivery.flight].lane);
        let message = format!("it went async, and had not finished at its deadline of {limit}");
        self.crash(key, Some(delivery), Fault::new(Failure::Deadline, message));
    }
}
