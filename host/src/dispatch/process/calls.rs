//! A process's one open call, and the deliveries that it has left open.

use std::collections::btree_map::Entry;
use std::time::Duration;

use super::entry::Parked;
use super::{Alarm, Doing, Instance, OpenCall, ProcessKey, Processes};
use crate::dispatch::queue::{Cause, DeliveryRef};
use crate::dispatch::{AlarmKey, Time};
use crate::report::{LogLine, Refusal, refuse_if};

/// What finishing a delivery comes to.
pub(crate) enum Finish {
    /// Its call is still open, and it ends with that.
    WithItsCall,
    TooLate,
    /// With what a timer or a callback logged on its way there.
    Now(DeliveryRef, Vec<LogLine>),
}

impl Processes {
    /// Numbers a delivery, a timer or a result callback.
    #[inline]
    pub(crate) fn next_id(&mut self, key: ProcessKey) -> u64 {
        let process = &mut self.table[key];
        process.last_id += 1;
        process.last_id
    }

    #[inline]
    pub(crate) fn open_call(&mut self, key: ProcessKey, doing: Doing, cause: Option<Cause>, deadline: AlarmKey) {
        // No wait is open between calls, so the time does not matter.
        let delay_at_start = self.delay_clock(key, Time::ZERO);
        let process = &mut self.table[key];
        process.is_unused = matches!(doing, Doing::Start(_));
        process.call = Some(OpenCall {
            doing,
            cause,
            deadline,
            watched: false,
            went_async: false,
            sealed: false,
            resumed: None,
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
        if call.watched {
            self.alarms.remove(call.deadline);
        }
        Some(call)
    }

    fn call_of(&mut self, caller: Instance) -> Option<&mut OpenCall> {
        self.live(caller).ok()?;
        self.table[caller.process].call.as_mut()
    }

    /// Sets the alarm for the deadline of the caller's call. Returns whether it has one.
    pub(crate) fn watch(&mut self, caller: Instance) -> bool {
        let Some(call) = self.call_of(caller) else { return false };
        call.watched = true;
        let deadline = call.deadline;
        self.alarms.insert(deadline, Alarm::Deadline(caller.process));
        true
    }

    pub(crate) fn log(&mut self, caller: Instance, line: LogLine) {
        if let Some(call) = self.call_of(caller) {
            call.logs.push(line);
        }
    }

    /// Returns `None` if the process has no call.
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

    /// Returns what the call has logged until now.
    pub(crate) fn resume(&mut self, caller: Instance, id: u64) -> Vec<LogLine> {
        let Some(call) = self.call_of(caller) else { return Vec::new() };
        call.resumed = Some(id);
        std::mem::take(&mut call.logs)
    }

    /// A timer's call joins a cascade, and leaves the one that this returns.
    pub(crate) fn replace_cause(&mut self, caller: Instance, cause: Cause) -> Option<Cause> {
        self.call_of(caller)?.cause.replace(cause)
    }

    /// For an open delivery. The process may have `most` that are async.
    pub(crate) fn go_async(&mut self, key: ProcessKey, id: u64, most: usize) -> Result<(), Refusal> {
        let process = &mut self.table[key];
        if let Some(call) = &mut process.call
            && !process.parked.contains_key(&id)
        {
            refuse_if(process.parked.len() >= most, Refusal::Quota)?;
            call.went_async = true;
        }
        Ok(())
    }

    /// Keeps the delivery of a closed call open, under that call's deadline.
    pub(crate) fn park(&mut self, key: ProcessKey, id: u64, delivery: DeliveryRef, call: &OpenCall, now: Time) {
        let OpenCall { deadline, delay_at_start, .. } = *call;
        let helpers_waited = self.helpers_waited(now);
        self.table[key].parked.insert(id, Parked { delivery, deadline, delay_at_start, helpers_waited, finish: None });
        self.alarms.insert(call.deadline, Alarm::AsyncDeadline(key, id));
    }

    pub(crate) fn unpark(&mut self, key: ProcessKey, id: u64) -> Option<DeliveryRef> {
        let parked = self.table[key].parked.remove(&id)?;
        self.alarms.remove(parked.deadline);
        if let Some(finish) = parked.finish {
            self.alarms.remove(finish);
        }
        Some(parked.delivery)
    }

    pub(crate) fn unpark_oldest(&mut self, key: ProcessKey) -> Option<DeliveryRef> {
        let id = *self.table[key].parked.keys().next()?;
        self.unpark(key, id)
    }

    /// For an open delivery.
    pub(crate) fn finish(&mut self, key: ProcessKey, id: u64, now: Time) -> Finish {
        let process = &mut self.table[key];
        let Some(parked) = process.parked.get(&id) else {
            if let Some(call) = &mut process.call {
                call.sealed = true;
            }
            return Finish::WithItsCall;
        };
        if now >= parked.deadline.0 {
            return Finish::TooLate;
        }
        let delivery = parked.delivery;
        let logs = match &mut process.call {
            Some(OpenCall { resumed: Some(resumed), logs, .. }) if *resumed == id => std::mem::take(logs),
            Some(OpenCall { doing: Doing::Timer | Doing::Result(_), resumed: None, logs, .. }) => std::mem::take(logs),
            _ => Vec::new(),
        };
        self.unpark(key, id);
        Finish::Now(delivery, logs)
    }

    /// A real guest would finish from a timer, which waits for its process. Returns whether this one has to wait.
    pub(crate) fn finish_after_call(&mut self, key: ProcessKey, id: u64) -> bool {
        let process = &mut self.table[key];
        let Some(call) = process.call.as_mut().filter(|_| !process.native) else { return false };
        call.then_finish.push(id);
        true
    }

    pub(crate) fn finish_at(&mut self, key: ProcessKey, id: u64, alarm: AlarmKey) {
        if let Entry::Occupied(mut parked) = self.table[key].parked.entry(id) {
            parked.get_mut().finish = Some(alarm);
            self.alarms.insert(alarm, Alarm::Finish(key, id));
        }
    }
}
