//! The start and the end of each call into a process.

use std::time::Duration;

use crate::dispatch::process::{CallKind, Claim, Finish, OpenCall, Precedence};
use crate::dispatch::queue::{Cause, DeliveryRef, Item, Task};
use crate::dispatch::{Call, CallEnd, Command, DeliveryInfo, Dispatcher, Instance, Offer, ProcessKey, Time, Work};
use crate::intent::Lane;
use crate::report::{Event, Failure, LogLine, Refusal, State};
use crate::text::units::Span;

impl Dispatcher {
    #[inline]
    pub(crate) fn is_live(&self, caller: Instance) -> bool {
        self.processes.live(caller).is_ok()
    }

    /// Returns the caller's running or async delivery with this id.
    pub(in crate::dispatch) fn open_delivery(&self, caller: Instance, id: u64) -> Result<DeliveryRef, Refusal> {
        self.processes.live(caller)?.open_delivery(id).ok_or(Refusal::Finished)
    }

    #[inline]
    pub(super) fn wake(&mut self, key: ProcessKey) {
        self.wake_with(key, Precedence::Normal);
    }

    #[inline]
    pub(super) fn wake_with(&mut self, key: ProcessKey, precedence: Precedence) {
        let process = &self.processes[key];
        let queued = self.queues.mailbox(key).len();
        let pool = process.member_of;
        // A process that would lose state in an eviction gets a claim without waiting. If it has already yielded and
        // joined the wait queue, it gets one only if it would lose queued items.
        if queued > 0
            && process.up
            && process.claim.is_none()
            && !process.native
            && if process.waiter.is_some() { self.would_lose_queued_items(key) } else { !self.is_replaceable(key) }
        {
            self.processes.leave_wait_queue(key, self.clock.now());
            self.claim(key, 0, 0);
        }
        match pool {
            None => self.processes.wake(key, queued, precedence),
            Some((pool, _)) => self.wake_member(key, pool, precedence),
        }
    }

    /// Wakes a pool's member, which serves both its own mailbox and the pool's. The mailbox that has waited longer is
    /// offered first, so that neither starves.
    fn wake_member(&mut self, member: ProcessKey, pool: ProcessKey, precedence: Precedence) {
        let mut both = [member, pool];
        both.sort_by_key(|key| self.queues.mailbox(*key).peek().map(|item| item.sequence));
        for key in both {
            self.processes.wake(key, self.queues.mailbox(key).len(), precedence);
        }
    }

    /// Describes the next call that a process would make, or returns `None` if it cannot begin one.
    pub(crate) fn offer(&self, key: ProcessKey) -> Option<Offer> {
        let mailbox = self.queues.mailbox(key);
        let process = self.processes.get(key).filter(|_| self.processes.can_begin(key, mailbox.len()))?;
        if let Some(sequence) = process.wants_start {
            return Some(Offer { lane: Lane::Foreground, sequence, is_delivery: false });
        }
        let Item { lane, sequence, task } = mailbox.peek()?;
        Some(Offer { lane, sequence, is_delivery: matches!(task, Task::Deliver(_)) })
    }

    /// Begins the next call of a ready process. Returns `None` if the next item is skipped, fails immediately, or has
    /// to wait.
    pub(crate) fn begin(&mut self, key: ProcessKey) -> Option<Call> {
        self.expire_overdue();
        if !self.processes.accept_offer(key) {
            return None;
        }
        let call = self.next_call(key);
        // A pool may have more calls to begin, and so may a process that got no call.
        if call.as_ref().is_none_or(|call| call.instance.process != key) {
            self.wake(key);
            self.processes.dequeue_if_not_offered(key, self.clock.now());
            if call.is_some() {
                self.queues.schedule_idle_check(key);
            }
        }
        self.settle();
        call
    }

    #[inline(always)] // Saves a warm call one copy of its work.
    fn next_call(&mut self, key: ProcessKey) -> Option<Call> {
        if !self.processes.can_begin(key, self.queues.mailbox(key).len()) {
            return None;
        }
        if self.processes.take_start_request(key) {
            return self.begin_start(key, None);
        }
        let Item { lane, task, .. } = self.queues.mailbox(key).peek()?;
        match task {
            Task::Deliver(first) => {
                let (delivery, worker) = self.pick_delivery(key, first)?;
                self.begin_delivery(key, worker, delivery)
            }
            Task::Timer(timer) => {
                self.queues.serve_callback(key, lane);
                let continues = self.processes.timer_continues(key, timer);
                self.processes.remove_timer(key, timer);
                let call = self.open_call(key, CallKind::Timer, None, lane, Work::Timer(timer));
                Some(self.continue_delivery(call, continues))
            }
            Task::Result(flight, number) => {
                self.queues.serve_callback(key, lane);
                let work = Work::Result(number, self.queues.take_result(flight));
                let call = self.open_call(key, CallKind::Result(flight), Some(self.queues[flight].cause), lane, work);
                Some(self.continue_delivery(call, self.queues[flight].continues()))
            }
        }
    }

    /// Makes a timer or a result callback serve the delivery that it was set up for, if that delivery is still open.
    fn continue_delivery(&mut self, call: Call, id: Option<u64>) -> Call {
        self.processes.set_continues(call.instance, id);
        let fuel = self.switch_fuel_limit(call.instance.process).map_or(call.fuel, |fuel| fuel.limit);
        Call { fuel, ..call }
    }

    /// Returns the next delivery to begin from this mailbox, with a running process that is free to take it, if there
    /// is one.
    #[inline]
    fn pick_delivery(&self, key: ProcessKey, first: DeliveryRef) -> Option<(DeliveryRef, Option<ProcessKey>)> {
        let owner = &self.processes[key];
        if owner.pool.is_none() {
            return Some((first, owner.up.then_some(key)));
        }
        let member = self.processes.free_member(key);
        if member.is_some() || owner.quarantine.is_some() {
            return Some((first, member));
        }
        self.queues.mailbox(key).items().find_map(|item| match item.task {
            Task::Deliver(delivery) if !self.processes.is_starting_for(key, delivery) => Some((delivery, None)),
            _ => None,
        })
    }

    #[inline(always)] // Saves a warm call one copy of its work.
    fn begin_delivery(&mut self, owner: ProcessKey, worker: Option<ProcessKey>, delivery: DeliveryRef) -> Option<Call> {
        let slot = &self.queues[delivery];
        let receiver = slot.receiver;
        if let Some((skip, why)) = self.verdict(&self.queues[delivery.flight].envelope, receiver, slot.user) {
            self.skip(delivery, skip, why);
            return None;
        }
        let process = &self.processes[owner];
        if let Some((until, _)) = process.quarantine {
            self.fail_in_quarantine(delivery, until);
            return None;
        }
        let (package, user) = (process.package, process.user);
        if self.catalog[package].stopped {
            self.catalog.set_stopped(package, false);
            self.outbox.push(Command::Unstopped((**self.catalog[package].name()).into()));
        }
        if self.shed_if_too_late(owner, delivery) {
            return None;
        }
        if worker.is_none() {
            return self.begin_start(owner, Some(delivery));
        }
        let key = self.admit(owner, worker)?;

        self.queues.start(delivery, self.clock.now());
        let flight = &self.queues[delivery.flight];
        let envelope = &flight.envelope;
        let info = DeliveryInfo {
            user,
            id: self.processes.next_id(key),
            receiver: self.catalog[receiver].name.clone(),
            intent: envelope.intent().clone(),
            users: envelope.users,
            sender: envelope.sender.name.clone(),
            sender_user: envelope.sender.user,
            ordered: flight.is_ordered(),
            replay: flight.replay,
        };
        let kind = CallKind::Deliver(delivery, info.id);
        Some(self.open_call(key, kind, Some(flight.cause), flight.lane, Work::Deliver(info)))
    }

    #[cold]
    fn fail_in_quarantine(&mut self, delivery: DeliveryRef, until: Time) {
        let left = Span(Duration::from_secs(until.saturating_sub(self.clock.now()).as_secs_f64().ceil() as u64));
        let limits = &self.catalog[self.queues[delivery].package].limits;
        let message = format!(
            "the receiver's process crashed too often (the `crashes` limit is {} within {}), and is in quarantine for \
             another {left}; retry after that, or fix the crash and update the package",
            limits.crashes,
            Span(limits.crash_window)
        );
        self.fail(delivery, Failure::BadProcess, message);
    }

    #[inline(always)] // Saves a warm call one copy of its work.
    pub(super) fn open_call(
        &mut self,
        key: ProcessKey,
        kind: CallKind,
        cause: Option<Cause>,
        lane: Lane,
        work: Work,
    ) -> Call {
        let budget = self.catalog[self.processes[key].package].limits.budget(lane);
        self.processes.open_call(key, kind, cause, lane, self.clock.after(budget.deadline));
        if let Some(cause) = cause {
            self.queues.hold_cascade(cause);
        }
        Call { instance: self.processes.instance_of(key), fuel: budget.fuel, work }
    }

    /// Sets the deadline alarm for a call that did not return immediately. Returns false if the call has been
    /// cancelled.
    pub(crate) fn watch(&mut self, caller: Instance) -> bool {
        self.processes.watch(caller)
    }

    /// Ends a call. Returns whether the instance is still alive.
    pub(crate) fn complete(&mut self, caller: Instance, end: CallEnd) -> bool {
        if let Some(process) = self.processes.get(caller.process).filter(|_| end.fuel > 0) {
            self.use_fuel(caller, process.package, end.fuel);
        }
        self.expire_overdue();
        let Some(call) = self.processes.live(caller).ok().and_then(|process| process.call.as_ref()) else {
            return false;
        };
        let late = call.is_late(self.clock.now());
        match end.fault {
            Some(fault) => self.crash_in_call(caller.process, fault),
            None if late => self.miss_deadline(caller.process),
            None => self.finish_call(caller.process),
        }
        self.settle();
        self.is_live(caller)
    }

    #[inline]
    fn finish_call(&mut self, key: ProcessKey) {
        let Some(call) = self.close_call(key) else { return };
        let now = self.clock.now();
        match call.kind {
            CallKind::Deliver(delivery, id) if call.stays_open() => {
                self.queues.mark_async(delivery);
                self.processes.add_async(key, id, delivery, &call, now);
            }
            CallKind::Deliver(delivery, _) => {
                self.learn_from(delivery, |it| it.processes.delay_since(key, &call, now), call.processor_time);
                self.processes.note_delivered(key);
                self.end_delivery(delivery, State::Delivered);
            }
            CallKind::Start(_) => self.finish_start(key),
            CallKind::Timer | CallKind::Result(_) => {}
        }
        for id in call.then_finish {
            self.finish_open(key, id);
        }
        self.wake(key);
        self.queues.schedule_idle_check(key);
    }

    /// Handles a successful start. The process gets its first call before another process is started.
    fn finish_start(&mut self, key: ProcessKey) {
        let process = &self.processes[key];
        let claim = process.claim.map(|claim| Claim { since: self.clock.now(), ..claim });
        self.processes.set_start_size(process.package, process.memory);
        self.processes.set_claim(key, claim);
        self.wake_with(key, Precedence::First);
    }

    pub(in crate::dispatch) fn finish_open(&mut self, key: ProcessKey, id: u64) {
        match self.processes.finish(key, id, self.clock.now()) {
            Finish::WithItsCall => {}
            Finish::TooLate => self.miss_async_deadline(key, id),
            Finish::Now(delivery, logs) => {
                self.record_logs(key, Some(delivery), logs);
                self.learn_from(delivery, |_| Duration::ZERO, Duration::ZERO);
                self.processes.note_delivered(key);
                self.end_delivery(delivery, State::Delivered);
                self.queues.schedule_idle_check(key);
            }
        }
    }

    /// Removes the process's running call, and releases its flight and cascade. The caller must handle the call's
    /// delivery.
    #[inline]
    pub(super) fn close_call(&mut self, key: ProcessKey) -> Option<OpenCall> {
        let resumed = self.processes[key].resumed().map(|(_, delivery)| delivery);
        let mut call = self.processes.close_call(key, self.clock.now())?;
        if !call.logs.is_empty() {
            self.record_logs(key, resumed.or(self.delivery_of(call.kind)), std::mem::take(&mut call.logs));
        }
        if let CallKind::Result(flight) = call.kind {
            self.retire(flight);
        }
        if let Some(cause) = call.cause {
            self.release_cascade(cause);
        }
        Some(call)
    }

    /// Returns the delivery that a call is for. For a start, the delivery must still be queued.
    pub(in crate::dispatch) fn delivery_of(&self, kind: CallKind) -> Option<DeliveryRef> {
        match kind {
            CallKind::Deliver(delivery, _) => Some(delivery),
            CallKind::Start(delivery) => delivery.filter(|delivery| self.queues.is_queued(*delivery)),
            CallKind::Timer | CallKind::Result(_) => None,
        }
    }

    /// Adds log lines to a delivery's record. Lines that belong to no open delivery are emitted as events.
    pub(in crate::dispatch) fn record_logs(
        &mut self,
        key: ProcessKey,
        delivery: Option<DeliveryRef>,
        logs: Vec<LogLine>,
    ) {
        if let Some(delivery) = delivery.filter(|delivery| !self.queues[*delivery].has_ended()) {
            self.log_output(key, delivery, &logs);
            let package = self.processes[key].package;
            return self.queues.note_logs(delivery, logs, package, &self.catalog[package].limits);
        }
        let is_logged = delivery.is_some_and(|delivery| self.log_late_output(key, delivery, &logs));
        let process = &self.processes[key];
        for line in logs {
            let event = Event::Log { process: process.label.to_string(), line };
            match is_logged {
                true => self.outbox.emit(event),
                false => self.outbox.emit_about(self.catalog[process.package].name(), event),
            }
        }
    }
}
