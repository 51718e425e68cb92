//! The transport of the protocol that the Python and Node.js bindings share. It is not part of the library's API.
//!
//! No thread of the host ever enters an interpreter. A result that is not ready at once goes to the binding as a
//! [`Message`], which the interpreter takes on a thread of its own.

mod callbacks;
mod open;
mod options;
mod output;
mod problem;
mod sequence;
mod work;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use serde_json::json;

use self::callbacks::Callbacks;
pub use self::callbacks::Message;
use self::open::OpenHost;
use self::options::{broadcast_of, wire_form};
use self::output::to_value;
pub use self::output::{Output, Report};
pub use self::problem::{Kind, Problem};
use self::sequence::Sequence;
pub use self::work::Work;
use crate::host::Threads;
use crate::protocol::lifecycle::{self, CloseParams, ScenarioOutcome, TestParams};
use crate::protocol::{Reply, Request, Subscriptions, Timing};
use crate::testing::Scenarios;
use crate::{Extras, Value};

/// How deeply a binding converts nested values, which also stops it at a cycle. The host's own limit is lower, so
/// that extras that are merely too deep get the host's refusal.
pub const DEEPEST: usize = 100;

/// The process that first used wasmcast. A forked process has none of the engines' threads.
static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();

fn check_process() -> Result<(), Problem> {
    if *FIRST_PROCESS.get_or_init(std::process::id) == std::process::id() {
        return Ok(());
    }
    let fix = "open the first host after the fork, or start processes with `spawn`";
    Err(Problem::new(Kind::Unusable, format!("wasmcast was in use before this process was forked; {fix}")))
}

/// One host, from before it is opened until after it is closed.
pub struct Session {
    /// `None` after [`release`](Self::release).
    running: Option<Running>,
    /// These outlast the host, so that its last events can still be read.
    subscriptions: Arc<Subscriptions>,
}

struct Running {
    threads: Threads,
    sequence: Sequence,
    shared: Arc<Shared>,
}

struct Shared {
    open: RwLock<Option<Arc<OpenHost>>>,
    was_opened: AtomicBool,
    callbacks: Arc<Callbacks>,
    subscriptions: Arc<Subscriptions>,
}

impl Shared {
    fn open(&self) -> Result<Arc<OpenHost>, Problem> {
        self.open.read().clone().ok_or_else(|| match self.was_opened.load(Ordering::Relaxed) {
            true => Problem::closed(),
            false => Problem::new(Kind::Unusable, "the host has not been opened; await it, or use `async with`"),
        })
    }

    async fn handle(self: Arc<Self>, request: Request) -> Result<Output, Problem> {
        let open = match (self.open(), &request) {
            (Err(_), Request::Unsubscribe(params)) => {
                self.subscriptions.remove(params.subscription)?;
                return Ok(Output::Value(Value::Null));
            }
            (open, _) => open?,
        };
        open.session.handle(request, Reply::Awaited).await?.try_into()
    }

    async fn handle_lifecycle(self: Arc<Self>, request: lifecycle::Request) -> Result<Output, Problem> {
        let response = match request {
            lifecycle::Request::Open(options) => {
                let open = OpenHost::new(options, self.callbacks.clone(), self.subscriptions.clone()).await?;
                self.was_opened.store(true, Ordering::Relaxed);
                *self.open.write() = Some(Arc::new(open));
                lifecycle::Response::Open(())
            }
            lifecycle::Request::Close(params) => lifecycle::Response::Close(self.close(params).await?),
            lifecycle::Request::Test(params) => {
                lifecycle::Response::Test(tokio::task::spawn_blocking(|| run_scenarios(params)).await??)
            }
        };
        to_value(&response).map(Output::Value)
    }

    async fn close(&self, CloseParams { grace }: CloseParams) -> Result<usize, Problem> {
        let grace = Duration::try_from_secs_f64(grace);
        let grace = grace.map_err(|cause| Problem::new(Kind::Invalid, format!("`grace`: {cause}")))?;
        let Ok(open) = self.open() else { return Ok(0) };
        let cut_short = open.close(grace).await;
        self.open.write().take();
        Ok(cut_short)
    }
}

fn run_scenarios(TestParams { path, filter }: TestParams) -> Result<Vec<ScenarioOutcome>, Problem> {
    let summary = filter.iter().fold(Scenarios::load([path])?, |all, text| all.filter(text)).run()?;
    let outcomes = summary.tests().iter().map(|test| ScenarioOutcome {
        name: test.name().into(),
        file: test.file().to_string_lossy().into(),
        failure: test.failure(),
    });
    Ok(outcomes.collect())
}

impl Running {
    fn run_in_place(&self, work: impl Future<Output = Result<Output, Problem>> + Send + 'static) -> Work {
        Work::new(&self.threads, &self.shared.callbacks, work)
    }

    /// The work cannot delay the caller's thread, and goes on to its end even if the caller stops waiting.
    fn spawn(&self, work: impl Future<Output = Result<Output, Problem>> + Send + 'static) -> Work {
        let task = self.threads.spawn(work);
        self.run_in_place(async { task.await? })
    }
}

impl Session {
    /// `post` may be called from any thread, and must not block.
    pub fn new(post: impl Fn(Message) + Send + Sync + 'static) -> Result<Self, Problem> {
        check_process()?;
        let threads = Threads::start("wasmcast", None).map_err(crate::Error::from)?;
        // Only the application itself can subscribe, so it needs no limit.
        let subscriptions = Arc::new(Subscriptions::new(usize::MAX));
        let shared = Shared {
            open: RwLock::default(),
            was_opened: AtomicBool::default(),
            callbacks: Arc::new(Callbacks::new(post)),
            subscriptions: subscriptions.clone(),
        };
        Ok(Self {
            running: Some(Running { threads, sequence: Sequence::default(), shared: Arc::new(shared) }),
            subscriptions,
        })
    }

    fn running(&self) -> Result<&Running, Problem> {
        check_process()?;
        self.running.as_ref().ok_or_else(Problem::closed)
    }

    /// The protocol's `send`, without a detour through JSON. `options` has its other parameters.
    pub fn send(&self, action: String, extras: Extras, options: Extras) -> Result<Work, Problem> {
        let running = self.running()?;
        let open = running.shared.open()?;
        let (broadcast, follow) = broadcast_of(action, extras, options)?;
        Ok(running.run_in_place(async move {
            Ok(Output::Report(Report(open.session.send(broadcast, follow.then_some(Duration::ZERO)).await?)))
        }))
    }

    /// Queues a broadcast, and drops its report.
    pub fn post(&self, action: String, extras: Extras, options: Extras) -> Result<(), Problem> {
        let open = self.running()?.shared.open()?;
        let (broadcast, _) = broadcast_of(action, extras, options)?;
        drop(open.session.post(broadcast)?);
        Ok(())
    }

    /// Begins any operation of the protocol.
    pub fn call(&self, method: &str, params: Extras) -> Result<Work, Problem> {
        let running = self.running()?;
        let (shared, params) = (running.shared.clone(), json!(wire_form(params)));
        if lifecycle::Request::METHODS.contains(&method) {
            return Ok(running.spawn(shared.handle_lifecycle(lifecycle::Request::parse(method, params)?)));
        }
        let request = Request::parse(method, params)?;
        Ok(match request.timing() {
            Timing::Immediate => running.run_in_place(shared.handle(request)),
            Timing::Waiting => running.spawn(shared.handle(request)),
            timing @ (Timing::InOrder | Timing::Background) => {
                running.spawn(running.sequence.enqueue(timing, shared.handle(request)))
            }
        })
    }

    /// Ends a delivery with the edit or the error of the registered function.
    pub fn reply(&self, ticket: u64, reply: Result<Extras, String>) {
        if let Ok(running) = self.running() {
            running.shared.callbacks.reply(ticket, reply.map(|edit| json!(edit)));
        }
    }

    /// The next event that a subscriber had not read when the host was closed.
    pub fn unread_event(&self, subscription: u64) -> Option<Value> {
        check_process().ok()?;
        to_value(&self.subscriptions.try_next(subscription)?).ok()
    }

    /// Closes the host at once, when the interpreter exits. Requests that this ends are still answered.
    pub fn abandon(&self) {
        const TIMEOUT: Duration = Duration::from_secs(2);
        let Ok(running) = self.running() else { return };
        let began = Instant::now();
        let close = lifecycle::Request::Close(CloseParams::default());
        running.spawn(running.shared.clone().handle_lifecycle(close)).wait(TIMEOUT);
        while running.shared.callbacks.detached.load(Ordering::Acquire) > 0 && began.elapsed() < TIMEOUT {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Ends the session's threads. Requests that are still under way are never answered.
    pub fn release(&mut self) {
        let running = self.running.take();
        if check_process().is_err() {
            // After a fork, threads that are gone may hold its locks, and its temporary folder is still the parent's.
            std::mem::forget(running);
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.release();
    }
}
