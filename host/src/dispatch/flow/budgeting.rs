//! The `total-memory` budget: making room, waiting for it, and running out.

use crate::dispatch::process::Doing;
use crate::dispatch::queue::Task;
use crate::dispatch::{Dispatcher, Fault, Instance, ProcessKey};
use crate::report::{Ending, Failure};
use crate::text::units::{Size, Span};

impl Dispatcher {
    /// A process wants to have this many bytes in all. If the budget has no room, that is returned.
    pub(in crate::dispatch) fn resize_memory(&mut self, caller: Instance, bytes: u64) -> Result<(), Size> {
        // One that has been ended is about to be thrown away.
        let Ok(process) = self.processes.live(caller) else { return Ok(()) };
        if !self.make_room(bytes.saturating_sub(process.footprint())) {
            self.processes.note_refused_memory(caller.process, bytes);
            return Err(self.budget());
        }
        self.processes.set_memory(caller.process, bytes);
        self.settle();
        Ok(())
    }

    fn budget(&self) -> Size {
        Size(self.catalog.shared_caps().total_memory.unwrap_or(u64::MAX))
    }

    fn fits(&self, bytes: u64) -> bool {
        bytes == 0 || self.processes.memory_in_use().saturating_add(bytes) <= self.budget().0
    }

    /// What would be free if every spare process ended.
    fn room(&self) -> u64 {
        let needed = self.processes.iter().filter(|(key, _)| !self.is_spare(*key));
        self.budget().0.saturating_sub(needed.map(|(_, process)| process.footprint()).sum())
    }

    /// Ends idle processes only if that is enough, so that one greedy request cannot end them all in vain.
    pub(super) fn make_room(&mut self, bytes: u64) -> bool {
        if !self.fits(bytes) && bytes <= self.room() {
            while !self.fits(bytes) && self.evict_one() {}
        }
        self.fits(bytes)
    }

    pub(super) fn wait_for_room(&mut self, owner: ProcessKey, was_requested: bool) {
        let deadline = self.catalog[self.processes[owner].package].caps.background.deadline;
        self.processes.wait_for_room(owner, deadline, &mut self.clock);
        if was_requested {
            self.processes.request_start(owner, self.clock.next_turn());
        }
    }

    /// Lets the starts try again for which there may now be room, oldest first.
    #[inline]
    pub(in crate::dispatch) fn offer_room(&mut self) {
        if self.processes.cramped().is_empty() {
            return;
        }
        let room = self.room();
        for key in self.processes.cramped().to_vec() {
            if self.processes.start_size(self.processes[key].package) <= room {
                self.processes.stop_waiting_for_room(key);
                self.wake(key);
            }
        }
    }

    /// A start has waited until its deadline. The deliveries that have waited all that time fail.
    pub(super) fn give_up_on_room(&mut self, key: ProcessKey, since: u64) {
        if !self.processes.stop_waiting_for_room(key) {
            return;
        }
        let package = self.processes[key].package;
        // A pool that has members goes on with those.
        if !self.processes.members(key).any(|(_, member)| member.up) {
            let waited = Span(self.catalog[package].caps.background.deadline);
            let message = format!("its process found no room in the `total-memory` of {} for {waited}", self.budget());
            for item in self.queues.mailbox(key).items().filter(|item| item.turn < since).collect::<Vec<_>>() {
                if let Task::Deliver(delivery) = item.task {
                    self.fail(delivery, Failure::Memory, message.clone());
                }
            }
            // Its last start may have been an unusually large one.
            self.processes.set_start_size(package, 0);
            self.processes.take_start_request(key);
            self.back_off_if_persistent(key);
        }
        self.wake(key);
    }

    /// A call has died because the budget refused its process `wanted` bytes. That is not held against it.
    pub(super) fn run_out_of_budget(&mut self, key: ProcessKey, doing: Doing, wanted: u64, fault: Fault) {
        let package = self.processes[key].package;
        if let Doing::Start(delivery) = doing
            && wanted <= self.budget().0
        {
            self.processes.set_start_size(package, wanted);
            self.end_process(key, Ending::Evicted, None);
            self.wait_for_room(self.processes.keeper(key), delivery.is_none());
            return self.offer_room();
        }
        if let Some(delivery) = self.delivery_of(doing) {
            self.fail(delivery, Failure::Memory, fault.message.clone());
        }
        self.end_process(key, Ending::Crashed(Failure::Memory), Some(fault.message));
        self.count(package, |meter| meter.crashed());
        self.back_off_if_persistent(key);
    }

    fn back_off_if_persistent(&mut self, key: ProcessKey) {
        if self.is_persistent(&self.processes[key]) {
            self.processes.back_off(key, &mut self.clock);
        }
    }
}
