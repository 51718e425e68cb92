//! What the end of a process means for its deliveries and registrations, and when it starts again.

use crate::catalog::PackageKey;
use crate::dispatch::process::{Doing, Process};
use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{AlarmKey, Command, Dispatcher, Fault, Instance, ProcessKey};
use crate::report::{Ending, Event, Failure, Refusal, refuse_if};

impl Dispatcher {
    pub(crate) fn running_main(&self, package: PackageKey, user: u32) -> Option<Instance> {
        let main = self.processes.find(package, None, user)?;
        self.processes[main].up.then(|| self.processes.instance_of(main))
    }

    /// Asks for a start of the package's main process, which is not running.
    pub(crate) fn start_main(&mut self, package: PackageKey, user: u32) -> Result<ProcessKey, Refusal> {
        refuse_if(!self.catalog.users().contains(&user), Refusal::UserStopped)?;
        let key = self.processes.find_or_add(&self.catalog, package, None, user);
        refuse_if(self.processes[key].quarantine.is_some(), Refusal::BadProcess)?;
        self.request_start(key);
        Ok(key)
    }

    fn request_start(&mut self, key: ProcessKey) {
        self.processes.request_start(key, self.clock.next_turn());
        self.wake(key);
    }

    fn is_persistent(&self, process: &Process) -> bool {
        let is_main = process.name.is_none() && !process.native;
        is_main && process.user == 0 && self.catalog[process.package].principal.rules.persistent
    }

    pub(super) fn start_if_persistent(&mut self, package: PackageKey) {
        if self.catalog[package].principal.rules.persistent && self.catalog.is_installed(package) {
            let main = self.processes.find_or_add(&self.catalog, package, None, 0);
            self.restart_if_persistent(main);
        }
    }

    pub(super) fn restart_if_persistent(&mut self, key: ProcessKey) {
        let process = &self.processes[key];
        let may_start = self.catalog.is_booted() && !self.closing && !process.up && process.quarantine.is_none();
        if may_start && self.is_persistent(process) {
            self.request_start(key);
        }
    }

    #[cold]
    pub(super) fn crash_in_call(&mut self, key: ProcessKey, mut fault: Fault) {
        let doing = self.close_call(key).map(|call| call.doing);
        if let Some(Doing::Start(_)) = doing {
            fault.failure = Failure::Start;
        }
        self.crash(key, doing.and_then(|doing| self.delivery_of(doing)), fault);
    }

    pub(super) fn crash(&mut self, key: ProcessKey, culprit: Option<DeliveryRef>, Fault { failure, message }: Fault) {
        if let Some(delivery) = culprit {
            self.fail(delivery, failure, message.clone());
        }
        self.end_process(key, Ending::Crashed(failure), Some(message));
        let package = self.processes[key].package;
        self.count(package, |meter| meter.crashed());
        if self.processes[key].native {
            self.queues.look_for_idleness(key);
        } else if self.processes.count_crash(key, &self.catalog[package].caps, &mut self.clock) {
            self.outbox.emit(Event::Quarantined { process: self.processes[key].label.to_string() });
        } else {
            self.restart_if_persistent(key);
        }
    }

    /// Throws the instance away. Queued manifest deliveries stay, and start the next one.
    pub(super) fn end_process(&mut self, key: ProcessKey, ending: Ending, message: Option<String>) {
        self.processes.take_start_request(key);
        if !self.processes[key].up {
            return;
        }
        let killed = || match ending {
            Ending::Crashed(failure) => {
                format!("its process crashed in another call ({failure}): {}", message.as_deref().unwrap_or_default())
            }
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
            self.outbox.emit(Event::ProcessEnded { process: process.label.to_string(), ending, message });
        }
        self.wake(key);
    }

    pub(super) fn end_processes(&mut self, package: PackageKey) {
        for process in self.processes.of_package(package) {
            self.end_process(process, Ending::Killed, None);
        }
    }

    /// Forgets a process that has ended and has nothing queued.
    pub(super) fn remove_process(&mut self, key: ProcessKey) {
        self.processes.remove(key);
        self.queues.remove_mailbox(key);
    }

    #[inline]
    fn is_idle(&self, key: ProcessKey) -> bool {
        self.processes[key].is_at_rest() && self.queues.mailbox(key).is_empty()
    }

    pub(in crate::dispatch) fn note_if_idle(&mut self, key: ProcessKey) {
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

    #[inline]
    pub(super) fn evict(&mut self) {
        while self.processes.count_up() > self.catalog.shared_caps().processes {
            let idlest = self.processes.least_needed(|key, process| self.is_idle(key) && !self.is_persistent(process));
            let Some(key) = idlest else { return };
            self.end_process(key, Ending::Evicted, None);
        }
    }
}
