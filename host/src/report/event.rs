use super::{DeliveryReport, Failure, LogLine, Refusal, Report};
use crate::intent::Intent;

/// Something that happened in the host. All text from guests is already escaped, except inside an [`Intent`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A send was rejected.
    #[non_exhaustive]
    Rejected {
        /// The sending package, or `host`.
        sender: String,
        /// The action, cut to 256 bytes.
        action: String,
        /// Why.
        refusal: Refusal,
        /// Whether a receiver sent it, and not the application.
        from_receiver: bool,
    },
    /// One delivery ended.
    #[non_exhaustive]
    DeliveryEnded {
        /// The broadcast's [`Report::id`].
        broadcast: u64,
        /// What was sent.
        intent: Intent,
        /// How it ended.
        delivery: DeliveryReport,
    },
    /// The last delivery of a broadcast ended.
    BroadcastEnded(Report),
    /// A process is starting.
    #[non_exhaustive]
    ProcessStarted {
        /// `package`, then `:name` and `@user` if it has them.
        process: String,
    },
    /// A process ended.
    #[non_exhaustive]
    ProcessEnded {
        /// `package`, then `:name` and `@user` if it has them.
        process: String,
        /// Why.
        ending: Ending,
        /// After a crash, such things as the panic message.
        message: Option<String>,
    },
    /// A process crashed too often, and will not start for a while.
    #[non_exhaustive]
    Quarantined {
        /// `package`, then `:name` and `@user` if it has them.
        process: String,
    },
    /// A guest logged a line outside any delivery, such as in a timer.
    #[non_exhaustive]
    Log {
        /// `package`, then `:name` and `@user` if it has them.
        process: String,
        /// The line.
        line: LogLine,
    },
    /// A firewall rule matched a delivery.
    #[non_exhaustive]
    Firewall {
        /// The rule's name.
        rule: String,
        /// The rule's place among the policy's rules, from 0.
        index: usize,
        /// Whether it blocks, or only logs.
        blocks: bool,
        /// The sending package, or `host`.
        sender: String,
        /// `package/Name`.
        receiver: String,
        /// The action, cut to 256 bytes.
        action: String,
    },
    /// A watched file changed.
    #[non_exhaustive]
    Reload {
        /// The policy's file, or a manifest's.
        file: std::path::PathBuf,
        /// Why it was not reloaded, so that what ran before keeps running.
        error: Option<String>,
    },
    /// The subscriber fell behind and lost this many events.
    Lagged(u64),
}

/// Why a process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// It crashed.
    Crashed(Failure),
    /// The application ended it, or changed its package or its user.
    Killed,
    /// It had been idle for the `idle` limit.
    Idle,
    /// The `processes` limit or `total-memory` needed its place.
    Evicted,
}
