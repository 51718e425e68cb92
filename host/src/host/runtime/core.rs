//! The state that all handles to one host share.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Notify, broadcast};

use super::alarms;
use super::lock::HostState;
use crate::admin::{Admin, LiveTarget, Programs, Target};
use crate::dispatch::{AdminView, Dispatcher};
use crate::host::Exporter;
use crate::host::telemetry::log::Log;
use crate::report::Event;
use crate::sandbox::{FairSemaphore, Sandbox};
use crate::state::StateDir;

const EVENT_BACKLOG: usize = 1024;

pub(crate) struct Core {
    /// The dispatcher's lock. Take it with [`Core::lock`].
    pub(super) state: Mutex<HostState>,
    pub(super) started: Instant,
    /// Wakes the alarm task when an earlier alarm has been set.
    pub(super) alarm_changed: Arc<Notify>,
    /// Wakes the callers of [`Core::wait_until`].
    pub(super) state_changed: Notify,
    /// Schedules guests that run for longer than one time slice. It has one permit for each of the runtime's threads.
    pub(super) processors: FairSemaphore,
    pub weak_self: Weak<Self>,
    pub runtime: Handle,
    /// A random id that makes this host's broadcast ids unique across hosts.
    pub run_id: String,
    pub state_dir: Arc<StateDir>,
    pub events: broadcast::Sender<Arc<Event>>,
    pub log: Arc<Log>,
    pub exporter: OnceLock<Box<dyn Exporter>>,
    sandbox: Arc<Sandbox>,
    admin: Admin,
}

impl Core {
    pub(crate) fn new(
        dispatcher: Dispatcher,
        sandbox: Sandbox,
        state_dir: Arc<StateDir>,
        admin: Admin,
        runtime: Handle,
    ) -> Arc<Self> {
        let run_id = format!("{:016x}", rand::random::<u64>());
        let threads = runtime.metrics().num_workers();
        let core = Arc::new_cyclic(|weak_self| Self {
            state: Mutex::new(HostState::new(dispatcher.with_run_id(&run_id).with_threads(threads))),
            started: Instant::now(),
            alarm_changed: Arc::default(),
            state_changed: Notify::new(),
            processors: FairSemaphore::new(threads),
            weak_self: weak_self.clone(),
            log: Log::new(runtime.clone()),
            runtime,
            run_id,
            state_dir,
            events: broadcast::Sender::new(EVENT_BACKLOG),
            exporter: OnceLock::new(),
            sandbox: Arc::new(sandbox),
            admin,
        });
        alarms::spawn(&core);
        core
    }

    /// Runs `action` on the dispatcher, under the lock.
    pub(crate) fn with<T>(&self, action: impl FnOnce(&mut Dispatcher) -> T) -> T {
        action(&mut self.lock().dispatcher)
    }

    /// Waits until `condition` is true. It is tested again each time the lock is released.
    pub(crate) async fn wait_until(&self, condition: impl Fn(&Dispatcher) -> bool) {
        loop {
            let changed = {
                let mut state = self.state.lock();
                if condition(&state.dispatcher) {
                    return;
                }
                state.has_state_waiters = true;
                self.state_changed.notified()
            };
            changed.await;
        }
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        self.alarm_changed.notify_one();
    }
}

impl Target for Core {
    fn admin(&self) -> &Admin {
        &self.admin
    }

    fn state(&self) -> Option<&Arc<StateDir>> {
        Some(&self.state_dir)
    }

    fn with_admin_view<T>(&self, action: impl FnOnce(&mut AdminView<'_>, &mut Programs) -> T) -> T {
        let HostState { dispatcher, programs, .. } = &mut *self.lock();
        action(&mut dispatcher.admin(), programs)
    }
}

impl LiveTarget for Core {
    fn sandbox(&self) -> &Arc<Sandbox> {
        &self.sandbox
    }

    fn state_dir(&self) -> &Arc<StateDir> {
        &self.state_dir
    }

    fn runtime(&self) -> &Handle {
        &self.runtime
    }
}
