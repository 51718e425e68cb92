//! The public [`Host`]. `runtime` drives the dispatcher for it, and `telemetry` has its log and its metrics.

pub mod blocking;
mod bridge;
mod builder;
mod changes;
mod error;
mod events;
#[cfg(feature = "rpc")]
mod following;
mod inspect;
mod manage;
#[cfg(feature = "rpc")]
mod recording;
mod registration;
mod runtime;
mod telemetry;
mod weak;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use bridge::Exporter;
pub use builder::HostBuilder;
pub use error::Error;
pub use events::Events;
pub(crate) use registration::UNNAMED_RECEIVER;
pub use registration::{Receiver, Registration};
pub(crate) use runtime::Threads;
pub use runtime::{Delivery, Pending};
pub(crate) use telemetry::log::GUEST;
pub(crate) use weak::WeakHost;

use self::runtime::Core;
use crate::admin;
use crate::catalog::Envelope;
use crate::dispatch::Dispatcher;
use crate::intent::{Broadcast, Filter, Intent, Origin};
use crate::report::{Refusal, Report, Snapshot, Totals, Why};

/// Routes broadcasts to plugins. Cloning is cheap, and all clones are one host.
///
/// It needs a tokio runtime with the time driver, and with the I/O driver for HTTP and the bridge; [`blocking::Host`]
/// brings its own. If that runtime ends first, the host shuts down at once.
#[derive(Clone)]
pub struct Host {
    core: Arc<Core>,
    /// Who makes changes through this handle, if not the application itself.
    actor: Option<Arc<str>>,
}

impl std::fmt::Debug for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Host").finish_non_exhaustive()
    }
}

impl Host {
    /// Begins with the default policy, no packages and a temporary state folder.
    pub fn builder() -> HostBuilder {
        HostBuilder::new()
    }

    /// Where the host's own tasks run. A caller of the blocking host is outside any runtime.
    pub(crate) fn runtime(&self) -> &tokio::runtime::Handle {
        &self.core.runtime
    }

    /// Sends a broadcast, and returns when its last delivery has ended.
    ///
    /// It waits its turn however many others do, unless the policy sets `mailbox`. Short calls run on the caller's own
    /// task. Dropping the future does not cancel the broadcast, which then counts as if it had been [posted](Self::post).
    pub async fn send(&self, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        self.send_and_wait(broadcast.into(), false).await
    }

    /// Like [`send`](Self::send), but also waits for everything that it causes, and lists that in [`Report::caused`].
    pub async fn send_and_follow(&self, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        self.send_and_wait(broadcast.into(), true).await
    }

    async fn send_and_wait(&self, broadcast: Broadcast, follow: bool) -> Result<Report, Refusal> {
        let broadcast = Broadcast { awaited: true, ..broadcast };
        let report = match self.core.submit(follow, |dispatcher, ticket| dispatcher.send(broadcast, Some(ticket)))? {
            Ok(report) => report,
            Err(pending) => pending.await,
        };
        // A loop of sends that all end in place would otherwise never let the thread go.
        tokio::task::coop::consume_budget().await;
        Ok(report)
    }

    /// Queues a broadcast and returns at once. Await the result for the report, or drop it.
    /// Past the `mailbox` limit, a delivery fails as `overflow`.
    pub fn post(&self, broadcast: impl Into<Broadcast>) -> Result<Pending, Refusal> {
        let broadcast = broadcast.into();
        self.core.post(|dispatcher, ticket| dispatcher.send(broadcast, Some(ticket)))
    }

    /// Why a send of this broadcast met this refusal: what decided, where that is written, and what would change it.
    /// Nothing if it is on behalf of a sender that the host does not have.
    pub fn why_refused(&self, broadcast: impl Into<Broadcast>, refusal: Refusal) -> Option<Why> {
        let broadcast = broadcast.into();
        self.core.with(|dispatcher| {
            let sender = dispatcher.sender_for(broadcast.origin.as_deref()).ok()?;
            Some(dispatcher.catalog().why_rejected(&Envelope::new(broadcast, sender), refusal))
        })
    }

    /// The oldest sticky of user 0 that matches the filter.
    pub fn peek(&self, filter: &Filter) -> Option<Intent> {
        self.peek_as(None, filter).ok().flatten()
    }

    pub(crate) fn peek_as(&self, origin: Option<&Origin>, filter: &Filter) -> Result<Option<Intent>, Refusal> {
        self.core.with(|dispatcher| dispatcher.sender_for(origin).and_then(|asker| dispatcher.peek(&asker, filter)))
    }

    /// Removes the sticky that is equal in all but extras and flags. Removing nothing succeeds.
    pub fn remove_sticky(&self, identity: impl Into<Broadcast>) -> Result<(), Refusal> {
        let identity = identity.into();
        self.core.with(|dispatcher| {
            dispatcher
                .sender_for(identity.origin.as_deref())
                .and_then(|sender| dispatcher.remove_sticky(sender, identity))
        })
    }

    /// The latest 256 broadcasts to have ended, oldest first; fewer if they hold over 16 MiB.
    pub fn history(&self) -> Vec<Report> {
        self.core.with(|dispatcher| dispatcher.history())
    }

    /// Totals per action. Past 4,096 actions, or 256 bytes in one, they count under `(other)`.
    pub fn totals(&self) -> BTreeMap<String, Totals> {
        self.core.with(|dispatcher| dispatcher.totals())
    }

    /// Packages, processes, queues, registrations and stickies as they are now.
    pub fn snapshot(&self) -> Snapshot {
        self.core.with(|dispatcher| dispatcher.snapshot())
    }

    /// Events from now on. A subscriber that falls 1,024 behind loses the oldest, and holds nothing up.
    pub fn subscribe(&self) -> Events {
        let events = Events(self.core.events.subscribe());
        self.core.with(|dispatcher| dispatcher.interest.events = true);
        events
    }

    /// Returns when no broadcast is under way and no call is running or waiting. Timers may still be set.
    pub async fn idle(&self) {
        self.core.wait_until(Dispatcher::is_quiet).await;
    }

    /// Whether [`idle`](Self::idle) would return at once.
    pub fn is_idle(&self) -> bool {
        self.core.with(|dispatcher| dispatcher.is_quiet())
    }

    /// Refuses new sends, lets those under way go on for up to `grace`, and then ends every process.
    ///
    /// Returns the reports of the broadcasts that were cut short: their running deliveries failed as `killed`,
    /// and their waiting ones were skipped as `gone`. A sender that awaits one of them gets its report too.
    ///
    /// A change that is being stored, or an erasure that has begun, is finished first, even if that exceeds `grace`.
    pub async fn shutdown(&self, grace: Duration) -> Vec<Report> {
        self.stop_importing();
        self.core.with(Dispatcher::begin_shutdown);
        tokio::time::timeout(grace, self.idle()).await.ok();
        let cut_short = self.core.with(Dispatcher::abandon);
        admin::close(&self.core).await;
        if let Some(exporter) = self.core.exporter.get() {
            exporter.close().await;
        }
        self.core.log.flush();
        cut_short
    }
}
