//! The public [`Host`] API. `runtime` drives the dispatcher on Tokio, and `telemetry` writes the log and the metrics.

pub mod blocking;
mod bridge;
mod builder;
#[cfg(feature = "rpc")]
mod callback_crashes;
mod changes;
mod error;
mod events;
mod inspect;
mod manage;
#[cfg(feature = "rpc")]
mod recording;
mod registration;
mod runtime;
mod telemetry;
#[cfg(feature = "cli")]
mod tracer;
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
#[cfg(feature = "cli")]
pub(crate) use telemetry::{line::Line, prometheus};
pub(crate) use weak::WeakHost;

use self::runtime::Core;
use crate::admin;
use crate::catalog::Envelope;
use crate::dispatch::Dispatcher;
use crate::intent::{Broadcast, Filter, Intent, Origin};
use crate::report::{Refusal, Rejection, Report, Snapshot, Totals, Why};

/// Holds the installed plugins and routes broadcasts to them.
///
/// Create a host with [`Host::builder`]. Cloning is cheap, and all clones refer to the same host. Every method takes
/// `&self`, so a host can be shared between tasks and threads without a lock.
///
/// | Task | Methods |
/// |---|---|
/// | Send | [`send`](Self::send), [`send_and_follow`](Self::send_and_follow), [`post`](Self::post) |
/// | Receive | [`register`](Self::register), [`register_async`](Self::register_async) |
/// | Manage packages | [`install`](Self::install), [`uninstall`](Self::uninstall), [`kill`](Self::kill) |
/// | Manage access | [`set_policy`](Self::set_policy), [`grant`](Self::grant), [`revoke`](Self::revoke) |
/// | Observe | [`subscribe`](Self::subscribe), [`history`](Self::history), [`snapshot`](Self::snapshot) |
/// | Diagnose | [`explain`](Self::explain), [`audit`](Self::audit), [`why_refused`](Self::why_refused) |
/// | Stop | [`idle`](Self::idle), [`shutdown`](Self::shutdown) |
///
/// # Example
///
/// ```
/// use std::time::Duration;
/// use wasmcast::{Filter, Host, Intent, State};
///
/// # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
/// let host = Host::builder().build().await?;
/// let _registration = host.register(Filter::new("org.example.SAVED"), |delivery| {
///     println!("saved {:?}", delivery.intent().text("path"));
/// })?;
///
/// let report = host.send(Intent::new("org.example.SAVED").extra("path", "notes.txt")).await?;
/// assert_eq!(report.deliveries()[0].state(), State::Delivered);
///
/// host.shutdown(Duration::from_secs(5)).await;
/// # Ok(()) }
/// ```
///
/// # Runtime
///
/// A host requires a Tokio runtime with the time driver enabled. HTTP and the bridge also require the I/O driver. If
/// the runtime shuts down before the host does, the host shuts down immediately. [`blocking::Host`] creates its own
/// runtime.
///
/// # Persistent settings
///
/// By default, changes such as installs and grants last until the host shuts down. `HostBuilder::remember` persists
/// them in the state folder. The methods that make such changes, including the synchronous ones, then wait until the
/// change is on disk.
#[derive(Clone)]
pub struct Host {
    core: Arc<Core>,
    /// The name under which this handle's changes appear in the change log. `None` means the application.
    actor: Option<Arc<str>>,
}

impl std::fmt::Debug for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Host").finish_non_exhaustive()
    }
}

impl Host {
    /// Returns a builder that starts with the default policy, no packages and a temporary state folder.
    pub fn builder() -> HostBuilder {
        HostBuilder::new()
    }

    /// Returns the runtime for the host's own tasks. Callers of the blocking host have no current runtime to use
    /// instead.
    pub(crate) fn runtime(&self) -> &tokio::runtime::Handle {
        &self.core.runtime
    }

    /// Sends a broadcast, waits until its last delivery has ended, and returns the report.
    ///
    /// Pass an [`Intent`] for an unordered broadcast, or a [`Broadcast`] to set options. A receiver that fails or is
    /// skipped does not cause an error: check [`Report::deliveries`].
    ///
    /// The deliveries wait in their receivers' queues however long those are, because the default `mailbox` limit does
    /// not apply to awaited sends. A `mailbox` limit that the policy sets explicitly does apply. Short calls to
    /// receivers run on the caller's own task, and longer ones move to another task.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future does not cancel the broadcast. From then on, the broadcast is treated as if it had been sent
    /// with [`post`](Self::post).
    ///
    /// # Errors
    ///
    /// Returns a [`Refusal`] if the host rejects the broadcast, in which case nothing is delivered.
    /// [`why_refused`](Self::why_refused) gives the details.
    ///
    /// - [`Refusal::InvalidIntent`] if the action is empty, or the intent's component is not `package/Name`.
    /// - [`Refusal::TooLarge`] if the intent or the initial result exceeds the `intent-size` limit, or has extras that
    ///   are nested more than 64 levels deep.
    /// - [`Refusal::NotBooted`] if the host has not [booted](Self::boot), or [`Refusal::ShuttingDown`] after
    ///   [`shutdown`](Self::shutdown) has been called.
    /// - [`Refusal::UserStopped`] if the broadcast is for a user that is not running.
    /// - [`Refusal::StickyRequiresPermission`], [`Refusal::StickyComponent`] or [`Refusal::StickyConflict`] if the
    ///   broadcast is sticky but cannot be kept.
    ///
    /// A broadcast that is sent [on behalf of a package](Broadcast::on_behalf_of) is also subject to that package's
    /// permissions and limits. It can additionally be refused as [`Refusal::UnknownPackage`], [`Refusal::CrossUser`],
    /// [`Refusal::Protected`], [`Refusal::StickyPermission`], [`Refusal::StickyOwner`] or [`Refusal::Quota`].
    pub async fn send(&self, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        Ok(self.send_and_wait(broadcast.into(), false).await?)
    }

    /// Sends a broadcast, and waits until it and all the broadcasts that it causes have ended.
    ///
    /// [`Report::caused`] lists the reports of the caused broadcasts. In all other respects this is like
    /// [`send`](Self::send).
    ///
    /// # Errors
    ///
    /// Returns the same refusals as [`send`](Self::send).
    pub async fn send_and_follow(&self, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        Ok(self.send_and_wait(broadcast.into(), true).await?)
    }

    /// Like [`send`](Self::send), but a refusal comes with its explanation.
    pub(crate) async fn send_and_wait(&self, broadcast: Broadcast, follow: bool) -> Result<Report, Rejection> {
        let broadcast = Broadcast { awaited: true, ..broadcast };
        let report = match self.core.submit(follow, |dispatcher, ticket| dispatcher.send(broadcast, Some(ticket)))? {
            Ok(report) => report,
            Err(pending) => pending.await,
        };
        // Without this, a loop of sends that all complete synchronously would never yield to the runtime.
        tokio::task::coop::consume_budget().await;
        Ok(report)
    }

    /// Queues a broadcast and returns immediately.
    ///
    /// Await the returned [`Pending`] to get the report, or drop it if you do not need the report. Unlike with
    /// [`send`](Self::send), a delivery fails as [`Overflow`](crate::Failure::Overflow) if it would exceed the
    /// `mailbox` limit, which is 1,024 by default.
    ///
    /// # Errors
    ///
    /// Returns the same refusals as [`send`](Self::send).
    pub fn post(&self, broadcast: impl Into<Broadcast>) -> Result<Pending, Refusal> {
        Ok(self.enqueue(broadcast.into())?)
    }

    /// Like [`post`](Self::post), but a refusal comes with its explanation.
    pub(crate) fn enqueue(&self, broadcast: Broadcast) -> Result<Pending, Rejection> {
        self.core.post(|dispatcher, ticket| dispatcher.send(broadcast, Some(ticket)))
    }

    /// Explains why sending `broadcast` was refused with `refusal`: the cause, the place in the policy or a manifest
    /// that is responsible, and the fix.
    ///
    /// For [`Refusal::Quota`] and [`Refusal::Cascade`], the explanation names the limit that most recently rejected a
    /// broadcast from the same sender, and its value at that time. If that sender's broadcasts are being rejected
    /// concurrently, that may be another send's limit. [`Event::Rejected`](crate::Event::Rejected) is always exact.
    ///
    /// Returns `None` if the broadcast is [on behalf of](Broadcast::on_behalf_of) an unknown package.
    pub fn why_refused(&self, broadcast: impl Into<Broadcast>, refusal: Refusal) -> Option<Why> {
        let broadcast = broadcast.into();
        self.core.with(|dispatcher| {
            let sender = dispatcher.sender_for(broadcast.origin.as_deref()).ok()?;
            Some(dispatcher.why_rejected(&Envelope::new(broadcast, sender), refusal))
        })
    }

    /// Returns the oldest sticky broadcast in user 0 that matches `filter`, without registering a receiver.
    pub fn peek(&self, filter: &Filter) -> Option<Intent> {
        self.peek_as(None, filter).ok().flatten()
    }

    pub(crate) fn peek_as(&self, origin: Option<&Origin>, filter: &Filter) -> Result<Option<Intent>, Refusal> {
        self.core.with(|dispatcher| dispatcher.sender_for(origin).and_then(|asker| dispatcher.peek(&asker, filter)))
    }

    /// Removes the sticky broadcast whose intent equals the given one, ignoring extras and flags.
    ///
    /// It is not an error if there is no such sticky broadcast.
    ///
    /// # Errors
    ///
    /// Returns [`Refusal::UserStopped`] if `identity` is for a user that is not running. A removal
    /// [on behalf of a package](Broadcast::on_behalf_of) can also be refused as [`Refusal::UnknownPackage`],
    /// [`Refusal::CrossUser`], [`Refusal::StickyPermission`] or [`Refusal::StickyOwner`].
    pub fn remove_sticky(&self, identity: impl Into<Broadcast>) -> Result<(), Refusal> {
        let identity = identity.into();
        self.core.with(|dispatcher| {
            dispatcher
                .sender_for(identity.origin.as_deref())
                .and_then(|sender| dispatcher.remove_sticky(sender, identity))
        })
    }

    /// Returns the reports of the most recently ended broadcasts, oldest first.
    ///
    /// The host keeps up to 256 reports, and fewer if they would use more than 16 MiB in total.
    pub fn history(&self) -> Vec<Report> {
        self.core.with(|dispatcher| dispatcher.history())
    }

    /// Returns the counts of broadcasts and deliveries for each action.
    ///
    /// The host counts up to 4,096 different actions. Further actions, and actions longer than 256 bytes, are counted
    /// together under the key `(other)`.
    pub fn totals(&self) -> BTreeMap<String, Totals> {
        self.core.with(|dispatcher| dispatcher.totals())
    }

    /// Returns the current state of the packages, processes, queues, registrations and sticky broadcasts.
    pub fn snapshot(&self) -> Snapshot {
        self.core.with(|dispatcher| dispatcher.snapshot())
    }

    /// Subscribes to the host's [events](crate::Event), starting now.
    ///
    /// A slow subscriber never delays the host. If it falls more than 1,024 events behind, it loses the oldest ones and
    /// receives [`Event::Lagged`](crate::Event::Lagged).
    pub fn subscribe(&self) -> Events {
        let events = Events(self.core.events.subscribe());
        self.core.with(|dispatcher| dispatcher.interest.events = true);
        events
    }

    /// Waits until no broadcast is in progress and no call is running or queued. Plugins may still have pending timers.
    pub async fn idle(&self) {
        self.core.wait_until(Dispatcher::is_quiet).await;
    }

    /// Returns whether the host is idle, that is, whether [`idle`](Self::idle) would return immediately.
    pub fn is_idle(&self) -> bool {
        self.core.with(|dispatcher| dispatcher.is_quiet())
    }

    /// Shuts the host down gracefully.
    ///
    /// The host refuses new sends, waits up to `grace` for the broadcasts in progress, and then terminates every
    /// process.
    ///
    /// Returns the reports of the broadcasts that did not end in time. Their running deliveries fail as
    /// [`Killed`](crate::Failure::Killed), and their queued deliveries are skipped as [`Gone`](crate::Skip::Gone). A
    /// sender that is waiting for such a broadcast also receives its report.
    ///
    /// If the host is writing a change to the state folder or erasing a package's data, it finishes that first, even if
    /// this takes longer than `grace`.
    pub async fn shutdown(&self, grace: Duration) -> Vec<Report> {
        self.stop_importing();
        self.core.with(Dispatcher::begin_shutdown);
        tokio::time::timeout(grace, self.idle()).await.ok();
        let cut_short = self.core.with(Dispatcher::abandon);
        admin::LiveTarget::sandbox(&*self.core).close_connections();
        admin::close(&self.core).await;
        if let Some(exporter) = self.core.exporter.get() {
            exporter.close().await;
        }
        self.core.log.flush().await;
        cut_short
    }
}
