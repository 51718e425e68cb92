//! A process's running call, and its async deliveries.

use std::collections::btree_map::Entry;
use std::time::Duration;

use super::entry::AsyncDelivery;
use super::{Alarm, CallKind, Instance, OpenCall, ProcessKey, Processes};
use crate::dispatch::queue::{Cause, DeliveryRef};
use crate::dispatch::{AlarmKey, Time};
use crate::intent::Lane;
use crate::report::LogLine;

/// The outcome of a request to finish a delivery.
pub(crate) enum Finish {
    /// The delivery's call is still running, and the delivery ends when that call returns.
    WithItsCall,
    /// The delivery's deadline has passed.
    TooLate,
    /// The delivery ends now. The log lines are from the call that finished it, such as a timer or a result callback.
    Now(DeliveryRef, Vec<LogLine>),
}

impl Processes {
    /// Returns a new id for a delivery, a timer or a result callback.
    #[inline]
    pub(crate) fn next_id(&mut self, key: ProcessKey) -> u64 {
        let process = &mut self.table[key];
        process.last_id += 1;
        process.last_id
    }

    #[inline]
    pub(crate) fn open_call(
        &mut self,
        key: ProcessKey,
        kind: CallKind,
        cause: Option<Cause>,
        lane: Lane,
        deadline: AlarmKey,
    ) {
        // A process never waits for a resource between calls, so the time argument does not matter.
        let delay_at_start = self.delay_clock(key, Time::ZERO);
        let process = &mut self.table[key];
        process.is_unused = matches!(kind, CallKind::Start(_));
        process.call = Some(OpenCall {
            kind,
            cause,
            deadline,
            has_deadline_alarm: false,
            went_async: false,
            finished_early: false,
            resumed: None,
            continues: None,
            has_foreground_fuel: lane.is_foreground(),
            fuel_used: [0; 2],
            logs: Vec::new(),
            refused_memory: None,
            has_effects: false,
            processor_time: Duration::ZERO,
            growth: None,
            delay_at_start,
            then_finish: Vec::new(),
        });
        self.open_calls += 1;
    }

    #[inline]
    pub(crate) fn close_call(&mut self, key: ProcessKey, now: Time) -> Option<OpenCall> {
        self.stop_growing(key, now);
        self.end_wait(key, now);
        let call = self.table[key].call.take()?;
        self.open_calls -= 1;
        if call.has_deadline_alarm {
            self.alarms.remove(call.deadline);
        }
        Some(call)
    }

    fn call_of(&mut self, caller: Instance) -> Option<&mut OpenCall> {
        self.live(caller).ok()?;
        self.table[caller.process].call.as_mut()
    }

    /// Sets the alarm for the deadline of the caller's call. Returns false if the caller has no call.
    pub(crate) fn watch(&mut self, caller: Instance) -> bool {
        let Some(call) = self.call_of(caller) else { return false };
        call.has_deadline_alarm = true;
        let deadline = call.deadline;
        self.alarms.insert(deadline, Alarm::Deadline(caller.process));
        true
    }

    pub(crate) fn log(&mut self, caller: Instance, line: LogLine) {
        if let Some(call) = self.call_of(caller) {
            call.logs.push(line);
        }
    }

    /// Discards the log lines of the running call. Returns `None` if the process has no call.
    pub(crate) fn discard_logs(&mut self, key: ProcessKey) -> Option<()> {
        self.table[key].call.as_mut().map(|call| call.logs.clear())
    }

    pub(crate) fn note_effect(&mut self, caller: Instance) {
        if let Some(call) = self.call_of(caller) {
            call.has_effects = true;
        }
    }

    pub(crate) fn note_refused_memory(&mut self, key: ProcessKey, bytes: u64) {
        if let Some(call) = &mut self.table[key].call {
            call.refused_memory = Some(bytes);
        }
    }

    /// Attributes the rest of the running call to the async delivery `id`. Returns the lines that the call has logged
    /// so far.
    pub(crate) fn resume(&mut self, caller: Instance, id: u64) -> Vec<LogLine> {
        let Some(call) = self.call_of(caller) else { return Vec::new() };
        call.resumed = Some(id);
        std::mem::take(&mut call.logs)
    }

    pub(crate) fn set_continues(&mut self, caller: Instance, id: Option<u64>) {
        if let Some(call) = self.call_of(caller) {
            call.continues = id;
        }
    }

    /// Counts fuel against the running call's current limit. Returns the delivery that the call serves.
    #[inline]
    pub(crate) fn use_fuel(&mut self, caller: Instance, fuel: u64) -> Option<DeliveryRef> {
        let call = self.call_of(caller)?;
        let used = &mut call.fuel_used[usize::from(call.has_foreground_fuel)];
        *used = used.saturating_add(fuel);
        self.table[caller.process].served().map(|(_, delivery)| delivery)
    }

    /// Puts the running call under the fuel limit of `lane`. If that is a change, returns the fuel that the call has
    /// already used under that limit.
    pub(crate) fn switch_fuel_lane(&mut self, key: ProcessKey, lane: Lane) -> Option<u64> {
        let call = self.table[key].call.as_mut().filter(|call| call.has_foreground_fuel != lane.is_foreground())?;
        call.has_foreground_fuel = lane.is_foreground();
        Some(call.fuel_used[usize::from(call.has_foreground_fuel)])
    }

    /// Moves a timer's call into another cascade. Returns the call's previous cause.
    pub(crate) fn replace_cause(&mut self, caller: Instance, cause: Cause) -> Option<Cause> {
        self.call_of(caller)?.cause.replace(cause)
    }

    /// Marks an open delivery to stay open after its call returns. Returns false if the process already has
    /// `limit` async deliveries.
    pub(crate) fn go_async(&mut self, key: ProcessKey, id: u64, limit: usize) -> bool {
        let process = &mut self.table[key];
        if let Some(call) = &mut process.call
            && !process.async_deliveries.contains_key(&id)
        {
            if process.async_deliveries.len() >= limit {
                return false;
            }
            call.went_async = true;
        }
        true
    }

    /// Keeps the delivery of a closed call open as an async delivery, under that call's deadline.
    pub(crate) fn add_async(&mut self, key: ProcessKey, id: u64, delivery: DeliveryRef, call: &OpenCall, now: Time) {
        let OpenCall { deadline, delay_at_start, .. } = *call;
        let downstream_wait_time = self.downstream_wait_time(now);
        self.table[key]
            .async_deliveries
            .insert(id, AsyncDelivery { delivery, deadline, delay_at_start, downstream_wait_time, finish: None });
        self.alarms.insert(call.deadline, Alarm::AsyncDeadline(key, id));
    }

    pub(crate) fn remove_async(&mut self, key: ProcessKey, id: u64) -> Option<DeliveryRef> {
        let entry = self.table[key].async_deliveries.remove(&id)?;
        self.alarms.remove(entry.deadline);
        if let Some(finish) = entry.finish {
            self.alarms.remove(finish);
        }
        Some(entry.delivery)
    }

    pub(crate) fn remove_oldest_async(&mut self, key: ProcessKey) -> Option<DeliveryRef> {
        let id = *self.table[key].async_deliveries.keys().next()?;
        self.remove_async(key, id)
    }

    /// Finishes a running or async delivery. `id` must belong to an open delivery.
    pub(crate) fn finish(&mut self, key: ProcessKey, id: u64, now: Time) -> Finish {
        let process = &mut self.table[key];
        let Some(entry) = process.async_deliveries.get(&id) else {
            if let Some(call) = &mut process.call {
                call.finished_early = true;
            }
            return Finish::WithItsCall;
        };
        if now >= entry.deadline.0 {
            return Finish::TooLate;
        }
        let delivery = entry.delivery;
        let logs = match &mut process.call {
            Some(OpenCall { resumed: Some(resumed), logs, .. }) if *resumed == id => std::mem::take(logs),
            Some(OpenCall { kind: CallKind::Timer | CallKind::Result(_), resumed: None, logs, .. }) => {
                std::mem::take(logs)
            }
            _ => Vec::new(),
        };
        self.remove_async(key, id);
        Finish::Now(delivery, logs)
    }

    /// Defers a stand-in's finish until the running call has returned, since a real guest would finish from a timer,
    /// which cannot interrupt a call. Returns whether the finish was deferred.
    pub(crate) fn finish_after_call(&mut self, key: ProcessKey, id: u64) -> bool {
        let process = &mut self.table[key];
        let Some(call) = process.call.as_mut().filter(|_| !process.native) else { return false };
        call.then_finish.push(id);
        true
    }

    pub(crate) fn finish_at(&mut self, key: ProcessKey, id: u64, alarm: AlarmKey) {
        if let Entry::Occupied(mut entry) = self.table[key].async_deliveries.entry(id) {
            entry.get_mut().finish = Some(alarm);
            self.alarms.insert(alarm, Alarm::Finish(key, id));
        }
    }
}
