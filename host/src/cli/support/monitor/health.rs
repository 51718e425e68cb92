//! The health check, which asks the dispatcher whether it still works.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::Host;
use crate::host::WeakHost;

const STUCK_AFTER: Duration = Duration::from_secs(3);
const STARTING: &str = "starting";
const DRAINING: &str = "draining";
const STUCK: &str = "stuck";

/// The state behind `/health`. It is public for the tests, since no input can make the command's dispatcher hang.
#[derive(Clone, Default)]
pub struct Health(Arc<Shared>);

struct Shared {
    host: OnceLock<WeakHost>,
    is_draining: AtomicBool,
    /// Allows one check at a time, so that checks do not pile up in a host that is stuck.
    turn: Arc<Semaphore>,
}

impl Default for Shared {
    fn default() -> Self {
        Self { host: OnceLock::new(), is_draining: AtomicBool::new(false), turn: Arc::new(Semaphore::new(1)) }
    }
}

impl Health {
    /// Until this is called, the check reports that the host is starting.
    pub fn begin_serving(&self, host: &Host) {
        self.0.host.get_or_init(|| host.downgrade());
    }

    pub(in crate::cli) fn begin_draining(&self) {
        self.0.is_draining.store(true, Ordering::Relaxed);
    }

    /// The error is a word that names the problem. Await this outside the host's runtime.
    pub async fn check(&self) -> Result<(), &'static str> {
        if self.ask(Host::lateness).await? > STUCK_AFTER {
            return Err(STUCK);
        }
        if self.0.is_draining.load(Ordering::Relaxed) { Err(DRAINING) } else { Ok(()) }
    }

    /// Answering needs everything that a delivery needs: a thread of the host's runtime, its timers and the dispatcher.
    pub(super) async fn ask<T: Send + 'static>(&self, question: fn(&Host) -> T) -> Result<T, &'static str> {
        let host = self.0.host.get().ok_or(STARTING)?.upgrade().ok_or(DRAINING)?;
        let answer = async {
            let turn = self.0.turn.clone().acquire_owned().await.ok()?;
            let task = host.runtime().clone().spawn(async move {
                let _turn = turn;
                tokio::time::sleep(Duration::from_millis(1)).await;
                question(&host)
            });
            task.await.ok()
        };
        tokio::time::timeout(STUCK_AFTER, answer).await.ok().flatten().ok_or(STUCK)
    }
}
