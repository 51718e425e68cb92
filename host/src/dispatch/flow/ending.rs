//! What the end of a process means for its deliveries and registrations.

use crate::catalog::PackageKey;
use crate::dispatch::process::{Doing, OpenCall};
use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{AlarmKey, Command, Dispatcher, Fault, ProcessKey};
use crate::report::{Callback, CallbackCrash, Ending, Event, Failure};

fn crashed_elsewhere(failure: Failure, message: &str) -> String {
    format!("its process crashed in another call ({failure}): {message}")
}

impl Dispatcher {
    #[cold]
    pub(super) fn crash_in_call(&mut self, key: ProcessKey, mut fault: Fault) {
        let resumed = self.processes[key].resumed();
        let call = self.close_call(key);
        let doing = call.as_ref().map(|call| call.doing);
        if let (Some(Doing::Timer | Doing::Result(_)), None) = (doing, resumed) {
            let process = &self.processes[key];
            self.history.note_crash(CallbackCrash {
                package: self.catalog[process.package].name().to_string(),
                process: process.label.to_string(),
                callback: if matches!(doing, Some(Doing::Timer)) { Callback::Timer } else { Callback::Result },
                reason: fault.failure,
                message: fault.message.clone(),
            });
        }
        if let Some(OpenCall { doing, refused_memory: Some(wanted), .. }) = call
            && fault.failure == Failure::Memory
        {
            return self.run_out_of_budget(key, doing, wanted, fault);
        }
        if let Some(Doing::Start(_)) = doing {
            fault.failure = Failure::Start;
        }
        let own = doing.and_then(|doing| self.delivery_of(doing));
        let Some((id, culprit)) = resumed else { return self.crash(key, own, fault) };
        if let Some(bystander) = own {
            self.fail(bystander, Failure::Killed, crashed_elsewhere(fault.failure, &fault.message));
        }
        self.processes.unpark(key, id);
        self.crash(key, Some(culprit), fault);
    }

    pub(super) fn crash(&mut self, key: ProcessKey, culprit: Option<DeliveryRef>, Fault { failure, message }: Fault) {
        if let Some(delivery) = culprit {
            self.fail(delivery, failure, message.clone());
        }
        let package = self.processes[key].package;
        self.count(package, |meter| meter.crashed());
        if self.processes[key].native {
            // The application's code has no instance to lose, so its other deliveries go on.
            if self.processes[key].call.is_none() {
                self.outbox.push(Command::Discard(self.processes.instance_of(key)));
            }
            self.wake(key);
            return self.queues.look_for_idleness(key);
        }
        self.end_process(key, Ending::Crashed(failure), Some(message));
        let keeper = self.processes.keeper(key);
        if self.processes.count_crash(keeper, &self.catalog[package].caps, &mut self.clock) {
            let event = Event::Quarantined { process: self.processes[keeper].label.to_string() };
            self.outbox.emit_about(self.catalog[package].name(), event);
            self.wake(keeper);
        } else {
            self.restart_if_persistent(key);
        }
    }

    /// Throws the instance away. Queued manifest deliveries stay, and start the next one.
    pub(in crate::dispatch) fn end_process(&mut self, key: ProcessKey, ending: Ending, message: Option<String>) {
        self.processes.take_start_request(key);
        if !self.processes[key].up {
            return;
        }
        let killed = || match ending {
            Ending::Crashed(failure) => crashed_elsewhere(failure, message.as_deref().unwrap_or_default()),
            _ => "its process was ended".to_owned(),
        };
        if let Some(Doing::Deliver(delivery, _)) = self.close_call(key).map(|call| call.doing) {
            self.fail(delivery, Failure::Killed, killed());
        }
        while let Some(delivery) = self.processes.unpark_oldest(key) {
            self.fail(delivery, Failure::Killed, killed());
        }
        for flight in self.queues.drop_callbacks(key) {
            self.retire(flight);
        }
        self.remove_registrations(self.processes[key].own_registrations().collect());

        self.outbox.push(Command::Discard(self.processes.instance_of(key)));
        self.processes.bring_down(key);
        let process = &self.processes[key];
        let is_wanted = self.interest.events || self.interest.processes || matches!(ending, Ending::Crashed(_));
        if is_wanted && !process.native {
            let event = Event::ProcessEnded { process: process.label.to_string(), ending, message };
            self.outbox.emit_about(self.catalog[process.package].name(), event);
        }
        self.wake(key);
        self.offer_room();
    }

    pub(in crate::dispatch) fn end_processes(&mut self, package: PackageKey) {
        for process in self.processes.of_package(package) {
            self.end_process(process, Ending::Killed, None);
        }
    }

    /// Forgets a process that has ended and has nothing queued.
    pub(in crate::dispatch) fn remove_process(&mut self, key: ProcessKey) {
        self.processes.remove(key);
        self.queues.remove_mailbox(key);
    }

    #[inline]
    fn is_idle(&self, key: ProcessKey) -> bool {
        self.processes[key].is_at_rest() && self.queues.mailbox(key).is_empty()
    }

    pub(in crate::dispatch) fn note_if_idle(&mut self, key: ProcessKey) {
        self.offer_room();
        let Some(process) = self.processes.get(key).filter(|_| self.is_idle(key)) else { return };
        if !process.native {
            let limit = self.catalog[process.package].caps.idle;
            self.processes.note_idle(key, (self.clock.now(), self.clock.next_turn()), limit);
            self.evict();
        } else if process.registrations().len() == 0 {
            // A host receiver's process lasts until it is unregistered and its last delivery has ended.
            self.end_process(key, Ending::Killed, None);
            self.remove_process(key);
        }
    }

    pub(super) fn end_if_long_idle(&mut self, key: ProcessKey, since: AlarmKey) {
        let process = &self.processes[key];
        let has_a_reason_to_stay =
            process.count_timers() > 0 || process.has_own_registrations() || self.is_persistent(process);
        if !self.is_idle(key) || has_a_reason_to_stay {
            return;
        }
        if self.processes.has_idled_since(key, since) {
            self.end_process(key, Ending::Idle, None);
        } else {
            self.processes.set_idle_alarm(key, self.catalog[process.package].caps.idle);
        }
    }

    /// Whether it may be ended to make room. A member is needed for as long as its pool has mail.
    pub(super) fn is_spare(&self, key: ProcessKey) -> bool {
        let process = &self.processes[key];
        self.is_idle(key)
            && !process.native
            && !self.is_persistent(process)
            && self.queues.mailbox(self.processes.keeper(key)).is_empty()
    }

    /// Returns whether there was a process to end.
    pub(super) fn evict_one(&mut self) -> bool {
        let Some(key) = self.processes.least_needed(|key| self.is_spare(key)) else { return false };
        self.end_process(key, Ending::Evicted, None);
        true
    }

    #[inline]
    pub(in crate::dispatch) fn evict(&mut self) {
        while self.is_overcrowded() && self.evict_one() {}
    }

    #[inline]
    fn is_overcrowded(&self) -> bool {
        let caps = self.catalog.shared_caps();
        self.processes.count_up() > caps.processes
            || caps.total_memory.is_some_and(|budget| self.processes.memory_in_use() > budget)
    }
}
