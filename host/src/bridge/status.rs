//! The bridge's metrics, and its section of `dump`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use metrics::{Counter, Gauge, counter, describe_counter, describe_gauge, gauge};
use parking_lot::Mutex;

use super::LOG;
use super::link::NatsLink;
use crate::report::BridgeStatus;
use crate::text::{clip, escape};

/// How long a problem that comes and goes is not logged again, and how long an error of the connection is shown.
const MEMORY: Duration = Duration::from_secs(30);

/// The part of the bridge that has a problem. Each part has at most one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    /// An error that the server sent outside any response, such as a denied permission. Nothing says when it is over.
    Connection,
    Resources,
    Import,
    Stickies,
    Writeback,
}

#[derive(Default)]
struct Problems {
    /// The current problems, with the time at which each was last seen.
    current: BTreeMap<Source, (String, Instant)>,
    /// The latest warnings, with their times.
    logged: BTreeMap<String, Instant>,
}

/// The maximum number of different warnings within [`MEMORY`]. The server chooses their text.
const MAX_WARNINGS: usize = 32;

/// Makes text that may quote the server safe for a log and a terminal.
pub(super) fn printable(text: &str) -> String {
    escape(&clip(text, 512)).into_owned()
}

pub(super) struct Status {
    pub unstored: Counter,
    pub naks: Counter,
    pub given_up: Counter,
    pub lost: Counter,
    connected: Gauge,
    lag_gauge: Gauge,
    lag: Mutex<Option<u64>>,
    problems: Mutex<Problems>,
}

impl Status {
    pub(super) fn new(node: &str) -> Self {
        let gauge = |name: &'static str, help: &'static str| {
            describe_gauge!(name, help);
            gauge!(name, "node" => node.to_owned())
        };
        let counter = |name: &'static str, help: &'static str| {
            describe_counter!(name, help);
            counter!(name, "node" => node.to_owned())
        };
        Self {
            unstored: counter(
                "wasmcast_bridge_unstored_total",
                "Exported broadcasts that the NATS server did not confirm as stored.",
            ),
            naks: counter(
                "wasmcast_bridge_handed_back_total",
                "Times that a message was returned to the NATS server for redelivery (NAK).",
            ),
            given_up: counter(
                "wasmcast_bridge_given_up_total",
                "Messages dropped because they reached the maximum number of delivery attempts.",
            ),
            lost: counter(
                "wasmcast_bridge_lost_total",
                "Messages that the NATS server dropped while this node still needed them.",
            ),
            connected: gauge("wasmcast_bridge_connected", "1 while the bridge is connected to NATS, otherwise 0."),
            lag_gauge: gauge("wasmcast_bridge_lag_messages", "Stored messages that this node has yet to acknowledge."),
            lag: Mutex::default(),
            problems: Mutex::default(),
        }
    }

    pub(super) fn note_connection(&self, is_connected: bool) {
        self.connected.set(u8::from(is_connected));
    }

    pub(super) fn lag(&self) -> Option<u64> {
        *self.lag.lock()
    }

    pub(super) fn note_lag(&self, lag: u64) {
        self.lag_gauge.set(lag as f64);
        *self.lag.lock() = Some(lag);
    }

    /// Records the current problem of one part. A problem is logged only when it first appears or changes.
    pub(super) fn note_problem(&self, source: Source, problem: Option<String>) {
        let mut problems = self.problems.lock();
        let Some(problem) = problem.as_deref().map(printable) else {
            problems.current.remove(&source);
            return;
        };
        let now = Instant::now();
        let before = problems.current.insert(source, (problem.clone(), now));
        let is_known = before.is_some_and(|(before, seen)| before == problem && is_current(source, seen));
        problems.logged.retain(|_, at| now.duration_since(*at) < MEMORY);
        if !is_known && problems.logged.len() < MAX_WARNINGS && !problems.logged.contains_key(&problem) {
            problems.logged.insert(problem.clone(), now);
            drop(problems);
            tracing::warn!(target: LOG, "{problem}");
        }
    }

    fn problem(&self) -> Option<String> {
        let problems = self.problems.lock();
        let current = problems.current.iter().filter(|(source, (_, seen))| is_current(**source, *seen));
        current.map(|(_, (problem, _))| problem.clone()).reduce(|all, problem| format!("{all}. Also, {problem}"))
    }
}

fn is_current(source: Source, seen: Instant) -> bool {
    source != Source::Connection || seen.elapsed() < MEMORY
}

pub(super) fn describe(link: &NatsLink) -> BridgeStatus {
    let server = link.client.try_server_info().filter(|_| link.is_connected());
    BridgeStatus {
        node: link.config.node.clone(),
        group: link.config.group.clone(),
        connected: server.is_some(),
        server: server.map(|server| format!("{}:{}", server.host, server.port)),
        lag: link.status.lag(),
        problem: link.status.problem(),
    }
}
