//! What all handles of one host share, and the one lock around it.

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, OnceLock, Weak};
use std::task::Waker;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use slotmap::{KeyData, SecondaryMap, SlotMap};
use tokio::runtime::Handle;
use tokio::sync::{Notify, broadcast};
use tracing::level_filters::LevelFilter;

use super::driver::ProcessSlot;
use crate::dispatch::{Command, Dispatcher, Instance, Note, ProcessKey, Time};
use crate::host::Exporter;
use crate::host::memory::Memory;
use crate::host::pending::{Waiter, WaiterKey};
use crate::host::programs::Programs;
use crate::host::telemetry::log::Log;
use crate::report::Event;
use crate::sandbox::Sandbox;
use crate::state::StateDir;

const EVENT_BACKLOG: usize = 1024;
/// Far alarms are approached in steps, since an `Instant` cannot hold every time.
const LONGEST_SLEEP: Duration = Duration::from_secs(86_400);

pub(crate) struct Core {
    state: Mutex<HostState>,
    pub me: Weak<Self>,
    pub runtime: Handle,
    started: Instant,
    pub run_id: String,
    pub sandbox: Arc<Sandbox>,
    pub state_dir: Arc<StateDir>,
    pub memory: Memory,
    pub events: broadcast::Sender<Arc<Event>>,
    pub log: Arc<Log>,
    /// Held across a compile, so that installs and policy changes apply in the order of their calls.
    pub administration: tokio::sync::Mutex<()>,
    alarm_moved: Arc<Notify>,
    changed: Notify,
    pub exporter: OnceLock<Box<dyn Exporter>>,
}

/// What the lock guards.
pub(crate) struct HostState {
    pub dispatcher: Dispatcher,
    pub programs: Programs,
    pub slots: SecondaryMap<ProcessKey, ProcessSlot>,
    pub waiters: SlotMap<WaiterKey, Waiter>,
    /// A task that will take ready processes has been spawned, and has not begun.
    pub driver_spawned: bool,
    pub calls: u64,
    pub unnamed_receivers: u64,
    /// When the alarm task will next wake.
    armed: Time,
    watched: bool,
}

/// The lock. Releasing it carries out the dispatcher's commands, and sees to it that ready processes get run.
pub(crate) struct Locked<'a> {
    core: &'a Core,
    state: MutexGuard<'a, HostState>,
    /// The holder will soon come back for the ready processes itself.
    pub returning: bool,
    /// The holder has had its thread for long, so the runtime should look at its timers and sockets next.
    pub should_yield: bool,
    // Fields drop in order, so this happens after the unlock.
    after_unlock: Option<Box<AfterUnlock>>,
}

/// What may be slow, or may run the application's code.
#[derive(Default)]
struct AfterUnlock {
    wakers: Vec<Waker>,
    log: Option<Arc<Log>>,
    notes: Vec<Note>,
    events: Vec<(Arc<Event>, Option<Arc<str>>)>,
    to_drop: Vec<Box<dyn Any>>,
    driver: Option<Arc<Core>>,
    driver_yields_first: bool,
    unstopped: Vec<(Arc<Core>, Box<str>)>,
}

impl Core {
    pub(crate) fn new(
        dispatcher: Dispatcher,
        sandbox: Arc<Sandbox>,
        state_dir: Arc<StateDir>,
        memory: Memory,
        runtime: Handle,
    ) -> Arc<Self> {
        let run_id = format!("{:016x}", rand::random::<u64>());
        let state = HostState {
            dispatcher: dispatcher.with_run_id(&run_id),
            programs: Programs::default(),
            slots: SecondaryMap::default(),
            waiters: SlotMap::default(),
            driver_spawned: false,
            calls: 0,
            unnamed_receivers: 0,
            armed: Time::MAX,
            watched: false,
        };
        let core = Arc::new_cyclic(|me| Self {
            state: Mutex::new(state),
            me: me.clone(),
            log: Log::new(runtime.clone()),
            runtime,
            started: Instant::now(),
            run_id,
            sandbox,
            state_dir,
            memory,
            events: broadcast::Sender::new(EVENT_BACKLOG),
            administration: tokio::sync::Mutex::new(()),
            alarm_moved: Arc::default(),
            changed: Notify::new(),
            exporter: OnceLock::new(),
        });
        core.runtime.spawn(run_alarms(AlarmTask(core.me.clone()), core.alarm_moved.clone()));
        core
    }

    #[inline]
    pub(crate) fn lock(&self) -> Locked<'_> {
        let now = self.started.elapsed();
        let mut state = self.state.lock();
        let level = LevelFilter::current();
        let interest = &mut state.dispatcher.at(now).interest;
        interest.processes = level >= LevelFilter::DEBUG;
        interest.notes = level != LevelFilter::OFF;
        Locked { core: self, state, returning: false, should_yield: false, after_unlock: None }
    }

    pub(crate) fn with<T>(&self, action: impl FnOnce(&mut Dispatcher) -> T) -> T {
        action(&mut self.lock().dispatcher)
    }

    pub(crate) async fn wait_until(&self, condition: impl Fn(&Dispatcher) -> bool) {
        loop {
            let changed = {
                let mut state = self.state.lock();
                if condition(&state.dispatcher) {
                    return;
                }
                state.watched = true;
                self.changed.notified()
            };
            changed.await;
        }
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        self.alarm_moved.notify_one();
    }
}

/// Dropped before its host, it means that the runtime has gone, and with it every call and every deadline.
struct AlarmTask(Weak<Core>);

impl Drop for AlarmTask {
    fn drop(&mut self) {
        if let Some(core) = self.0.upgrade() {
            core.with(Dispatcher::abandon);
        }
    }
}

/// Holds the host only while it is awake, so that dropping the last handle ends it.
async fn run_alarms(task: AlarmTask, alarm_moved: Arc<Notify>) {
    loop {
        let Some(core) = task.0.upgrade() else { return };
        let sleep = {
            let mut locked = core.lock();
            while locked.dispatcher.fire_alarm() {}
            locked.armed = locked.dispatcher.next_alarm().map_or(Time::MAX, |(at, _)| at);
            locked.armed.saturating_sub(locked.dispatcher.now())
        };
        drop(core);
        tokio::time::timeout(sleep.min(LONGEST_SLEEP), alarm_moved.notified()).await.ok();
    }
}

impl Locked<'_> {
    /// Drops this after the unlock.
    pub(crate) fn drop_after_unlock(&mut self, to_drop: impl Any) {
        self.after_unlock.get_or_insert_default().to_drop.push(Box::new(to_drop));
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
                    if let Some(core) = self.core.me.upgrade().filter(|core| core.state_dir.remembers()) {
                        self.after_unlock.get_or_insert_default().unstopped.push((core, package));
                    }
                }
                Command::Discard(instance) => self.discard(instance),
                Command::Emit(event, package) => {
                    let event: Arc<Event> = event.into();
                    self.dispatcher.interest.events = self.core.events.send(event.clone()).is_ok();
                    self.for_the_log().events.push((event, package));
                }
                Command::Log(note) => self.for_the_log().notes.push(*note),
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

    fn for_the_log(&mut self) -> &mut AfterUnlock {
        let after_unlock = self.after_unlock.get_or_insert_default();
        after_unlock.log.get_or_insert_with(|| self.core.log.clone());
        after_unlock
    }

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
        if let Some(at) = state.dispatcher.take_new_alarm().filter(|at| *at < state.armed) {
            state.armed = at;
            self.core.alarm_moved.notify_one();
        }
        if !self.returning && !state.driver_spawned && state.dispatcher.has_ready() {
            state.driver_spawned = true;
            let after_unlock = self.after_unlock.get_or_insert_default();
            after_unlock.driver = self.core.me.upgrade();
            after_unlock.driver_yields_first = self.should_yield;
        }
        if std::mem::take(&mut state.watched) {
            self.core.changed.notify_waiters();
        }
    }
}

impl Drop for AfterUnlock {
    fn drop(&mut self) {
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
        for (core, package) in self.unstopped.drain(..) {
            core.runtime.clone().spawn_blocking(move || core.remember_unstopping(&package));
        }
        // A sender that is woken by a kill should find the instance gone.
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
