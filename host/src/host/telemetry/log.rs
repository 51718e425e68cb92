//! Writes the host's log through `tracing`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tracing::Level;

use super::ignored::IgnoredOptions;
use super::rate_limit::{Kind, RateLimiter};
use crate::dispatch::{DeliveryLog, DeliveryLogKind, Work};
use crate::host::Host;
use crate::report::{Ending, Event, LineKind, LogLevel, LogLine, Skip, Why};
use crate::text::{clip, escape};

/// The log target for plugin output. It is the only target whose message can be text that a plugin wrote.
pub(crate) const GUEST: &str = "wasmcast::guest";
const DENIED: &str = "wasmcast::denied";
const FAILED: &str = "wasmcast::failed";
const CRASH: &str = "wasmcast::crash";
const FIREWALL: &str = "wasmcast::firewall";

/// The length to which a failed delivery's `cause` is truncated. The log line about the crash has the full backtrace.
const MAX_CAUSE_LEN: usize = 512;
/// How long a shutdown waits for a subscriber that is stuck in a line.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

#[inline(never)]
pub(crate) fn call_span(package: &str, work: &Work) -> tracing::Span {
    tracing::info_span!(
        "call",
        package,
        receiver = work.delivery().map(|info| &*info.receiver),
        action = work.delivery().map(|info| loggable(info.intent.action())),
    )
}

/// Truncates and escapes an action, so that it is safe to log.
pub(super) fn loggable(action: &str) -> String {
    escape(&clip(action, 256)).into_owned()
}

fn trace_id(note: &DeliveryLog) -> Option<String> {
    note.trace.as_ref().map(|trace| trace.trace_id())
}

/// Logs an event that counts against a package's rate limit. An event that no subscriber wants does not count.
macro_rules! rate_limited {
    ($log:expr, $kind:ident, $package:expr, $target:expr, $level:ident, $($fields:tt)*) => {
        if tracing::event_enabled!(target: $target, Level::$level) && $log.limiter.allows($package, Kind::$kind) {
            tracing::event!(target: $target, Level::$level, package = $package, $($fields)*);
        }
    };
}

/// The host's log. Logging runs the application's subscriber, so never use this under the dispatcher's lock.
pub(crate) struct Log {
    limiter: Arc<RateLimiter>,
    skips_reported: AtomicBool,
    pub(super) ignored_options: IgnoredOptions,
}

impl Host {
    /// Stops logging information that is also in a report or a refusal. This is for callers that print those
    /// themselves.
    pub(crate) fn skip_logging_reported(&self) {
        self.core.log.skips_reported.store(true, Ordering::Relaxed);
    }
}

impl Log {
    pub(crate) fn new(runtime: Handle) -> Arc<Self> {
        Arc::new(Self {
            limiter: RateLimiter::new(runtime),
            skips_reported: AtomicBool::new(false),
            ignored_options: IgnoredOptions::default(),
        })
    }

    pub(crate) fn write(&self, notes: &[DeliveryLog], events: &[(Arc<Event>, Option<Arc<str>>)]) {
        let skips_reported = self.skips_reported.load(Ordering::Relaxed);
        let is_wanted = |note: &&DeliveryLog| !skips_reported || matches!(note.kind, DeliveryLogKind::LateOutput(..));
        notes.iter().filter(is_wanted).for_each(|note| self.note(note));
        for (event, package) in events {
            if !(skips_reported && matches!(**event, Event::Rejected { from_receiver: false, .. })) {
                self.event(event, package.as_deref().unwrap_or_default());
            }
        }
    }

    /// Waits for the lines that other threads are still writing, and then logs the number of dropped lines.
    pub(crate) async fn flush(self: &Arc<Self>) {
        // A thread clones the log under the dispatcher's lock, and keeps that clone until it has written its lines.
        let began = Instant::now();
        while Arc::strong_count(self) > 1 && began.elapsed() < FLUSH_TIMEOUT {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        self.limiter.log_dropped_counts();
    }

    fn note(&self, note: &DeliveryLog) {
        let broadcast = note.broadcast;
        let sender = &*note.sender;
        let receiver = &*note.receiver;
        match &note.kind {
            DeliveryLogKind::Output(process, lines) | DeliveryLogKind::LateOutput(process, lines) => {
                lines.iter().for_each(|line| self.line(note.receiver.package(), process, Some(note), line))
            }
            DeliveryLogKind::Denied(skip, why) => {
                // These denials count against the sender's rate limit. Otherwise a sender could use up the rate limit
                // of a package that it is not allowed to reach.
                let package = match skip {
                    Skip::NotExported | Skip::SenderPermission | Skip::AppOp | Skip::Firewall => sender,
                    _ => note.receiver.package(),
                };
                rate_limited! {
                    self, Denial, package, DENIED, WARN,
                    sender, receiver, action = loggable(note.intent.action()), broadcast, reason = skip.as_str(),
                    cause = why.as_ref().map(Why::text), trace_id = trace_id(note), "delivery denied"
                }
            }
            DeliveryLogKind::Failed(failure, message) => rate_limited! {
                self, Failure, note.receiver.package(), FAILED, WARN,
                sender, receiver, action = loggable(note.intent.action()), broadcast, reason = failure.as_str(),
                cause = &*clip(message, MAX_CAUSE_LEN), trace_id = trace_id(note), "delivery failed"
            },
        }
    }

    fn line(&self, package: &str, process: &str, note: Option<&DeliveryLog>, line: &LogLine) {
        // A `tracing` level has to be a constant.
        macro_rules! write_as {
            ($kind:ident, $target:expr, $level:ident) => {
                rate_limited! {
                    self, $kind, package, $target, $level,
                    process, receiver = note.map(|it| &*it.receiver),
                    action = note.map(|it| loggable(it.intent.action())),
                    broadcast = note.map(|it| it.broadcast), trace_id = note.and_then(trace_id), "{}", line.text()
                }
            };
        }
        match line.level() {
            _ if line.kind == LineKind::RejectedSend => {}
            _ if line.kind == LineKind::Denial => write_as!(Denial, DENIED, WARN),
            LogLevel::Error => write_as!(Output, GUEST, ERROR),
            LogLevel::Warn => write_as!(Output, GUEST, WARN),
            LogLevel::Info => write_as!(Output, GUEST, INFO),
            LogLevel::Debug => write_as!(Output, GUEST, DEBUG),
            LogLevel::Trace => write_as!(Output, GUEST, TRACE),
        }
    }

    /// Logs an event. `package` is empty unless the event is about a process.
    fn event(&self, event: &Event, package: &str) {
        match event {
            Event::Rejected { sender, action, refusal, why, .. } => rate_limited! {
                self, Denial, sender.as_str(), DENIED, WARN,
                sender, action, reason = refusal.as_str(), cause = why.advice(), "send rejected"
            },
            Event::ProcessStarted { process } => tracing::debug!(process, "process started"),
            Event::ProcessEnded { process, ending: Ending::Crashed(failure), message } => rate_limited! {
                self, Failure, package, CRASH, WARN,
                process, %failure, reason = %failure, cause = message, "process crashed"
            },
            Event::ProcessEnded { process, ending, .. } => tracing::debug!(process, ?ending, "process ended"),
            Event::Quarantined { process } => rate_limited! {
                self, Failure, package, FAILED, WARN,
                process, "process quarantined"
            },
            // Without a package, the line has been logged under its delivery.
            Event::Log { .. } if package.is_empty() => {}
            Event::Log { process, line } => self.line(package, process, None, line),
            Event::Firewall { rule, blocks: false, sender, receiver, action, .. } => rate_limited! {
                self, Firewall, sender.as_str(), FIREWALL, INFO,
                rule, sender, receiver, action, "rule matched"
            },
            Event::Firewall { .. }
            | Event::Reload { .. }
            | Event::DeliveryEnded { .. }
            | Event::BroadcastEnded(_)
            | Event::Lagged(_) => {}
        }
    }
}
