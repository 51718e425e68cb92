//! An entry in the process table: an instance of a component, and the state that outlasts the instance.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::delays::Wait;
use super::eviction_order::EvictionKey;
use super::memory::Usage;
use super::wait_queue::Waiter;
use super::{Claim, Growth, Precedence};
use crate::catalog::{PackageKey, ProcessName, ReceiverKey};
use crate::dispatch::queue::{Cause, DeliveryRef};
use crate::dispatch::{AlarmKey, FlightKey, Share, Time};
use crate::report::LogLine;

slotmap::new_key_type! { pub(crate) struct ProcessKey; }

/// Identifies one instance of a process. Each restart has a new generation, and requests from earlier generations are
/// ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Instance {
    pub process: ProcessKey,
    pub generation: u64,
}

/// An entry in the process table. It outlasts each instance, and so keeps the count of crashes. Only the table can
/// modify an entry.
#[derive(Default)]
pub(crate) struct Process {
    pub package: PackageKey,
    pub name: ProcessName,
    /// The process's name in events and snapshots.
    pub label: Arc<str>,
    pub user: u32,
    /// Whether this is one of the host's own receivers, which is always up, and is never evicted or quarantined.
    pub native: bool,
    pub up: bool,
    /// The sequence number of a pending request to start the process without a delivery.
    pub wants_start: Option<u64>,
    pub call: Option<OpenCall>,
    pub quarantine: Option<AlarmKey>,
    /// Set if this entry is a pool. A pool never runs: it only holds the mailbox and the crashes of a receiver with
    /// `instances`.
    pub pool: Option<Pool>,
    /// The pool that the process belongs to, and its number in that pool.
    pub member_of: Option<(ProcessKey, u32)>,
    /// The size in bytes of the instance's memories and tables.
    pub memory: u64,
    pub claim: Option<Claim>,
    /// The process's entry in the wait queue.
    pub waiter: Option<Waiter>,
    /// The memory that a requeued call from this mailbox had requested. It is reset when the next call is admitted.
    pub wanted: u64,

    /// Whether the process has been started, and has had no other call since.
    pub(super) is_unused: bool,
    /// The memory that calls from this mailbox use. It is `None` until a delivery has finished.
    pub(super) usage: Option<Usage>,
    /// The time of the last ordered broadcast that the process sent and waited for.
    pub(super) last_ordered_send: Option<Time>,
    /// The process's position in the eviction order.
    pub(super) eviction_key: Option<EvictionKey>,
    /// The resource for which the host is currently keeping the call waiting.
    pub(super) wait: Option<Wait>,
    /// The total time of the process's earlier waits for resources.
    pub(super) delayed: Duration,
    /// The time at which a shortage last caused a back-off, and the length of that back-off.
    pub(super) back_off: Option<(Time, Duration)>,
    pub(super) restart_alarm: Option<AlarmKey>,
    pub(super) generation: u64,
    /// Set while the process is in the ready queue, or the driver has taken it and has not yet called `begin`.
    pub(super) offered: Option<Precedence>,
    pub(super) async_deliveries: BTreeMap<u64, AsyncDelivery>,
    pub(super) registrations: BTreeMap<Arc<str>, Registration>,
    pub(super) timers: BTreeMap<u64, Timer>,
    /// The last id that was given to a delivery, a timer or a result callback.
    pub(super) last_id: u64,
    pub(super) idle_since: AlarmKey,
    pub(super) idle_alarm: Option<AlarmKey>,
    pub(super) crashes: VecDeque<Time>,
}

#[derive(Default)]
pub(crate) struct Pool {
    pub(super) size: u32,
    /// The members, indexed by number. Each is created when it is first needed.
    pub(super) members: Vec<ProcessKey>,
}

/// A running call.
pub(crate) struct OpenCall {
    pub kind: CallKind,
    pub cause: Option<Cause>,
    pub logs: Vec<LogLine>,
    /// The async deliveries of a stand-in that finish when this call returns.
    pub then_finish: Vec<u64>,
    /// The total memory that the process requested, if the budget refused the request.
    pub refused_memory: Option<u64>,
    /// Whether the call has changed something outside its process, and so cannot be repeated.
    pub has_effects: bool,
    /// The time that the call has spent computing. It is zero if the call ended within its first time slice.
    pub processor_time: Duration,
    pub(super) growth: Option<Box<Growth>>,
    /// The reading of the process's delay clock when the call began.
    pub(super) delay_at_start: Duration,
    /// The id of the async delivery to which the call is currently attributed.
    pub(super) resumed: Option<u64>,
    /// For a timer or a result callback, the id of the delivery that was being served when it was set up.
    pub(super) continues: Option<u64>,
    /// Whether the call currently runs under the `foreground` fuel limit.
    pub(super) has_foreground_fuel: bool,
    /// The fuel that the call has used under the `background` limit, and under the `foreground` limit.
    pub(super) fuel_used: [u64; 2],
    /// The call's deadline. An alarm is set for it only if the call does not return immediately.
    pub(super) deadline: AlarmKey,
    pub(super) has_deadline_alarm: bool,
    pub(super) went_async: bool,
    /// Whether the call has already finished its own delivery, so that further edits are ignored.
    pub(super) finished_early: bool,
}

impl OpenCall {
    pub(crate) fn is_late(&self, now: Time) -> bool {
        now >= self.deadline.0
    }

    pub(crate) fn time_left(&self, now: Time) -> Duration {
        self.deadline.0.saturating_sub(now)
    }

    /// Whether the call's delivery stays open after the call returns.
    pub(crate) fn stays_open(&self) -> bool {
        self.went_async && !self.finished_early
    }
}

/// The purpose of a call.
#[derive(Clone, Copy)]
pub(crate) enum CallKind {
    /// Starts the process, perhaps for a delivery, which stays queued during the start.
    Start(Option<DeliveryRef>),
    Deliver(DeliveryRef, u64),
    Timer,
    Result(FlightKey),
}

/// A delivery that is still open after its call has returned.
pub(super) struct AsyncDelivery {
    pub delivery: DeliveryRef,
    pub deadline: AlarmKey,
    /// The reading of the process's delay clock when the delivery's call began.
    pub delay_at_start: Duration,
    /// The reading of [`Processes::downstream_wait_time`] when the delivery's call returned.
    pub downstream_wait_time: Duration,
    /// The alarm at which a stand-in finishes the delivery.
    pub finish: Option<AlarmKey>,
}

pub(super) struct Timer {
    /// `None` once the timer has fired and waits in the mailbox.
    pub alarm: Option<AlarmKey>,
    /// The id of the delivery that was being served when the timer was set.
    pub continues: Option<u64>,
}

/// A registered receiver that runs in this process.
pub(super) struct Registration {
    pub receiver: ReceiverKey,
    /// Whether the application made the registration, in which case it outlasts the instance.
    pub durable: bool,
}

impl Process {
    /// Whether the process is up and has no call or async delivery. Its mailbox may still contain items.
    pub(crate) fn is_between_calls(&self) -> bool {
        self.up && self.call.is_none() && self.async_deliveries.is_empty()
    }

    pub(crate) fn share(&self) -> Share {
        Share { user: self.user, package: self.package }
    }

    /// Whether the process has ever waited for the result of an ordered broadcast.
    pub(crate) fn has_downstream(&self) -> bool {
        self.last_ordered_send.is_some()
    }

    pub(crate) fn is_unused(&self) -> bool {
        self.is_unused
    }

    /// Returns the request for memory on which the process's call is waiting.
    pub(crate) fn growth(&self) -> Option<&Growth> {
        self.call.as_ref()?.growth.as_deref()
    }

    /// Whether an alarm might finish one of the process's async deliveries, without help from another process.
    pub(super) fn has_alarm_to_finish(&self) -> bool {
        !self.timers.is_empty() || self.async_deliveries.values().any(|entry| entry.finish.is_some())
    }

    pub(crate) fn is_starting(&self) -> bool {
        matches!(self.call, Some(OpenCall { kind: CallKind::Start(_), .. }))
    }

    pub(crate) fn cause(&self) -> Option<Cause> {
        self.call.as_ref()?.cause
    }

    /// Returns the async delivery to which the running call is attributed, with its id.
    #[inline]
    pub(crate) fn resumed(&self) -> Option<(u64, DeliveryRef)> {
        let id = self.call.as_ref()?.resumed?;
        Some((id, self.async_deliveries.get(&id)?.delivery))
    }

    /// Returns the delivery that the running call works for, with its id.
    #[inline]
    pub(crate) fn served(&self) -> Option<(u64, DeliveryRef)> {
        let call = self.call.as_ref()?;
        self.resumed().or_else(|| {
            let (id, delivery) = match call.kind {
                CallKind::Deliver(delivery, id) => (id, delivery),
                _ => call.continues.and_then(|id| Some((id, self.async_delivery(id)?)))?,
            };
            // An event loop may also run a task whose own delivery has ended. No delivery has the id 0.
            call.resumed.is_none_or(|resumed| resumed == 0 || resumed == id).then_some((id, delivery))
        })
    }

    /// Returns the time at which the process's first timer is due, or zero if a timer has already fired.
    pub(crate) fn next_timer(&self) -> Option<Time> {
        self.timers.values().map(|timer| timer.alarm.map_or(Time::ZERO, |(at, _)| at)).min()
    }

    pub(crate) fn count_async(&self) -> usize {
        self.async_deliveries.len()
    }

    pub(crate) fn count_timers(&self) -> usize {
        self.timers.len()
    }

    pub(crate) fn registered(&self, name: &str) -> Option<ReceiverKey> {
        self.registrations.get(name).map(|registration| registration.receiver)
    }

    pub(crate) fn registrations(&self) -> impl ExactSizeIterator<Item = ReceiverKey> {
        self.registrations.values().map(|registration| registration.receiver)
    }

    /// Returns the registrations that the instance made itself, which end when it does.
    pub(crate) fn own_registrations(&self) -> impl Iterator<Item = ReceiverKey> {
        self.registrations
            .values()
            .filter(|registration| !registration.durable)
            .map(|registration| registration.receiver)
    }

    pub(crate) fn has_own_registrations(&self) -> bool {
        self.own_registrations().next().is_some()
    }

    /// Returns the running or async delivery with this id.
    pub(crate) fn open_delivery(&self, id: u64) -> Option<DeliveryRef> {
        match self.call {
            Some(OpenCall { kind: CallKind::Deliver(delivery, running), finished_early: false, .. })
                if running == id =>
            {
                Some(delivery)
            }
            _ => self.async_delivery(id),
        }
    }

    pub(crate) fn async_delivery(&self, id: u64) -> Option<DeliveryRef> {
        self.async_deliveries.get(&id).map(|entry| entry.delivery)
    }
}
