//! Publishes broadcasts in the order that they were sent, and tells each sender whether the server stored its
//! broadcast.

pub(super) mod backlog;
pub(super) mod publish;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use futures_util::FutureExt;
use tokio::sync::{mpsc, watch};
use tokio::task::unconstrained;
use tokio::time::{MissedTickBehavior, interval};

use self::backlog::{Export, Refusal};
use self::publish::{Encoded, Published};
use super::link::NatsLink;
use super::liveness::{NoAnswer, Upload, Wait};
use super::status::printable;
use super::stickies::table::STICKIES;
use super::window::Window;
use super::{LOG, RETRY_AFTER, Stage};
use crate::dispatch::FlightKey;
use crate::host::WeakHost;

const MAX_UNCONFIRMED: usize = 1024;
/// The minimum time between two consecutive warnings with the same cause.
const WARNING_INTERVAL: Duration = Duration::from_secs(5);
/// How long the backlog is still published after a shutdown, which has reported it as not stored. After that, only
/// sticky broadcasts and their removals are.
const LINGER: Duration = Duration::from_secs(2);

struct Exporter {
    link: Arc<NatsLink>,
    backlog: mpsc::Receiver<Export>,
    /// The export that waits for room in the window.
    next: Option<Encoded>,
    unconfirmed: VecDeque<Published>,
    unconfirmed_bytes: usize,
    window: Window,
    /// Only the oldest unconfirmed export can time out, because the others are queued behind exporter.
    oldest: Option<(Wait, Upload)>,
    /// The outcomes that the host has yet to be told.
    outcomes: Vec<(FlightKey, bool)>,
    /// The connection on which the stream and the bucket are assumed to exist.
    verified_on: Option<u64>,
    last_check: Option<Instant>,
    last_warning: Option<(String, Instant)>,
    /// The number of queued exports to fail without trying. They were queued when the server stopped responding, and
    /// each window of them would otherwise wait for another timeout.
    fail_fast_count: usize,
    closed: Option<Instant>,
}

pub(super) async fn run(
    host: WeakHost,
    link: Arc<NatsLink>,
    backlog: mpsc::Receiver<Export>,
    refusal: Refusal,
    mut stage: watch::Receiver<Stage>,
) {
    let mut exporter = Exporter {
        verified_on: link.connection(),
        link,
        backlog,
        next: None,
        unconfirmed: VecDeque::new(),
        unconfirmed_bytes: 0,
        window: Window::new(Instant::now()),
        oldest: None,
        outcomes: Vec::new(),
        last_check: None,
        last_warning: None,
        fail_fast_count: 0,
        closed: None,
    };
    let mut ticks = interval(RETRY_AFTER);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while exporter.closed.is_none() || !exporter.unconfirmed.is_empty() || !exporter.backlog.is_empty() {
        tokio::select! {
            biased;
            Some(response) = confirm_oldest(&mut exporter.unconfirmed) => {
                exporter.finish_oldest(response);
                while let Some(response) = exporter.oldest_response() {
                    exporter.finish_oldest(response);
                }
            }
            _ = ticks.tick() => {
                exporter.check_oldest();
                let refusal = refusal.lock().take();
                refusal.into_iter().for_each(|cause| exporter.warn(cause));
            }
            Ok(()) = stage.changed() => {
                if *stage.borrow() == Stage::Closed {
                    exporter.closed.get_or_insert_with(Instant::now);
                }
            }
            export = exporter.backlog.recv(), if exporter.next.is_none() => {
                let Some(export) = export else { return };
                exporter.accept(export);
            }
        }
        exporter.publish_next().await;
        if !exporter.outcomes.is_empty() {
            let Some(host) = host.upgrade() else { return };
            host.confirm_exports(exporter.outcomes.drain(..));
        }
    }
}

async fn confirm_oldest(unconfirmed: &mut VecDeque<Published>) -> Option<Result<(), PublishError>> {
    Some(unconfirmed.front_mut()?.confirmed().await)
}

impl Exporter {
    fn accept(&mut self, export: Export) {
        let payload = if self.fail_fast_count > 0 {
            self.fail_fast_count -= 1;
            Err("NATS is not responding".into())
        } else if export.key.is_none() && self.closed.is_some_and(|at| at.elapsed() > LINGER) {
            Err("the host shut down before the link to NATS had carried it; allow a longer grace period".into())
        } else {
            Encoded::payload(&self.link, &export)
        };
        match payload {
            Ok(payload) => self.next = Some(Encoded { export, payload }),
            Err(cause) => self.finish(export, None, Err(cause.to_string())),
        }
    }

    /// Publishes the next export if the window has room. An export that is larger than the window travels alone.
    async fn publish_next(&mut self) {
        let has_room = |next: &mut Encoded| {
            let fits = self.unconfirmed_bytes + next.size() <= self.window.size(Instant::now());
            self.unconfirmed.is_empty() || fits && self.unconfirmed.len() < MAX_UNCONFIRMED
        };
        if let Some(next) = self.next.take_if(has_room) {
            self.verify_resources().await;
            match next.publish(&self.link).await {
                Ok(published) => {
                    self.unconfirmed_bytes += published.size;
                    self.unconfirmed.push_back(published);
                }
                Err((export, cause)) => {
                    if let Some(NoAnswer::Silence(_)) = cause.downcast_ref() {
                        self.fail_fast_count = self.backlog.len();
                    }
                    self.finish(export, None, Err(cause.to_string()));
                }
            }
        }
        if let (None, Some(oldest)) = (&self.oldest, self.unconfirmed.front()) {
            self.oldest = Some((Wait::new(&self.link, oldest.connection), self.link.liveness.upload(oldest.size)));
        }
    }

    async fn verify_resources(&mut self) {
        let connection = self.link.connection();
        if connection.is_some()
            && connection != self.verified_on
            && self.last_check.is_none_or(|at| at.elapsed() > RETRY_AFTER)
        {
            // Errors are not logged here, because the monitor task logs them.
            let is_ready = self.link.stream().await.is_ok() && self.link.bucket(STICKIES).await.is_ok();
            self.verified_on = connection.filter(|_| is_ready);
            self.last_check = Some(Instant::now());
        }
    }

    /// Returns the response to the oldest export, if it has arrived.
    fn oldest_response(&mut self) -> Option<Result<(), PublishError>> {
        unconstrained(confirm_oldest(&mut self.unconfirmed)).now_or_never().flatten()
    }

    fn take_oldest(&mut self) -> Option<Published> {
        self.oldest = None;
        self.unconfirmed.pop_front().inspect(|oldest| self.unconfirmed_bytes -= oldest.size)
    }

    fn finish_oldest(&mut self, response: Result<(), PublishError>) {
        let Some(oldest) = self.take_oldest() else { return };
        self.link.liveness.note_answer(oldest.sent);
        self.window.add(oldest.size, Instant::now());
        if response.as_ref().is_err_and(|cause| cause.kind() == PublishErrorKind::StreamNotFound) {
            self.verified_on = None;
        }
        self.finish(oldest.export, oldest.revision, response.map_err(|cause| cause.to_string()));
    }

    /// If the oldest export will not be confirmed, fails it, together with those that have waited for just as long.
    fn check_oldest(&mut self) {
        let Some((wait, _)) = &mut self.oldest else { return };
        let Err(cause) = wait.tick(&self.link) else { return };
        let (since, connection) = (wait.since, self.link.connection());
        let is_overdue = |published: &Published| match cause {
            NoAnswer::Disconnected => published.connection != connection,
            NoAnswer::Silence(_) => true,
            NoAnswer::Ignored => published.sent <= since,
        };
        let mut is_unresponsive = cause != NoAnswer::Disconnected;
        while self.unconfirmed.front().is_some_and(is_overdue) {
            if let Some(response) = self.oldest_response() {
                is_unresponsive = false;
                self.finish_oldest(response);
            } else if let Some(oldest) = self.take_oldest() {
                self.finish(oldest.export, oldest.revision, Err(cause.to_string()));
            }
        }
        if is_unresponsive && self.unconfirmed.is_empty() {
            self.fail_fast_count = self.backlog.len() + usize::from(self.next.is_some());
            if let Some(next) = self.next.take() {
                self.accept(next.export);
            }
        }
    }

    fn finish(&mut self, export: Export, revision: Option<u64>, outcome: Result<(), String>) {
        if let Some(key) = &export.key {
            self.link.sticky_table.lock().end_write(key, revision);
        }
        self.outcomes.extend(export.outgoing.flight().map(|flight| (flight, outcome.is_ok())));
        if let Err(cause) = outcome {
            self.link.status.unstored.increment(1);
            self.warn(cause);
        }
    }

    fn warn(&mut self, cause: String) {
        if self.last_warning.as_ref().is_none_or(|(last, at)| *last != cause || at.elapsed() > WARNING_INTERVAL) {
            tracing::warn!(target: LOG, "a broadcast was not stored: {}", printable(&cause));
            self.last_warning = Some((cause, Instant::now()));
        }
    }
}
