//! The dispatcher's interface for a running receiver.

use std::task::{Poll, Waker};
use std::time::Duration;

use crate::catalog::{Catalog, Limit, ProcessName, ReceiverEntry, RegisterRequest};
use crate::dispatch::process::CallKind;
use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{Dispatcher, FuelLimit, Instance, Registrant, Resource, Share};
use crate::intent::{Broadcast, BroadcastResult, Filter, Intent, TraceContext};
use crate::report::{LogLine, Refusal, Rejection};
use crate::text::units::Size;

const MIN_TIMER_DELAY: Duration = Duration::from_millis(1);

/// The dispatcher as one instance sees it. Once that instance has ended, its requests are refused or ignored.
///
/// Where a method takes an `id`, it is the id of one of the instance's running or async deliveries.
pub(crate) struct GuestView<'a> {
    dispatcher: &'a mut Dispatcher,
    caller: Instance,
}

impl Dispatcher {
    pub(crate) fn guest(&mut self, caller: Instance) -> GuestView<'_> {
        GuestView { dispatcher: self, caller }
    }
}

/// The instance itself.
impl GuestView<'_> {
    pub(crate) fn catalog(&self) -> &Catalog {
        &self.dispatcher.catalog
    }

    /// Whether the instance is still alive. A terminated instance keeps running until it next yields, and must not
    /// access anything in the meantime.
    pub(crate) fn is_live(&self) -> bool {
        self.dispatcher.is_live(self.caller)
    }

    pub(crate) fn holds(&self, permission: &str) -> bool {
        let process = self.dispatcher.processes.live(self.caller);
        process.is_ok_and(|process| self.catalog().may_use(process.package, permission))
    }

    /// Returns the process's name in the manifest, and its number in its pool.
    pub(crate) fn process_identity(&self) -> (Option<&str>, u32) {
        match self.dispatcher.processes.live(self.caller).map(|process| &process.name) {
            Ok(ProcessName::Pool { receiver, member }) => (Some(receiver), member.unwrap_or(0)),
            Ok(ProcessName::Named(name)) => (Some(name), 0),
            Ok(ProcessName::Main) | Err(_) => (None, 0),
        }
    }

    /// Returns the time until the deadline of the running call, or zero if there is no such call.
    pub(crate) fn time_left(&self) -> Duration {
        let call = self.dispatcher.processes.live(self.caller).ok().and_then(|process| process.call.as_ref());
        call.map_or(Duration::ZERO, |call| call.time_left(self.dispatcher.now()))
    }

    /// Requests that the instance's memory grow to `bytes` in total. Returns `Pending` while the call waits for
    /// capacity.
    ///
    /// If the request is refused, the error is the value of the `total-memory` limit.
    pub(crate) fn resize_memory(&mut self, bytes: u64, waker: &Waker) -> Poll<Result<(), Size>> {
        self.dispatcher.resize_memory(self.caller, bytes, waker)
    }

    /// Records that the running call is about to change something outside its process, so that it is never repeated.
    pub(crate) fn note_effect(&mut self) {
        self.dispatcher.processes.note_effect(self.caller);
    }

    /// Records that the host keeps the running call waiting for a resource, until [`Self::end_wait`] is called.
    pub(crate) fn begin_wait(&mut self, resource: Resource) {
        let dispatcher = &mut *self.dispatcher;
        let Some(call) = dispatcher.processes.live(self.caller).ok().and_then(|it| it.call.as_ref()) else { return };
        let is_fan_out = dispatcher.delivery_of(call.kind).is_some_and(|it| dispatcher.queues[it.flight].is_fan_out());
        dispatcher.processes.begin_wait(self.caller.process, resource, is_fan_out, dispatcher.clock.now());
    }

    pub(crate) fn end_wait(&mut self) {
        if self.is_live() {
            self.dispatcher.processes.end_wait(self.caller.process, self.dispatcher.clock.now());
        }
    }

    /// Records that the host has kept the running call waiting for `length`.
    pub(crate) fn note_delay(&mut self, length: Duration) {
        if self.is_live() {
            self.dispatcher.processes.note_delay(self.caller.process, length);
        }
    }

    pub(crate) fn note_processor_time(&mut self, time: Duration) {
        if self.is_live() {
            self.dispatcher.processes.note_processor_time(self.caller.process, time);
        }
    }

    /// Counts fuel that the running call has used since it last reported any.
    pub(crate) fn use_fuel(&mut self, share: Share, fuel: u64) {
        self.dispatcher.use_fuel(self.caller, share.package, fuel);
    }

    /// Returns the trace context for the running call's requests.
    pub(crate) fn trace_context(&self) -> Option<TraceContext> {
        self.dispatcher.trace_of_call(self.caller)
    }

    /// Adds a line to the running call's log. The sandbox has already escaped the line, and keeps each call within
    /// `log-size`.
    pub(crate) fn log(&mut self, line: LogLine) {
        self.dispatcher.processes.log(self.caller, line);
    }

    pub(crate) fn set_timer(&mut self, delay: Duration) -> Result<u64, Rejection> {
        let process = self.dispatcher.processes.live(self.caller)?;
        let is_full = process.count_timers() >= self.catalog()[process.package].limits.timers;
        self.dispatcher.catalog.check_limit(is_full, process.package, Limit::Timers, Refusal::Quota)?;
        let Dispatcher { processes, clock, .. } = self.dispatcher;
        Ok(processes.set_timer(self.caller.process, clock.after(delay.max(MIN_TIMER_DELAY))))
    }

    pub(crate) fn cancel_timer(&mut self, timer: u64) {
        if self.is_live() && self.dispatcher.processes.remove_timer(self.caller.process, timer) {
            self.dispatcher.queues.withdraw_timer(self.caller.process, timer);
        }
    }
}

/// The instance's deliveries.
impl GuestView<'_> {
    fn delivery(&self, id: u64) -> Result<DeliveryRef, Refusal> {
        self.dispatcher.open_delivery(self.caller, id)
    }

    /// Returns an id for the delivery's broadcast that is the same on every node.
    pub(crate) fn broadcast_id(&self, id: u64) -> Option<String> {
        let flight = &self.dispatcher.queues[self.delivery(id).ok()?.flight];
        let local = || format!("{}-{}", self.dispatcher.run_id, flight.id);
        Some(flight.remote_id.as_deref().map_or_else(local, String::from))
    }

    pub(crate) fn delivery_trace_context(&self, id: u64) -> Option<TraceContext> {
        self.dispatcher.trace_of_delivery(self.delivery(id).ok()?)
    }

    /// Returns the delivery's receiver, and that receiver's name in the report.
    pub(crate) fn addressee(&self, id: u64) -> Option<(&ReceiverEntry, &str)> {
        let delivery = self.delivery(id).ok()?;
        let queues = &self.dispatcher.queues;
        Some((self.catalog().receiver(queues[delivery].receiver)?, queues.record(delivery).receiver()))
    }

    pub(crate) fn result(&self, id: u64) -> BroadcastResult {
        let delivery = self.delivery(id).ok();
        delivery.and_then(|delivery| self.dispatcher.queues.result(delivery.flight)).cloned().unwrap_or_default()
    }

    /// Returns the result without this delivery's own edits.
    pub(crate) fn unedited_result(&self, id: u64) -> Option<&BroadcastResult> {
        self.dispatcher.queues.unedited_result(self.delivery(id).ok()?.flight)
    }

    pub(crate) fn set_result(&mut self, id: u64, result: BroadcastResult) -> Result<(), Rejection> {
        let flight = self.delivery(id)?.flight;
        let dispatcher = &mut *self.dispatcher;
        let editor = dispatcher.processes[self.caller.process].package;
        let measure = result.measure();
        if !measure.fits(dispatcher.catalog[editor].limits.intent_size) {
            let limit = if measure.too_deep { Limit::ResultDepth } else { Limit::ResultSize };
            return Err(dispatcher.catalog.refuse_at(editor, limit, Refusal::TooLarge));
        }
        let growth = dispatcher.queues.growth(flight, &result);
        let is_counted = growth > 0 && editor != dispatcher.catalog.host();
        dispatcher.catalog.check_limit(
            is_counted && !dispatcher.fits_held_size(editor, growth),
            editor,
            Limit::HeldSize,
            Refusal::Quota,
        )?;
        dispatcher.queues.edit_result(flight, editor, result, growth);
        Ok(())
    }

    pub(crate) fn abort(&mut self, id: u64) {
        if let Ok(delivery) = self.delivery(id) {
            self.dispatcher.queues.request_abort(delivery.flight);
        }
    }

    /// Keeps the running delivery open when its call returns.
    pub(crate) fn go_async(&mut self, id: u64) -> Result<(), Rejection> {
        self.delivery(id)?;
        let dispatcher = &mut *self.dispatcher;
        let package = dispatcher.processes[self.caller.process].package;
        let limit = dispatcher.catalog[package].limits.async_deliveries;
        let went_async = dispatcher.processes.go_async(self.caller.process, id, limit);
        dispatcher.catalog.check_limit(!went_async, package, Limit::AsyncDeliveries, Refusal::Quota)
    }

    /// Attributes the rest of the running call to this async delivery. Returns the call's fuel limit if that changes.
    pub(crate) fn resume(&mut self, id: u64) -> Option<FuelLimit> {
        let dispatcher = &mut *self.dispatcher;
        let key = self.caller.process;
        let process = dispatcher.processes.live(self.caller).ok()?;
        let kind = process.call.as_ref()?.kind;
        let served = process.resumed().map(|(_, delivery)| delivery).or(dispatcher.delivery_of(kind));
        let logs = dispatcher.processes.resume(self.caller, id);
        dispatcher.record_logs(key, served, logs);
        // A timer's sends now belong to that delivery's cascade, so a sender that follows the cascade sees them.
        if let (CallKind::Timer, Some((_, delivery))) = (kind, dispatcher.processes[key].resumed()) {
            let cause = dispatcher.queues[delivery.flight].cause;
            dispatcher.queues.hold_cascade(cause);
            if let Some(previous) = dispatcher.processes.replace_cause(self.caller, cause) {
                dispatcher.release_cascade(previous);
            }
        }
        dispatcher.switch_fuel_limit(key)
    }

    pub(crate) fn finish(&mut self, id: u64) {
        self.note_effect();
        self.dispatcher.expire_overdue();
        if self.delivery(id).is_ok() {
            self.dispatcher.finish_open(self.caller.process, id);
            self.dispatcher.settle();
        }
    }

    /// Finishes an async delivery after a delay, without a call. This is how a stand-in goes async.
    pub(crate) fn finish_after(&mut self, id: u64, delay: Duration) {
        if self.is_live() {
            let due = self.dispatcher.clock.after(delay);
            self.dispatcher.processes.finish_at(self.caller.process, id, due);
        }
    }
}

/// The instance's own broadcasts and registrations.
impl GuestView<'_> {
    /// Sends a broadcast. Returns the number that will identify the result of an ordered broadcast, or 0 for an
    /// unordered one.
    pub(crate) fn send(&mut self, broadcast: Broadcast) -> Result<u64, Rejection> {
        self.note_effect();
        self.dispatcher.send_from(self.caller, broadcast)
    }

    /// Registers a receiver. Returns the first sticky broadcast that will be replayed to it.
    pub(crate) fn register(&mut self, request: RegisterRequest) -> Result<Option<Intent>, Rejection> {
        self.note_effect();
        Ok(self.dispatcher.register(Registrant::Process(self.caller), request)?.sticky)
    }

    pub(crate) fn unregister(&mut self, name: &str) -> Result<(), Refusal> {
        self.note_effect();
        self.dispatcher.unregister(Registrant::Process(self.caller), name).map(drop)
    }

    pub(crate) fn peek(&self, filter: &Filter) -> Result<Option<Intent>, Refusal> {
        self.dispatcher.peek(&self.dispatcher.caller(self.caller)?, filter)
    }

    pub(crate) fn remove_sticky(&mut self, identity: Broadcast) -> Result<(), Refusal> {
        self.note_effect();
        self.dispatcher.remove_sticky(self.dispatcher.caller(self.caller)?, identity)
    }
}
