//! The dispatcher's lock, and the deferred work that runs when the lock is released.

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::task::Waker;

use parking_lot::MutexGuard;
use slotmap::{KeyData, SecondaryMap, SlotMap};
use tracing::level_filters::LevelFilter;

use super::alarms::HEARTBEAT;
use super::waiters::{Waiter, WaiterKey};
use super::{Core, ProcessSlot};
use crate::admin::{self, Change, Programs};
use crate::dispatch::{BroadcastTrace, Command, DeliveryLog, Dispatcher, Instance, ProcessKey, Time, Tracer};
use crate::host::telemetry::log::Log;
use crate::report::{Event, Report};

/// The state that the lock protects.
pub(crate) struct HostState {
    pub dispatcher: Dispatcher,
    pub slots: SecondaryMap<ProcessKey, ProcessSlot>,
    /// The number of names that the host has generated for the application's unnamed receivers.
    pub unnamed_receivers: u64,
    pub(super) programs: Programs,
    pub(super) waiters: SlotMap<WaiterKey, Waiter>,
    /// Whether a task to run the ready processes has been spawned but has not started yet.
    pub(super) driver_spawned: bool,
    /// The number of calls that have started.
    pub(super) calls: u64,
    /// When the alarm task will next wake.
    pub(super) next_wake: Time,
    /// Whether a caller of [`Core::wait_until`] must be notified at the next unlock.
    pub(super) has_state_waiters: bool,
}

impl HostState {
    pub(super) fn new(dispatcher: Dispatcher) -> Self {
        Self {
            dispatcher,
            slots: SecondaryMap::default(),
            unnamed_receivers: 0,
            programs: Programs::default(),
            waiters: SlotMap::default(),
            driver_spawned: false,
            calls: 0,
            next_wake: Time::MAX,
            has_state_waiters: false,
        }
    }

    /// Checks whether the host was paused. This is called when the alarm task is overdue.
    ///
    /// The first thread to take the lock after a pause records it, so that the pause is known before any deadline is
    /// checked.
    #[cold]
    fn detect_pause(&mut self, now: Time) {
        let lateness = now - self.next_wake;
        if lateness >= HEARTBEAT {
            self.dispatcher.at(now).note_pause(lateness);
            self.next_wake = now;
        }
    }
}

/// The lock's guard. Dropping it runs the dispatcher's commands, and spawns a driver if processes are ready to run.
pub(crate) struct Locked<'a> {
    core: &'a Core,
    state: MutexGuard<'a, HostState>,
    /// Whether the holder will soon run the ready processes itself, so that no driver task is needed.
    pub(super) will_drive: bool,
    /// Whether the holder has occupied its thread for a long time, so that the runtime should poll its timers and
    /// sockets before the next driver runs.
    pub(super) should_yield: bool,
    // Fields are dropped in order, so this one is dropped after the unlock.
    after_unlock: Option<Box<AfterUnlock>>,
}

/// Work that must not run under the lock, because it may be slow or run the application's code. It runs on drop.
#[derive(Default)]
struct AfterUnlock {
    wakers: Vec<Waker>,
    log: Option<Arc<Log>>,
    notes: Vec<DeliveryLog>,
    events: Vec<(Arc<Event>, Option<Arc<str>>)>,
    spans: Vec<(Arc<dyn Tracer>, Box<BroadcastTrace>, Report)>,
    to_drop: Vec<Box<dyn Any>>,
    driver: Option<Arc<Core>>,
    driver_yields_first: bool,
    unstopped: Vec<(Arc<Core>, Box<str>)>,
}

impl Core {
    #[inline]
    pub(crate) fn lock(&self) -> Locked<'_> {
        let now = self.started.elapsed();
        let mut state = self.state.lock();
        if now > state.next_wake {
            state.detect_pause(now);
        }
        let level = LevelFilter::current();
        let interest = &mut state.dispatcher.at(now).interest;
        interest.processes = level >= LevelFilter::DEBUG;
        interest.notes = level != LevelFilter::OFF;
        Locked { core: self, state, will_drive: false, should_yield: false, after_unlock: None }
    }
}

impl Locked<'_> {
    pub(super) fn drop_after_unlock(&mut self, value: impl Any) {
        self.after_unlock.get_or_insert_default().to_drop.push(Box::new(value));
    }

    #[inline]
    pub(super) fn run_commands(&mut self) {
        if self.dispatcher.has_commands() {
            self.run_all_commands();
        }
    }

    fn run_all_commands(&mut self) {
        while let Some(command) = self.dispatcher.pop_command() {
            match command {
                Command::Report(ticket, report) => {
                    if let Some(waiter) = self.state.waiters.get_mut(KeyData::from_ffi(ticket).into()) {
                        waiter.report = Some(report);
                        if let Some(waker) = waiter.waker.take() {
                            self.after_unlock.get_or_insert_default().wakers.push(waker);
                        }
                    }
                }
                Command::Unstopped(package) => {
                    if let Some(core) = self.core.weak_self.upgrade().filter(|core| core.state_dir.remembers()) {
                        self.after_unlock.get_or_insert_default().unstopped.push((core, package));
                    }
                }
                Command::Discard(instance) => self.discard(instance),
                Command::Resume(_, waker) => self.after_unlock.get_or_insert_default().wakers.push(waker),
                Command::Emit(event, package) => {
                    let event: Arc<Event> = event.into();
                    self.dispatcher.interest.events = self.core.events.send(event.clone()).is_ok();
                    self.logging_after_unlock().events.push((event, package));
                }
                Command::Log(note) => self.logging_after_unlock().notes.push(*note),
                Command::RecordSpans(trace, report) => {
                    let spans = self.dispatcher.interest.tracer.clone().map(|tracer| (tracer, trace, report));
                    self.after_unlock.get_or_insert_default().spans.extend(spans);
                }
                Command::Bridge(outgoing) => {
                    let flight = outgoing.flight();
                    let taken = self.core.exporter.get().is_some_and(|exporter| exporter.offer(*outgoing));
                    if !taken && let Some(flight) = flight {
                        self.dispatcher.bridge().confirm_export(flight, false);
                    }
                }
            }
        }
    }

    fn logging_after_unlock(&mut self) -> &mut AfterUnlock {
        let after_unlock = self.after_unlock.get_or_insert_default();
        after_unlock.log.get_or_insert_with(|| self.core.log.clone());
        after_unlock
    }

    /// Drops an instance and aborts its running call. If the process is one of the application's receivers, its
    /// function is kept for later deliveries.
    #[inline(never)]
    fn discard(&mut self, instance: Instance) {
        let Some(mut slot) = self.slots.remove(instance.process) else { return };
        if self.dispatcher.has_process(instance.process) && slot.native.is_some() {
            let native = ProcessSlot::native(slot.native.take());
            self.slots.insert(instance.process, native);
        }
        self.drop_after_unlock(slot);
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        self.run_commands();
        let state = &mut *self.state;
        let new_alarm = state.dispatcher.take_new_alarm().map(|at| at.min(state.dispatcher.now() + HEARTBEAT));
        if let Some(at) = new_alarm.filter(|at| *at < state.next_wake) {
            state.next_wake = at;
            self.core.alarm_changed.notify_one();
        }
        if !self.will_drive && !state.driver_spawned && state.dispatcher.has_ready() {
            state.driver_spawned = true;
            let after_unlock = self.after_unlock.get_or_insert_default();
            after_unlock.driver = self.core.weak_self.upgrade();
            after_unlock.driver_yields_first = self.should_yield;
        }
        if std::mem::take(&mut state.has_state_waiters) {
            self.core.state_changed.notify_waiters();
        }
    }
}

impl Drop for AfterUnlock {
    fn drop(&mut self) {
        for (core, package) in self.unstopped.drain(..) {
            admin::defer(&core, "a delivery", Change::Unstopped(package.into()));
        }
        if let Some(core) = self.driver.take() {
            let yields_first = self.driver_yields_first;
            core.runtime.clone().spawn(async move {
                if yields_first {
                    tokio::task::yield_now().await;
                }
                core.drive_ready();
            });
        }
        if let Some(log) = &self.log {
            log.write(&self.notes, &self.events);
        }
        for (tracer, trace, report) in &self.spans {
            tracer.record(trace, report);
        }
        // Drop instances before waking senders, so that a sender that is woken by a kill finds the instance gone.
        self.to_drop.clear();
        for waker in self.wakers.drain(..) {
            waker.wake();
        }
    }
}

impl Deref for Locked<'_> {
    type Target = HostState;

    fn deref(&self) -> &HostState {
        &self.state
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut HostState {
        &mut self.state
    }
}
