//! The host for applications without tokio.
//!
//! ```
//! use wasmcast::{Filter, Host, Intent};
//!
//! let host = Host::builder().build_blocking()?;
//! let _gate = host.register(Filter::new("PAY"), |delivery| delivery.abort())?;
//! assert!(host.send(Intent::new("PAY").ordered())?.result().aborted());
//! # Ok::<(), wasmcast::Error>(())
//! ```

use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::{Error, Receiver, Registration, Threads};
use crate::{Broadcast, Manifest, Policy, Refusal, Report};

/// A [`Host`](crate::Host) with threads of its own. It may also be built, used and dropped inside a runtime.
///
/// Methods that never wait come from the async host, through `Deref`.
#[derive(Clone, Debug)]
pub struct Host {
    host: crate::Host,
    threads: Arc<Threads>,
}

/// Tokio's own `block_on` panics inside another runtime, so this uses pollster. The caller's task budget is turned off
/// too.
fn wait_on<T>(threads: &Threads, future: impl Future<Output = T>) -> T {
    let _context = threads.enter();
    pollster::block_on(tokio::task::coop::unconstrained(future))
}

impl Host {
    /// Starts the threads, and builds the host on them.
    pub(crate) fn start(build: impl Future<Output = Result<crate::Host, Error>>) -> Result<Self, Error> {
        let threads = Arc::new(Threads::start("wasmcast", None)?);
        Ok(Self { host: wait_on(&threads, build)?, threads })
    }

    /// Waits for any future of this host, such as a [`Pending`](crate::Pending) or [`Events::next`](crate::Events::next).
    pub fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        wait_on(&self.threads, future)
    }

    /// See [`crate::Host::send`].
    pub fn send(&self, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        self.wait(self.host.send(broadcast))
    }

    /// See [`crate::Host::send_and_follow`].
    pub fn send_and_follow(&self, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        self.wait(self.host.send_and_follow(broadcast))
    }

    /// See [`crate::Host::install`].
    pub fn install(&self, manifest: Manifest) -> Result<(), Error> {
        self.wait(self.host.install(manifest))
    }

    /// See [`crate::Host::uninstall`].
    pub fn uninstall(&self, package: &str) -> Result<(), Error> {
        self.wait(self.host.uninstall(package))
    }

    /// See [`crate::Host::clear_data`].
    pub fn clear_data(&self, package: &str) -> Result<(), Error> {
        self.wait(self.host.clear_data(package))
    }

    /// See [`crate::Host::set_policy`].
    pub fn set_policy(&self, policy: Policy) -> Result<(), Error> {
        self.wait(self.host.set_policy(policy))
    }

    /// See [`crate::Host::backup`].
    pub fn backup(&self, path: impl Into<PathBuf>) -> Result<(), Error> {
        self.wait(self.host.backup(path))
    }

    /// See [`crate::Host::register_component`].
    pub fn register_component(
        &self,
        path: &str,
        component: impl Into<Arc<[u8]>>,
        receiver: impl Into<Receiver>,
    ) -> Result<Registration, Error> {
        self.wait(self.host.register_component(path, component, receiver))
    }

    /// See [`crate::Host::idle`].
    pub fn idle(&self) {
        self.wait(self.host.idle());
    }

    /// See [`crate::Host::shutdown`].
    pub fn shutdown(&self, grace: Duration) -> Vec<Report> {
        self.wait(self.host.shutdown(grace))
    }
}

impl Deref for Host {
    type Target = crate::Host;

    fn deref(&self) -> &crate::Host {
        &self.host
    }
}
