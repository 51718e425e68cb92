//! The process table: starts, ends, crashes, quarantine and eviction.

use std::sync::Arc;

use super::admit::refuse_if;
use super::alarms::Alarm;
use super::flight::DeliveryRef;
use super::mailbox::Task;
use super::package::Kind;
use super::process::{Doing, Process};
use super::{
    Command, Dispatcher, Due, Ending, Event, Failure, Fault, Instance, PackageKey, ProcessKey, ReceiverKey, Refusal,
};
use crate::text::units::Span;

impl Dispatcher {
    pub(super) fn instance_of(&self, process: ProcessKey) -> Instance {
        Instance { process, generation: self.processes[process].generation }
    }

    pub(super) fn process_of(&mut self, key: ReceiverKey, user: u32) -> ProcessKey {
        let receiver = &self.receivers[key];
        let declared = match &receiver.kind {
            Kind::Registered(registration) => return registration.process,
            Kind::Declared(declared) => declared,
        };
        if self.processes.get(declared.last_process).is_some_and(|process| process.user == user) {
            return declared.last_process;
        }
        let process = self.process_named(receiver.package, declared.process.clone(), user);
        if let Kind::Declared(declared) = &mut self.receivers[key].kind {
            declared.last_process = process;
        }
        process
    }

    pub(super) fn process_named(&mut self, key: PackageKey, name: Option<Arc<str>>, user: u32) -> ProcessKey {
        let package = &mut self.packages[key];
        let package_name = &package.principal.name;
        *package.processes.entry((name, user)).or_insert_with_key(|(name, _)| {
            let name_part = name.as_ref().map(|name| format!(":{name}")).unwrap_or_default();
            let user_part = if user == 0 { String::new() } else { format!("@{user}") };
            let label = format!("{package_name}{name_part}{user_part}").into();
            self.processes.insert(Process { package: key, label, user, is_main: name.is_none(), ..Process::default() })
        })
    }

    /// Asks for a start of the package's main process, which is not running.
    pub(crate) fn start_main(&mut self, package: PackageKey, user: u32) -> Result<ProcessKey, Refusal> {
        refuse_if(!self.users.contains(&user), Refusal::UserStopped)?;
        let key = self.process_named(package, None, user);
        refuse_if(self.processes[key].quarantine.is_some(), Refusal::BadProcess)?;
        self.request_start(key);
        Ok(key)
    }

    /// Whether the process for this delivery is running, and whether it is in quarantine.
    pub(crate) fn process_status(&self, listed: super::Listed) -> (bool, bool) {
        let receiver = &self.receivers[listed.receiver];
        let key = match &receiver.kind {
            Kind::Registered(registration) => Some(&registration.process),
            Kind::Declared(declared) => {
                self.packages[receiver.package].processes.get(&(declared.process.clone(), listed.user))
            }
        };
        key.map_or((false, false), |key| (self.processes[*key].up, self.processes[*key].quarantine.is_some()))
    }

    fn request_start(&mut self, key: ProcessKey) {
        self.processes[key].wants_start = Some(self.next_sequence());
        self.wake(key);
    }

    fn is_persistent(&self, process: &Process) -> bool {
        process.is_main && process.user == 0 && self.packages[process.package].principal.rules.persistent
    }

    pub(super) fn start_if_persistent(&mut self, package: PackageKey) {
        if self.packages[package].principal.rules.persistent && self.is_installed(package) {
            let main = self.process_named(package, None, 0);
            self.restart_if_persistent(main);
        }
    }

    pub(super) fn restart_if_persistent(&mut self, key: ProcessKey) {
        let process = &self.processes[key];
        if self.booted && !self.closing && !process.up && process.quarantine.is_none() && self.is_persistent(process) {
            self.request_start(key);
        }
    }

    #[cold]
    pub(super) fn miss_deadline(&mut self, key: ProcessKey) {
        let lane = match self.processes[key].running.as_ref().map(|running| running.doing) {
            Some(Doing::Deliver(DeliveryRef { flight, .. }, _) | Doing::Result(flight)) => self.flights[flight].lane,
            _ => crate::intent::Lane::Background,
        };
        let limit = Span(self.packages[self.processes[key].package].caps.budget(lane).deadline);
        self.crash_running(
            key,
            Fault::new(Failure::Deadline, format!("the call was still running at its deadline of {limit}")),
        );
    }

    pub(super) fn miss_async_deadline(&mut self, key: ProcessKey, id: u64) {
        let Some(delivery) = self.unpark(key, id) else { return };
        let limit =
            Span(self.packages[self.processes[key].package].caps.budget(self.flights[delivery.flight].lane).deadline);
        let fault =
            Fault::new(Failure::Deadline, format!("it went async, and had not finished at its deadline of {limit}"));
        self.crash(key, Some(delivery), fault);
    }

    #[cold]
    pub(super) fn crash_running(&mut self, key: ProcessKey, fault: Fault) {
        match self.take_running(key).map(|running| running.doing) {
            Some(Doing::Deliver(delivery, _)) => self.crash(key, Some(delivery), fault),
            Some(Doing::Start(delivery)) => {
                let culprit = delivery.filter(|delivery| self.is_queued(*delivery));
                self.crash(key, culprit, Fault { failure: Failure::Start, ..fault });
            }
            _ => self.crash(key, None, fault),
        }
    }

    fn crash(&mut self, key: ProcessKey, culprit: Option<DeliveryRef>, Fault { failure, message }: Fault) {
        culprit.into_iter().for_each(|delivery| self.fail(delivery, failure, message.clone()));
        self.end_process(key, Ending::Crashed(failure), Some(message));
        let (now, process) = (self.now, &mut self.processes[key]);
        let package = &self.packages[process.package];
        package.meter.iter().for_each(|meter| meter.crashed());
        if process.native {
            return self.due.push_back(Due::Idle(key));
        }
        process.crashes.retain(|at| now - *at < package.caps.crash_window);
        process.crashes.push_back(now);
        if process.crashes.len() < package.caps.crashes {
            return self.restart_if_persistent(key);
        }
        process.crashes.clear();
        let event = Event::Quarantined { process: process.label.to_string() };
        let over = self.alarm_key(package.caps.quarantine);
        self.alarms.insert(over, Alarm::QuarantineOver(key));
        self.processes[key].quarantine = Some(over);
        self.emit(event);
    }

    pub(super) fn lift_quarantine(&mut self, key: ProcessKey) {
        let process = &mut self.processes[key];
        process.crashes.clear();
        process.quarantine.take().and_then(|alarm| self.alarms.remove(&alarm));
    }

    /// Throws the instance away. Queued manifest deliveries stay, and start the next one.
    pub(super) fn end_process(&mut self, key: ProcessKey, ending: Ending, message: Option<String>) {
        self.processes[key].wants_start = None;
        if !self.processes[key].up {
            return;
        }
        let killed = || match ending {
            Ending::Crashed(failure) => {
                format!("its process crashed in another call ({failure}): {}", message.as_deref().unwrap_or_default())
            }
            _ => "its process was ended".to_owned(),
        };
        if let Some(Doing::Deliver(delivery, _)) = self.take_running(key).map(|running| running.doing) {
            self.fail(delivery, Failure::Killed, killed());
        }
        while let Some(delivery) = self.processes[key].parked.keys().next().copied().and_then(|id| self.unpark(key, id))
        {
            self.fail(delivery, Failure::Killed, killed());
        }
        let own_calls: Vec<_> =
            self.processes[key].mailbox.items().filter(|item| !matches!(item.task, Task::Deliver(_))).collect();
        for item in own_calls {
            self.processes[key].mailbox.remove(item.lane, item.turn);
            if let Task::Result(flight, _) = item.task {
                self.retire(flight);
            }
        }
        let passing =
            |receiver: &ReceiverKey| self.receivers[*receiver].registration().is_some_and(|known| !known.durable);
        let registrations: Vec<_> = self.processes[key].registrations.values().copied().filter(passing).collect();
        self.remove_registrations(&registrations);

        self.outbox.push_back(Command::Discard(self.instance_of(key)));
        let process = &mut self.processes[key];
        for alarm in std::mem::take(&mut process.timers).into_values().flatten().chain(process.idle_alarm.take()) {
            self.alarms.remove(&alarm);
        }
        process.generation += 1;
        if !process.native {
            process.up = false;
            self.running_processes -= 1;
            if self.observed || self.traced || matches!(ending, Ending::Crashed(_)) {
                let event = Event::ProcessEnded { process: process.label.to_string(), ending, message };
                self.emit(event);
            }
        }
        self.wake(key);
    }

    /// Forgets a process that has ended and has nothing queued.
    pub(super) fn remove_process(&mut self, key: ProcessKey) {
        self.lift_quarantine(key);
        self.processes.remove(key);
    }

    pub(super) fn note_if_idle(&mut self, key: ProcessKey) {
        match self.processes.get(key) {
            Some(process) if process.native => return self.retire_if_unregistered(key),
            Some(process) if process.is_idle() => {}
            _ => return,
        }
        self.processes[key].idle_since = (self.now, self.next_sequence());
        // One alarm serves a busy process for the whole `idle` time, which keeps timers off the fast path.
        if self.processes[key].idle_alarm.is_none() {
            self.set_idle_alarm(key);
        }
        self.evict();
    }

    fn set_idle_alarm(&mut self, key: ProcessKey) {
        let process = &mut self.processes[key];
        let (since, sequence) = process.idle_since;
        let alarm = (since.saturating_add(self.packages[process.package].caps.idle), sequence);
        process.idle_alarm = Some(alarm);
        self.alarms.insert(alarm, Alarm::Idle(key));
    }

    pub(super) fn end_if_long_idle(&mut self, key: ProcessKey) {
        let alarm = self.processes[key].idle_alarm.take();
        let process = &self.processes[key];
        if !process.is_idle()
            || !process.timers.is_empty()
            || self.has_own_registrations(process)
            || self.is_persistent(process)
        {
            return;
        }
        if alarm.is_some_and(|(_, sequence)| sequence == process.idle_since.1) {
            self.end_process(key, Ending::Idle, None);
        } else {
            self.set_idle_alarm(key);
        }
    }

    fn has_own_registrations(&self, process: &Process) -> bool {
        process
            .registrations
            .values()
            .any(|key| self.receivers[*key].registration().is_some_and(|known| !known.durable))
    }

    pub(super) fn evict(&mut self) {
        while self.running_processes > self.shared_caps.processes {
            let idle = self
                .processes
                .iter()
                .filter(|(_, process)| process.is_idle() && !process.native && !self.is_persistent(process));
            let Some((key, _)) =
                idle.min_by_key(|(_, process)| (self.has_own_registrations(process), process.idle_since))
            else {
                return;
            };
            self.end_process(key, Ending::Evicted, None);
        }
    }
}
