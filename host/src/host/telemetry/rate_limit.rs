//! Bounds the rate of each package's lines in the log, and says how many it dropped.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::metrics;

const BURST: u32 = 500;
/// For one line, once the burst is used up.
const INTERVAL: Duration = Duration::from_millis(20);
const TELL_AFTER: Duration = Duration::from_secs(1);

/// Each has its own allowance, so that a package's chatter cannot hide what it was denied.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Output,
    Denial,
    Failure,
    Firewall,
}

const KINDS: [&str; 4] = ["output", "denial", "failure", "firewall"];

#[derive(Clone, Copy)]
struct Allowance {
    /// When the whole burst is available again.
    full_at: Instant,
    dropped: u64,
}

impl Allowance {
    fn take(&mut self, now: Instant) -> bool {
        let full_at = self.full_at.max(now) + INTERVAL;
        if full_at > now + INTERVAL * BURST {
            self.dropped += 1;
            return false;
        }
        self.full_at = full_at;
        true
    }
}

#[derive(Default)]
struct Ledger {
    packages: HashMap<Box<str>, [Allowance; KINDS.len()]>,
    will_tell: bool,
}

impl Ledger {
    fn take(&mut self, package: &str, kind: Kind, now: Instant) -> bool {
        if let Some(allowances) = self.packages.get_mut(package) {
            return allowances[kind as usize].take(now);
        }
        if self.packages.len() == self.packages.capacity() {
            self.packages.retain(|_, allowances| allowances.iter().any(|it| it.full_at > now || it.dropped > 0));
        }
        let fresh = [Allowance { full_at: now, dropped: 0 }; KINDS.len()];
        self.packages.entry(package.into()).or_insert(fresh)[kind as usize].take(now)
    }

    fn take_counts(&mut self) -> Vec<(Box<str>, &'static str, u64)> {
        self.will_tell = false;
        let mut counts = Vec::new();
        for (package, allowances) in &mut self.packages {
            for (kind, allowance) in KINDS.into_iter().zip(allowances).filter(|(_, it)| it.dropped > 0) {
                counts.push((package.clone(), kind, std::mem::take(&mut allowance.dropped)));
            }
        }
        counts
    }
}

pub(super) struct Throttle {
    runtime: Handle,
    ledger: Mutex<Ledger>,
}

impl Throttle {
    pub(crate) fn new(runtime: Handle) -> Arc<Self> {
        Arc::new(Self { runtime, ledger: Mutex::default() })
    }

    /// Whether one more line may be written. If not, it is counted.
    pub(super) fn admits(self: &Arc<Self>, package: &str, kind: Kind) -> bool {
        let mut ledger = self.ledger.lock();
        if ledger.take(package, kind, Instant::now()) {
            return true;
        }
        let will_tell = std::mem::replace(&mut ledger.will_tell, true);
        drop(ledger);
        if !will_tell {
            let throttle = Arc::downgrade(self);
            self.runtime.spawn(async move {
                tokio::time::sleep(TELL_AFTER).await;
                if let Some(throttle) = throttle.upgrade() {
                    throttle.tell_of_dropped();
                }
            });
        }
        false
    }

    pub(super) fn tell_of_dropped(&self) {
        let counts = self.ledger.lock().take_counts();
        for (package, kind, dropped) in counts {
            metrics::count_dropped_lines(&package, dropped);
            tracing::warn!(target: "wasmcast::log", package = &*package, kind, dropped, "lines over the rate were dropped");
        }
    }
}

impl Drop for Throttle {
    fn drop(&mut self) {
        self.tell_of_dropped();
    }
}
