//! The start and the end of each call into a process.

use std::sync::Arc;

use super::alarms::Alarm;
use super::flight::{Cause, DeliveryRef, Phase};
use super::mailbox::{Item, Task};
use super::process::{Doing, Parked, Running};
use super::{Dispatcher, Due, Event, Failure, Instance, ProcessKey, SenderName, State};
use crate::intent::{BroadcastResult, Intent, Lane, Users};
use crate::policy::Budget;
use crate::text::units::Span;

/// A call for the driver to make. It answers with [`Dispatcher::complete`].
pub(crate) struct Call {
    pub instance: Instance,
    pub fuel: u64,
    pub work: Work,
}

pub(crate) enum Work {
    /// Instantiate, and run the start hook.
    Start {
        package: Arc<str>,
        user: u32,
    },
    Deliver(Visit),
    Timer(u64),
    /// The result of an ordered send, by its number. Nobody waits for number 0.
    Result(u64, BroadcastResult),
}

impl Work {
    pub(crate) fn visit(&self) -> Option<&Visit> {
        if let Self::Deliver(visit) = self { Some(visit) } else { None }
    }
}

/// What a receiver is told.
#[derive(Clone, Debug)]
pub(crate) struct Visit {
    pub id: u64,
    pub receiver: Arc<str>,
    pub intent: Intent,
    pub user: u32,
    pub users: Users,
    pub sender: SenderName,
    pub sender_user: u32,
    pub ordered: bool,
    pub replay: bool,
}

#[derive(Debug, Default)]
pub(crate) struct CallEnd {
    pub fuel: u64,
    pub fault: Option<Fault>,
}

#[derive(Debug)]
pub(crate) struct Fault {
    pub failure: Failure,
    /// Already escaped.
    pub message: String,
}

impl Fault {
    pub(crate) fn new(failure: Failure, message: impl AsRef<str>) -> Self {
        Self { failure, message: crate::text::escape_lines(&crate::text::clip(message.as_ref(), 8192)) }
    }
}

/// What a free process would do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offer {
    pub lane: Lane,
    pub turn: u64,
    pub is_delivery: bool,
}

impl Dispatcher {
    #[inline(always)]
    pub(super) fn wake(&mut self, key: ProcessKey) {
        let process = &mut self.processes[key];
        if !process.offered
            && process.running.is_none()
            && (!process.mailbox.is_empty() || process.wants_start.is_some())
        {
            process.offered = true;
            self.ready.push_back(key);
        }
    }

    pub(crate) fn offer(&self, key: ProcessKey) -> Option<Offer> {
        let process = self.processes.get(key).filter(|process| process.running.is_none())?;
        if let Some(turn) = process.wants_start {
            return Some(Offer { lane: Lane::Foreground, turn, is_delivery: false });
        }
        let Item { lane, turn, task } = process.mailbox.peek()?;
        Some(Offer { lane, turn, is_delivery: matches!(task, Task::Deliver(_)) })
    }

    /// Takes one item from a ready process. There is no call if that item is skipped or fails at once.
    pub(crate) fn begin(&mut self, key: ProcessKey) -> Option<Call> {
        self.processes.get_mut(key)?.offered = false;
        let call = self.next_call(key);
        if call.is_none() {
            self.wake(key);
        }
        self.settle();
        call
    }

    #[inline(always)]
    fn next_call(&mut self, key: ProcessKey) -> Option<Call> {
        let process = &mut self.processes[key];
        if process.running.is_some() {
            return None;
        }
        if process.wants_start.take().is_some() && !process.up && process.quarantine.is_none() {
            return Some(self.begin_start(key, None));
        }
        let item = process.mailbox.peek()?;
        match item.task {
            Task::Deliver(delivery) => self.begin_delivery(key, delivery),
            Task::Timer(timer) => {
                process.mailbox.serve(item.lane);
                process.timers.remove(&timer);
                Some(self.run(key, Doing::Timer, None, item.lane, Work::Timer(timer)))
            }
            Task::Result(flight_key, number) => {
                process.mailbox.serve(item.lane);
                let flight = &mut self.flights[flight_key];
                let result = flight.chain.as_mut().map(|chain| std::mem::take(&mut chain.result)).unwrap_or_default();
                let cause = Some(flight.cause);
                Some(self.run(key, Doing::Result(flight_key), cause, item.lane, Work::Result(number, result)))
            }
        }
    }

    #[inline(always)]
    fn begin_delivery(&mut self, key: ProcessKey, delivery: DeliveryRef) -> Option<Call> {
        let flight = &self.flights[delivery.flight];
        let slot = &flight.slots[delivery.index];
        if let Some((skip, why)) = self.verdict(&flight.envelope, slot.receiver, slot.user) {
            self.skip(delivery, skip, why);
            return None;
        }
        let process = &self.processes[key];
        if let Some((until, _)) = process.quarantine {
            let left = Span(std::time::Duration::from_secs(until.saturating_sub(self.now).as_secs_f64().ceil() as u64));
            self.fail(
                delivery,
                Failure::BadProcess,
                format!("its process crashed too often, and is in quarantine for another {left}"),
            );
            return None;
        }
        self.packages[process.package].stopped = false;
        if !process.up {
            self.flights[delivery.flight].records[delivery.index].cold = true;
            return Some(self.begin_start(key, Some(delivery)));
        }

        self.stop_waiting(delivery);
        let (flight, process) = (&mut self.flights[delivery.flight], &mut self.processes[key]);
        let (slot, envelope) = (&mut flight.slots[delivery.index], &flight.envelope);
        slot.phase = Phase::Running;
        flight.chain.iter_mut().for_each(|chain| chain.started = true);
        process.mailbox.serve(flight.lane);
        process.drop_load(envelope.sender.package);
        let visit = Visit {
            id: process.next_id(),
            receiver: self.receivers[slot.receiver].name.clone(),
            intent: envelope.intent().clone(),
            user: process.user,
            users: envelope.users,
            sender: envelope.sender.name.clone(),
            sender_user: envelope.sender.user,
            ordered: flight.chain.is_some(),
            replay: flight.replay,
        };
        let (cause, lane) = (Some(flight.cause), flight.lane);
        Some(self.run(key, Doing::Deliver(delivery, visit.id), cause, lane, Work::Deliver(visit)))
    }

    #[inline(never)]
    fn begin_start(&mut self, key: ProcessKey, delivery: Option<DeliveryRef>) -> Call {
        let process = &mut self.processes[key];
        process.up = true;
        self.running_processes += 1;
        let package = &self.packages[process.package];
        package.meter.iter().for_each(|meter| meter.started());
        let work = Work::Start { package: package.name().clone(), user: process.user };
        let event =
            (self.observed || self.traced).then(|| Event::ProcessStarted { process: process.label.to_string() });
        let cause = delivery.map(|delivery| self.flights[delivery.flight].cause);
        let call = self.run(key, Doing::Start(delivery), cause, Lane::Background, work);
        self.evict();
        event.into_iter().for_each(|event| self.emit(event));
        call
    }

    #[inline(always)]
    fn run(&mut self, key: ProcessKey, doing: Doing, cause: Option<Cause>, lane: Lane, work: Work) -> Call {
        let sequence = self.next_sequence();
        let process = &mut self.processes[key];
        let Budget { fuel, deadline } = self.packages[process.package].caps.budget(lane);
        let deadline = (self.now.saturating_add(deadline), sequence);
        process.running = Some(Running {
            doing,
            cause,
            deadline,
            watched: false,
            went_async: false,
            sealed: false,
            logs: Vec::new(),
        });
        self.running_calls += 1;
        cause.into_iter().for_each(|cause| self.cascades[cause.cascade].holds += 1);
        Call { instance: Instance { process: key, generation: process.generation }, fuel, work }
    }

    /// The call has not returned at once, so its deadline needs an alarm. Returns whether it is still wanted.
    pub(crate) fn watch(&mut self, caller: Instance) -> bool {
        let Some(running) = self.live_mut(caller).ok().and_then(|process| process.running.as_mut()) else {
            return false;
        };
        running.watched = true;
        let deadline = running.deadline;
        self.alarms.insert(deadline, Alarm::Deadline(caller.process));
        true
    }

    /// Ends a call. Returns whether the instance lives on.
    pub(crate) fn complete(&mut self, caller: Instance, end: CallEnd) -> bool {
        let now = self.now;
        let Some(running) = self.live(caller).ok().and_then(|process| process.running.as_ref()) else { return false };
        let late = now >= running.deadline.0;
        if let Doing::Deliver(delivery, _) = running.doing {
            self.flights[delivery.flight].records[delivery.index].fuel = end.fuel;
        }
        match end.fault {
            Some(fault) => self.crash_running(caller.process, fault),
            None if late => self.miss_deadline(caller.process),
            None => self.finish_call(caller.process),
        }
        self.settle();
        self.live(caller).is_ok()
    }

    #[inline(always)]
    fn finish_call(&mut self, key: ProcessKey) {
        let Some(running) = self.take_running(key) else { return };
        if let Doing::Deliver(delivery, id) = running.doing {
            if running.went_async && !running.sealed {
                let flight = &mut self.flights[delivery.flight];
                flight.slots[delivery.index].phase = Phase::Async;
                let process = &mut self.processes[key];
                process.add_load(flight.envelope.sender.package);
                process.parked.insert(id, Parked { delivery, deadline: running.deadline, finish: None });
                self.alarms.insert(running.deadline, Alarm::AsyncDeadline(key, id));
            } else {
                self.end_delivery(delivery, State::Delivered);
            }
        }
        self.wake(key);
        self.due.push_back(Due::Idle(key));
    }

    /// Frees the process of its call, and releases what the call held. Its delivery is left to the caller.
    #[inline(always)]
    pub(super) fn take_running(&mut self, key: ProcessKey) -> Option<Running> {
        let mut running = self.processes[key].running.take()?;
        self.running_calls -= 1;
        if running.watched {
            self.alarms.remove(&running.deadline);
        }
        if !running.logs.is_empty() {
            let reader = match running.doing {
                Doing::Deliver(delivery, _) => Some(delivery),
                Doing::Start(delivery) => delivery.filter(|delivery| self.is_queued(*delivery)),
                Doing::Timer | Doing::Result(_) => None,
            };
            self.file_logs(key, reader, std::mem::take(&mut running.logs));
        }
        if let Doing::Result(flight) = running.doing {
            self.retire(flight);
        }
        running.cause.into_iter().for_each(|cause| self.release_cascade(cause.cascade));
        Some(running)
    }

    pub(super) fn is_queued(&self, delivery: DeliveryRef) -> bool {
        self.flights.get(delivery.flight).is_some_and(|flight| flight.slots[delivery.index].phase == Phase::Queued)
    }
}
