//! What a receiver may do about its deliveries and its log.

use std::time::Duration;

use crate::catalog::{ProcessName, ReceiverEntry, Sender};
use crate::dispatch::process::{Doing, Finish};
use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{Dispatcher, Instance, ProcessKey};
use crate::intent::BroadcastResult;
use crate::report::{LogLine, Refusal, State, refuse_if};

impl Dispatcher {
    #[inline]
    pub(crate) fn is_live(&self, caller: Instance) -> bool {
        self.processes.live(caller).is_ok()
    }

    pub(crate) fn caller(&self, caller: Instance) -> Result<Sender, Refusal> {
        self.processes.live(caller).map(|process| self.catalog.sender(process.package, process.user))
    }

    pub(crate) fn caller_holds(&self, caller: Instance, permission: &str) -> bool {
        self.processes.live(caller).is_ok_and(|process| self.catalog.may_use(process.package, permission))
    }

    /// The caller's running or async delivery with this id.
    pub(super) fn open_delivery(&self, caller: Instance, id: u64) -> Result<DeliveryRef, Refusal> {
        self.processes.live(caller)?.open_delivery(id).ok_or(Refusal::Finished)
    }

    /// The broadcast's number here, and its id on the machine that it came from.
    pub(crate) fn broadcast_id(&self, caller: Instance, id: u64) -> Option<(u64, Option<&str>)> {
        let flight = &self.queues[self.open_delivery(caller, id).ok()?.flight];
        Some((flight.id, flight.remote_id.as_deref()))
    }

    /// The receiver of an open delivery, and its name in a report.
    pub(crate) fn addressee(&self, caller: Instance, id: u64) -> Option<(&ReceiverEntry, &str)> {
        let delivery = self.open_delivery(caller, id).ok()?;
        Some((self.catalog.receiver(self.queues[delivery].receiver)?, self.queues.record(delivery).receiver()))
    }

    pub(crate) fn result(&self, caller: Instance, id: u64) -> BroadcastResult {
        let delivery = self.open_delivery(caller, id).ok();
        delivery.and_then(|delivery| self.queues.result(delivery.flight)).cloned().unwrap_or_default()
    }

    /// The result as this delivery found it, without its own edits.
    pub(crate) fn unedited_result(&self, caller: Instance, id: u64) -> Option<&BroadcastResult> {
        self.queues.unedited_result(self.open_delivery(caller, id).ok()?.flight)
    }

    /// The name that its manifest gives the caller's process, and its number in a pool.
    pub(crate) fn process_identity(&self, caller: Instance) -> (Option<&str>, u32) {
        let Ok(process) = self.processes.live(caller) else { return (None, 0) };
        match &process.name {
            ProcessName::Main => (None, 0),
            ProcessName::Pool { receiver, member } => (Some(receiver), member.unwrap_or(0)),
            ProcessName::Named(name) => (Some(name), 0),
        }
    }

    pub(crate) fn set_result(&mut self, caller: Instance, id: u64, result: BroadcastResult) -> Result<(), Refusal> {
        let flight = self.open_delivery(caller, id)?.flight;
        let editor = self.processes[caller.process].package;
        refuse_if(!result.measure().fits(self.catalog[editor].caps.intent_size), Refusal::TooLarge)?;
        let growth = self.queues.growth(flight, &result);
        refuse_if(growth > 0 && editor != self.catalog.host() && !self.has_room_for(editor, growth), Refusal::Quota)?;
        self.queues.edit_result(flight, editor, result, growth);
        Ok(())
    }

    pub(crate) fn abort(&mut self, caller: Instance, id: u64) {
        if let Ok(delivery) = self.open_delivery(caller, id) {
            self.queues.ask_to_abort(delivery.flight);
        }
    }

    /// The running delivery will stay open when its call returns.
    pub(crate) fn go_async(&mut self, caller: Instance, id: u64) -> Result<(), Refusal> {
        self.open_delivery(caller, id)?;
        let most = self.catalog[self.processes[caller.process].package].caps.async_deliveries;
        self.processes.go_async(caller.process, id, most)
    }

    /// The rest of the running call is on behalf of this async delivery.
    pub(crate) fn resume(&mut self, caller: Instance, id: u64) {
        let key = caller.process;
        let Some(doing) = self.processes.live(caller).ok().and_then(|it| Some(it.call.as_ref()?.doing)) else { return };
        let served = self.processes[key].resumed().map(|(_, delivery)| delivery).or(self.delivery_of(doing));
        let logs = self.processes.resume(caller, id);
        self.file_logs(key, served, logs);
        // What it sends is caused by that delivery, and whoever follows the cascade must see it.
        if let (Doing::Timer, Some((_, delivery))) = (doing, self.processes[key].resumed()) {
            let cause = self.queues[delivery.flight].cause;
            self.queues.hold_cascade(cause);
            if let Some(left) = self.processes.replace_cause(caller, cause) {
                self.release_cascade(left);
            }
        }
    }

    pub(crate) fn finish(&mut self, caller: Instance, id: u64) {
        self.expire_overdue();
        if self.open_delivery(caller, id).is_ok() {
            self.finish_open(caller.process, id);
            self.settle();
        }
    }

    pub(super) fn finish_open(&mut self, key: ProcessKey, id: u64) {
        match self.processes.finish(key, id, self.clock.now()) {
            Finish::WithItsCall => {}
            Finish::TooLate => self.miss_async_deadline(key, id),
            Finish::Now(delivery, logs) => {
                self.file_logs(key, Some(delivery), logs);
                self.end_delivery(delivery, State::Delivered);
                self.queues.look_for_idleness(key);
            }
        }
    }

    /// Finishes an async delivery after a time, without a call. This is how a stand-in goes async.
    pub(crate) fn finish_after(&mut self, caller: Instance, id: u64, delay: Duration) {
        if self.is_live(caller) {
            self.processes.finish_at(caller.process, id, self.clock.after(delay));
        }
    }

    /// The sandbox has already escaped the line, and keeps each call within `log-size`.
    pub(crate) fn log(&mut self, caller: Instance, line: LogLine) {
        self.processes.log(caller, line);
    }
}
