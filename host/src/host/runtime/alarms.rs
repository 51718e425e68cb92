//! The task that fires the dispatcher's alarms: deadlines, timeouts and timers.
//!
//! While anything runs, the task also wakes at a steady pace. If it is late, the whole host has stood still.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::Notify;

use super::Core;
use crate::dispatch::{Dispatcher, Time};

/// A distant alarm is approached in steps, since an `Instant` cannot hold every time.
const MAX_SLEEP: Duration = Duration::from_secs(86_400);

pub(super) const HEARTBEAT: Duration = Duration::from_millis(100);

pub(super) fn spawn(core: &Core) {
    core.runtime.spawn(run(AlarmTask(core.me.clone()), core.alarm_moved.clone()));
}

/// If this is dropped before its host, the runtime has ended, and with it every call and every deadline.
struct AlarmTask(Weak<Core>);

impl Drop for AlarmTask {
    fn drop(&mut self) {
        if let Some(core) = self.0.upgrade() {
            core.with(Dispatcher::abandon);
        }
    }
}

/// Holds the host only while it is awake, so that dropping the last handle ends the host.
async fn run(task: AlarmTask, alarm_moved: Arc<Notify>) {
    let (mut handovers, mut next_beat) = (0, Time::ZERO);
    loop {
        let Some(core) = task.0.upgrade() else { return };
        let (now, sleep) = {
            let mut locked = core.lock();
            while locked.dispatcher.fire_alarm() {}
            let now = locked.dispatcher.now();
            let latest = if locked.dispatcher.is_quiet() { Time::MAX } else { now + HEARTBEAT };
            locked.next_wake = locked.dispatcher.next_alarm().map_or(latest, |(at, _)| at.min(latest));
            (now, locked.next_wake.saturating_sub(now))
        };
        if now >= next_beat {
            // Every turn may be held by a call that blocks in one of the application's imports.
            handovers = core.processors.unstick(handovers);
            next_beat = now + HEARTBEAT;
        }
        drop(core);
        tokio::time::timeout(sleep.min(MAX_SLEEP), alarm_moved.notified()).await.ok();
    }
}
