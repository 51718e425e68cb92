//! What a receiver may do about its deliveries, timers and log.

use std::time::Duration;

use super::admit::refuse_if;
use super::alarms::Alarm;
use super::flight::{Chain, DeliveryRef};
use super::mailbox::Task;
use super::process::{Doing, Process, Running};
use super::{Dispatcher, Due, Event, Instance, LogLine, ProcessKey, Refusal, State};
use crate::intent::BroadcastResult;

const SHORTEST_TIMER: Duration = Duration::from_millis(1);

impl Dispatcher {
    #[inline]
    pub(super) fn live(&self, caller: Instance) -> Result<&Process, Refusal> {
        let process = self.processes.get(caller.process);
        process.filter(|process| process.up && process.generation == caller.generation).ok_or(Refusal::Finished)
    }

    pub(super) fn live_mut(&mut self, caller: Instance) -> Result<&mut Process, Refusal> {
        self.live(caller)?;
        Ok(&mut self.processes[caller.process])
    }

    pub(crate) fn running_main(&self, package: super::PackageKey, user: u32) -> Option<Instance> {
        let main = self.packages[package].processes.get(&(None, user))?;
        Some(self.instance_of(*main)).filter(|instance| self.is_live(*instance))
    }

    pub(crate) fn is_live(&self, caller: Instance) -> bool {
        self.live(caller).is_ok()
    }

    pub(crate) fn caller_holds(&self, caller: Instance, permission: &str) -> bool {
        self.live(caller).is_ok_and(|process| {
            self.holds(process.package, permission).is_ok()
                && !self.packages[process.package].principal.op_is_denied(permission)
        })
    }

    /// The caller's running or async delivery with this id.
    pub(super) fn open_delivery(&self, caller: Instance, id: u64) -> Result<DeliveryRef, Refusal> {
        let process = self.live(caller)?;
        match process.running {
            Some(Running { doing: Doing::Deliver(delivery, running), sealed: false, .. }) if running == id => {
                Ok(delivery)
            }
            _ => process.parked.get(&id).map(|parked| parked.delivery).ok_or(Refusal::Finished),
        }
    }

    fn chain_of(&mut self, caller: Instance, id: u64) -> Result<Option<&mut Chain>, Refusal> {
        let delivery = self.open_delivery(caller, id)?;
        Ok(self.flights[delivery.flight].chain.as_deref_mut())
    }

    /// The broadcast's number here, and its id on the machine that it came from.
    pub(crate) fn broadcast_id(&self, caller: Instance, id: u64) -> Option<(u64, Option<&str>)> {
        let flight = &self.flights[self.open_delivery(caller, id).ok()?.flight];
        Some((flight.id, flight.remote_id.as_deref()))
    }

    /// The receiver of an open delivery, and its name in a report.
    pub(crate) fn addressee(&self, caller: Instance, id: u64) -> Option<(&super::Receiver, &str)> {
        let DeliveryRef { flight, index } = self.open_delivery(caller, id).ok()?;
        let flight = &self.flights[flight];
        Some((self.receivers.get(flight.slots[index].receiver)?, flight.records[index].receiver()))
    }

    pub(crate) fn result(&mut self, caller: Instance, id: u64) -> BroadcastResult {
        let chain = self.chain_of(caller, id).ok().flatten();
        chain.map(|chain| chain.draft.as_ref().unwrap_or(&chain.result).clone()).unwrap_or_default()
    }

    pub(crate) fn set_result(&mut self, caller: Instance, id: u64, result: BroadcastResult) -> Result<(), Refusal> {
        let delivery = self.open_delivery(caller, id)?;
        let key = self.processes[caller.process].package;
        let editor = &mut self.packages[key];
        refuse_if(result.size() as u64 > editor.caps.intent_size, Refusal::TooLarge)?;
        let Some(chain) = &mut self.flights[delivery.flight].chain else { return Ok(()) };
        let growth = (result.weight() as u64).saturating_sub(chain.peak_weight);
        if growth > 0 {
            refuse_if(key != self.host && !editor.has_room_for(growth), Refusal::Quota)?;
            editor.usage.held_bytes += growth;
            chain.peak_weight += growth;
            match chain.charges.last_mut() {
                Some((package, bytes)) if *package == key => *bytes += growth,
                _ => chain.charges.push((key, growth)),
            }
        }
        chain.draft = Some(BroadcastResult { aborted: false, cancelled: false, ..result });
        Ok(())
    }

    pub(crate) fn abort(&mut self, caller: Instance, id: u64) {
        if let Ok(Some(chain)) = self.chain_of(caller, id) {
            chain.abort = true;
        }
    }

    /// The running delivery will stay open when its call returns.
    pub(crate) fn go_async(&mut self, caller: Instance, id: u64) -> Result<(), Refusal> {
        self.open_delivery(caller, id)?;
        let process = &mut self.processes[caller.process];
        if let Some(running) = process.running.as_mut().filter(|_| !process.parked.contains_key(&id)) {
            refuse_if(process.parked.len() >= self.packages[process.package].caps.async_deliveries, Refusal::Quota)?;
            running.went_async = true;
        }
        Ok(())
    }

    pub(crate) fn finish(&mut self, caller: Instance, id: u64) {
        if self.open_delivery(caller, id).is_ok() {
            self.finish_open(caller.process, id);
            self.settle();
        }
    }

    pub(super) fn finish_open(&mut self, key: ProcessKey, id: u64) {
        let process = &mut self.processes[key];
        match process.parked.get(&id) {
            None => process.running.iter_mut().for_each(|running| running.sealed = true),
            Some(parked) if self.now >= parked.deadline.0 => self.miss_async_deadline(key, id),
            Some(_) => {
                // What a timer or a callback logged on its way here belongs to the delivery that it finishes.
                let helper =
                    process.running.as_mut().filter(|running| matches!(running.doing, Doing::Timer | Doing::Result(_)));
                let logs = helper.map(|running| std::mem::take(&mut running.logs)).unwrap_or_default();
                let Some(delivery) = self.unpark(key, id) else { return };
                self.file_logs(key, Some(delivery), logs);
                self.end_delivery(delivery, State::Delivered);
                self.due.push_back(Due::Idle(key));
            }
        }
    }

    pub(super) fn unpark(&mut self, key: ProcessKey, id: u64) -> Option<DeliveryRef> {
        let parked = self.processes[key].parked.remove(&id)?;
        for alarm in parked.finish.iter().chain([&parked.deadline]) {
            self.alarms.remove(alarm);
        }
        Some(parked.delivery)
    }

    /// Finishes an async delivery after a time, without a call. This is how a stand-in goes async.
    pub(crate) fn finish_after(&mut self, caller: Instance, id: u64, delay: Duration) {
        let alarm = self.alarm_key(delay);
        if let Some(parked) = self.live_mut(caller).ok().and_then(|process| process.parked.get_mut(&id)) {
            parked.finish = Some(alarm);
            self.alarms.insert(alarm, Alarm::Finish(caller.process, id));
        }
    }

    pub(crate) fn set_timer(&mut self, caller: Instance, delay: Duration) -> Result<u64, Refusal> {
        let process = self.live(caller)?;
        refuse_if(process.timers.len() >= self.packages[process.package].caps.timers, Refusal::Quota)?;
        let alarm = self.alarm_key(delay.max(SHORTEST_TIMER));
        let process = &mut self.processes[caller.process];
        let timer = process.next_id();
        process.timers.insert(timer, Some(alarm));
        self.alarms.insert(alarm, Alarm::Timer(caller.process, timer));
        Ok(timer)
    }

    pub(crate) fn cancel_timer(&mut self, caller: Instance, timer: u64) {
        let Ok(process) = self.live_mut(caller) else { return };
        match process.timers.remove(&timer) {
            Some(Some(alarm)) => drop(self.alarms.remove(&alarm)),
            Some(None) => {
                let fired =
                    process.mailbox.items().find(|item| matches!(item.task, Task::Timer(other) if other == timer));
                fired.into_iter().for_each(|item| process.mailbox.remove(item.lane, item.turn));
            }
            None => {}
        }
    }

    /// The sandbox has already escaped the line, and keeps each call within `log-size`.
    pub(crate) fn log(&mut self, caller: Instance, line: LogLine) {
        if let Some(running) = self.live_mut(caller).ok().and_then(|process| process.running.as_mut()) {
            running.logs.push(line);
        }
    }

    pub(super) fn file_logs(&mut self, key: ProcessKey, reader: Option<DeliveryRef>, logs: Vec<LogLine>) {
        let Some(delivery) = reader else {
            let process = self.processes[key].label.clone();
            return logs.into_iter().for_each(|line| self.emit(Event::Log { process: process.to_string(), line }));
        };
        let package = &mut self.packages[self.processes[key].package];
        for line in logs {
            let notes = self.flights[delivery.flight].records[delivery.index].notes.get_or_insert_default();
            let weight = line.weight();
            if notes.log_bytes + weight > package.caps.log_size
                || package.usage.log_bytes + weight > package.caps.held_size
            {
                let notice = Some(LogLine::cut_notice()).filter(|notice| notes.logs.last() != Some(notice));
                return notes.logs.extend(notice);
            }
            notes.log_bytes += weight;
            package.usage.log_bytes += weight;
            notes.logs.push(line);
        }
    }
}
