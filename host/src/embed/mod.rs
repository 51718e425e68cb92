//! The in-process transport of the protocol, shared by the Python and Node.js bindings. It is not part of the library's
//! public API.
//!
//! The host's threads never call into an interpreter. A result that is not ready immediately is posted to the binding
//! as a [`Message`], which the interpreter handles on one of its own threads.

mod callbacks;
mod log;
mod open;
mod options;
mod output;
mod problem;
mod running;
mod scope;
mod sequence;
mod work;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::json;

use self::callbacks::Callbacks;
pub use self::callbacks::Message;
use self::log::LogQueue;
pub use self::log::LogRecord;
use self::options::{build_broadcast, wire_form};
use self::output::to_value;
pub use self::output::{Output, Report};
pub use self::problem::{Kind, Problem};
use self::running::Running;
pub use self::work::Work;
use crate::protocol::lifecycle::{self, CloseParams};
use crate::protocol::params::{Bytes, InstallParams};
use crate::protocol::results::Sent;
use crate::protocol::{Request, Subscriptions};
use crate::{Extras, Value};

/// The maximum nesting depth of a value that a binding converts, which also guards against cycles. The host's own limit
/// is lower, so extras that are only slightly too deep get the host's usual refusal.
pub const MAX_DEPTH: usize = 100;

/// The id of the process that first used wasmcast. A forked child cannot use it, since it lacks the engines' threads.
static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();

fn check_not_forked() -> Result<(), Problem> {
    if *FIRST_PROCESS.get_or_init(std::process::id) == std::process::id() {
        return Ok(());
    }
    let fix = "open the first host after the fork, or start processes with `spawn`";
    Err(Problem::new(Kind::Unusable, format!("cannot use wasmcast in a process that was forked after using it; {fix}")))
}

/// A binding's handle to one host. It exists before the host is opened, and outlives the closed host.
pub struct Session {
    /// `None` after [`release`](Self::release).
    running: Mutex<Option<Arc<Running>>>,
    /// The subscriptions and the log outlive the host, so that its last events and lines can still be read.
    subscriptions: Arc<Subscriptions>,
    log: Arc<LogQueue>,
}

impl Session {
    /// Starts the threads for a host that is not open yet. `post` receives every [`Message`]. It may be called from any
    /// thread, and must not block.
    ///
    /// # Errors
    ///
    /// [`Kind::Unusable`] if the threads cannot be started, or if this process was forked after using wasmcast.
    pub fn new(post: impl Fn(Message) + Send + Sync + 'static) -> Result<Self, Problem> {
        check_not_forked()?;
        crate::sandbox::start_in_interpreter();
        // Only the application itself can subscribe, so subscriptions need no limit.
        let subscriptions = Arc::new(Subscriptions::new(usize::MAX));
        let log = Arc::<LogQueue>::default();
        let running = Running::start(Callbacks::new(post), subscriptions.clone(), log.clone())?;
        Ok(Self { running: Mutex::new(Some(Arc::new(running))), subscriptions, log })
    }

    fn running(&self) -> Result<Arc<Running>, Problem> {
        check_not_forked()?;
        self.running.lock().clone().ok_or_else(Problem::closed)
    }

    /// Starts the protocol's `send` without converting to JSON. `options` holds the remaining parameters.
    ///
    /// # Errors
    ///
    /// [`Kind::Invalid`] for a bad option, [`Kind::Refused`] if the host is closed, and [`Kind::Unusable`] if the host
    /// is not open yet or the process was forked. A refusal of the broadcast itself is the outcome of the [`Work`].
    pub fn send(&self, action: String, extras: Extras, options: Extras) -> Result<Work, Problem> {
        let running = self.running()?;
        let open = running.shared.open()?;
        let (broadcast, follow) = build_broadcast(action, extras, options)?;
        self.subscriptions.read_ahead();
        Ok(running.run_in_place(async move {
            Ok(Output::Report(Report(open.session.send(broadcast, follow.then_some(Duration::ZERO)).await?)))
        }))
    }

    /// Queues a broadcast, and discards its report.
    ///
    /// # Errors
    ///
    /// The errors of [`send`](Self::send), and [`Kind::Refused`] if the host refuses the broadcast.
    pub fn post(&self, action: String, extras: Extras, options: Extras) -> Result<(), Problem> {
        let running = self.running()?;
        let open = running.shared.open()?;
        let (broadcast, follow) = build_broadcast(action, extras, options)?;
        let _context = running.threads.enter();
        if follow {
            let warning = "`follow` is ignored, because `post` does not wait; use `send`, or remove `follow`";
            open.session.host().warn_of_ignored_option(broadcast.intent.action(), warning);
        }
        self.subscriptions.read_ahead();
        drop(open.session.post(broadcast)?);
        Ok(())
    }

    /// Starts any operation of the protocol.
    ///
    /// # Errors
    ///
    /// [`Kind::Invalid`] for an unknown method or bad parameters, [`Kind::Refused`] after [`release`](Self::release),
    /// and [`Kind::Unusable`] if the process was forked. The operation's own errors are the outcome of the [`Work`].
    pub fn call(&self, method: &str, params: Extras) -> Result<Work, Problem> {
        let running = self.running()?;
        let params = json!(wire_form(params));
        if lifecycle::Request::METHODS.contains(&method) {
            return Ok(running.lifecycle_request(lifecycle::Request::parse(method, params)?));
        }
        Ok(running.request(Request::parse(method, params)?))
    }

    /// Starts the protocol's `install` for a package file in memory. The caller's thread does not read `bytes`.
    ///
    /// # Errors
    ///
    /// [`Kind::Refused`] after [`release`](Self::release), and [`Kind::Unusable`] if the process was forked.
    pub fn install(&self, bytes: impl AsRef<[u8]> + Send + 'static, allow_downgrade: bool) -> Result<Work, Problem> {
        let params = InstallParams { manifest: None, bytes: Some(Bytes::from_owner(bytes)), allow_downgrade };
        Ok(self.running()?.request(Request::Install(params)))
    }

    /// Returns the result of the protocol's `history` as reports, which a binding can convert lazily.
    ///
    /// # Errors
    ///
    /// [`Kind::Refused`] if the host is closed, and [`Kind::Unusable`] if it is not open yet or the process was forked.
    pub fn history(&self) -> Result<Vec<Report>, Problem> {
        let running = self.running()?;
        let _context = running.threads.enter();
        let reports = running.shared.open()?.session.host().history();
        Ok(reports.into_iter().map(|report| Report(Sent { report, crashes: None })).collect())
    }

    /// Stops waiting for a [detached](Work::detach) request, whose [`Message::Done`] may then never be posted.
    pub fn cancel(&self, ticket: u64) {
        if let Ok(running) = self.running() {
            running.shared.callbacks.detached.lock().remove(&ticket);
        }
    }

    /// Finishes a delivery with the registered function's changes to the result, or with its error message.
    pub fn reply(&self, ticket: u64, reply: Result<Extras, String>) {
        if let Ok(running) = self.running() {
            running.shared.callbacks.reply(ticket, reply.map(|edit| json!(edit)));
        }
    }

    /// Takes a batch of a subscription's buffered events, without waiting. This also works after the host is closed.
    pub fn take_events(&self, subscription: u64) -> Vec<Value> {
        let events = check_not_forked().map(|()| self.subscriptions.take(subscription)).unwrap_or_default();
        events.iter().filter_map(|event| to_value(event).ok()).collect()
    }

    /// Waits until a subscription has buffered events. The outcome is false if the subscription has ended instead.
    ///
    /// The wait consumes no event, so abandoning it loses nothing.
    ///
    /// # Errors
    ///
    /// [`Kind::Refused`] after [`release`](Self::release), and [`Kind::Unusable`] if the process was forked.
    pub fn wait_for_events(&self, subscription: u64) -> Result<Work, Problem> {
        let subscriptions = self.subscriptions.clone();
        let wait = async move { Ok(Output::Value(subscriptions.wait(subscription).await?.into())) };
        Ok(self.running()?.run_in_place(wait))
    }

    /// Ends a subscription, and discards its buffered events. This also works after the host is closed.
    pub fn unsubscribe(&self, subscription: u64) {
        if check_not_forked().is_ok() {
            self.subscriptions.remove(subscription).ok();
        }
    }

    /// Selects the log lines to queue, as in `warn,wasmcast::guest=debug`. By default, no line is queued.
    ///
    /// # Errors
    ///
    /// [`Kind::Invalid`] for a malformed filter, and [`Kind::Unusable`] if the process was forked.
    pub fn set_log_filter(&self, filter: &str) -> Result<(), Problem> {
        check_not_forked()?;
        self.log.set_filter(filter)
    }

    /// Sets the function that is called for the first line after each [`take_log`](Self::take_log). It may be called
    /// from any thread, and must not block.
    pub fn on_log(&self, wake: impl Fn() + Send + Sync + 'static) {
        self.log.set_wake(Some(Box::new(wake)));
    }

    /// Takes the queued log lines, oldest first. This also works after the host is closed.
    ///
    /// If the queue was full, the last line says how many lines were dropped.
    pub fn take_log(&self) -> Vec<LogRecord> {
        check_not_forked().map(|()| self.log.take()).unwrap_or_default()
    }

    /// Closes the host with no grace period, such as when the interpreter exits. Blocks for up to 2 seconds, so that
    /// the interrupted requests are still answered.
    pub fn abandon(&self) {
        const TIMEOUT: Duration = Duration::from_secs(2);
        let Ok(running) = self.running() else { return };
        let began = Instant::now();
        let close = lifecycle::Request::Close(CloseParams::default());
        running.lifecycle_request(close).wait(TIMEOUT);
        while !running.shared.callbacks.detached.lock().is_empty() && began.elapsed() < TIMEOUT {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Stops the session's threads, and closes their files. Detached requests are never answered.
    pub fn release(&self) {
        let Some(running) = check_not_forked().ok().and_then(|()| self.running.lock().take()) else { return };
        // A host that was not closed may log while it is dropped.
        let runtime = tokio::runtime::Handle::clone(&running.threads);
        let _context = runtime.enter();
        drop(running);
        self.subscriptions.end();
        self.log.set_wake(None);
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if check_not_forked().is_err() {
            // A forked child must not drop the host: its locks may be held by threads that no longer exist, and its
            // temporary folder still belongs to the parent.
            std::mem::forget(self.running.get_mut().take());
        }
    }
}
