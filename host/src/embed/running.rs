//! The parts of a session that exist until it is released: its threads, and its host once that is open.

use std::future::ready;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::RwLock;

use super::callbacks::Callbacks;
use super::log::LogQueue;
use super::open::OpenHost;
use super::output::to_value;
use super::scope::{Route, Scope};
use super::sequence::Sequence;
use super::{Kind, Output, Problem, Work};
use crate::host::Threads;
use crate::host::prometheus::ByPackage;
use crate::protocol::lifecycle::{self, CloseParams, ScenarioOutcome, TestParams};
use crate::protocol::{Reply, Request, Subscriptions, Timing};
use crate::testing::Scenarios;

pub(super) struct Running {
    pub shared: Arc<Shared>,
    /// A request that a caller is polling shares the threads, since Tokio's timers panic once their runtime is gone.
    pub threads: Arc<Threads>,
    sequence: Sequence,
    _route: Route,
}

pub(super) struct Shared {
    pub callbacks: Arc<Callbacks>,
    open: RwLock<Option<Arc<OpenHost>>>,
    was_opened: AtomicBool,
    subscriptions: Arc<Subscriptions>,
    metrics: ByPackage,
}

impl Running {
    pub(super) fn start(
        callbacks: Callbacks,
        subscriptions: Arc<Subscriptions>,
        log: Arc<LogQueue>,
    ) -> Result<Self, Problem> {
        let threads = Arc::new(Threads::start("wasmcast", None).map_err(crate::Error::from)?);
        let metrics = ByPackage::default();
        let route = Route::new(&threads, Scope { log, metrics: metrics.clone() });
        let shared = Shared {
            callbacks: Arc::new(callbacks),
            open: RwLock::default(),
            was_opened: AtomicBool::default(),
            subscriptions,
            metrics,
        };
        Ok(Self { shared: Arc::new(shared), threads, sequence: Sequence::default(), _route: route })
    }

    /// Wraps `work` so that its first poll runs on the caller's thread.
    pub(super) fn run_in_place(&self, work: impl Future<Output = Result<Output, Problem>> + Send + 'static) -> Work {
        Work::new(&self.threads, &self.shared.callbacks, work)
    }

    /// Runs `work` on the host's threads, where it cannot block the caller and finishes even if the caller cancels.
    fn spawn(&self, work: impl Future<Output = Result<Output, Problem>> + Send + 'static) -> Work {
        let task = self.threads.spawn(work);
        self.run_in_place(async { task.await? })
    }

    pub(super) fn request(&self, request: Request) -> Work {
        let shared = self.shared.clone();
        match request.timing() {
            Timing::Immediate => self.run_in_place(shared.handle(request)),
            Timing::Waiting => self.spawn(shared.handle(request)),
            timing @ (Timing::InOrder | Timing::Background) => {
                self.spawn(self.sequence.enqueue(timing, shared.handle(request)))
            }
        }
    }

    pub(super) fn lifecycle_request(&self, request: lifecycle::Request) -> Work {
        self.spawn(self.shared.clone().handle_lifecycle(request))
    }
}

impl Shared {
    pub(super) fn open(&self) -> Result<Arc<OpenHost>, Problem> {
        self.open.read().clone().ok_or_else(|| match self.was_opened.load(Ordering::Relaxed) {
            true => Problem::closed(),
            false => Problem::new(Kind::Unusable, "the host has not been opened; await the host, or use `async with`"),
        })
    }

    async fn handle(self: Arc<Self>, request: Request) -> Result<Output, Problem> {
        let open = self.open()?;
        open.session.handle(request, Reply::Awaited).await?.try_into()
    }

    async fn handle_lifecycle(self: Arc<Self>, request: lifecycle::Request) -> Result<Output, Problem> {
        let response = match request {
            lifecycle::Request::Open(options) => {
                let open = OpenHost::new(options, self.callbacks.clone(), self.subscriptions.clone()).await?;
                let (host, metrics) = (open.session.host().downgrade(), self.metrics.clone());
                tokio::spawn(async move { metrics.upkeep_loop(|| ready(host.upgrade().map(|it| it.gauges()))).await });
                self.was_opened.store(true, Ordering::Relaxed);
                *self.open.write() = Some(Arc::new(open));
                lifecycle::Response::Open(())
            }
            lifecycle::Request::Close(params) => lifecycle::Response::Close(self.close(params).await?),
            lifecycle::Request::Metrics(_) => {
                lifecycle::Response::Metrics(self.metrics.to_text(Some(&self.open()?.session.host().gauges()), false))
            }
            lifecycle::Request::Test(params) => {
                lifecycle::Response::Test(tokio::task::spawn_blocking(|| run_scenarios(params)).await??)
            }
        };
        to_value(&response).map(Output::Value)
    }

    async fn close(&self, CloseParams { grace }: CloseParams) -> Result<usize, Problem> {
        let grace = Duration::try_from_secs_f64(grace);
        let grace = grace.map_err(|cause| Problem::new(Kind::Invalid, format!("invalid `grace`: {cause}")))?;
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
