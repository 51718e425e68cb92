use std::time::Duration;

use serde::Deserialize;

use crate::intent::Lane;
use crate::text::units::{Size, Span};

/// What one call may spend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Budget {
    pub fuel: u64,
    pub deadline: Duration,
}

/// What one call may spend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct BudgetSpec {
    /// About one unit for each Wasm instruction.
    pub fuel: Option<u64>,
    pub deadline: Option<Span>,
}

impl BudgetSpec {
    fn over(self, base: Budget) -> Budget {
        Budget { fuel: self.fuel.unwrap_or(base.fuel), deadline: self.deadline.map_or(base.deadline, Into::into) }
    }
}

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident: $written:ty => $value:ty = $default:expr,)*) => {
        /// Overrides for the default limits. Sizes are in bytes.
        #[derive(Clone, Debug, Default, PartialEq, Deserialize)]
        #[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        pub struct Limits {
            pub(super) foreground: BudgetSpec,
            pub(super) background: BudgetSpec,
            /// The memories and tables of all processes together. There is no budget by default.
            pub(super) total_memory: Option<Size>,
            $($(#[$doc])* pub(super) $name: Option<$written>,)*
        }

        impl Limits {
            $(
                $(#[$doc])*
                pub fn $name(self, limit: $value) -> Self {
                    Self { $name: Some(limit.into()), ..self }
                }
            )*

            pub(crate) fn over(&self, base: Caps) -> Caps {
                Caps {
                    foreground: self.foreground.over(base.foreground),
                    background: self.background.over(base.background),
                    total_memory: self.total_memory.map(Into::into).or(base.total_memory),
                    mailbox_binds_all: self.mailbox.is_some() || base.mailbox_binds_all,
                    $($name: self.$name.map_or(base.$name, Into::into),)*
                }
            }
        }

        /// The limits in force for one package.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) struct Caps {
            pub foreground: Budget,
            pub background: Budget,
            pub total_memory: Option<u64>,
            /// The policy sets `mailbox` itself, so awaited sends count too.
            pub mailbox_binds_all: bool,
            $(pub $name: $value,)*
        }

        impl Default for Caps {
            fn default() -> Self {
                Self {
                    foreground: Budget { fuel: 1_000_000_000, deadline: Duration::from_secs(10) },
                    background: Budget { fuel: 6_000_000_000, deadline: Duration::from_secs(60) },
                    total_memory: None,
                    mailbox_binds_all: false,
                    $($name: $default,)*
                }
            }
        }
    };
}

limits! {
    /// A process's memories and tables together; 64 MiB. It does not count what the host holds for the process.
    memory: Size => u64 = 64 * MIB,
    /// One intent, or one result; 1 MiB.
    intent_size: Size => u64 = MIB,
    /// Registered receivers in one process; 1,000.
    receivers: usize => usize = 1000,
    /// Stickies from one package; 256.
    stickies: usize => usize = 256,
    /// Ordered and serially queued broadcasts from one package that have not ended; 1,024.
    unfinished: usize => usize = 1024,
    /// Deliveries from one package that are queued or async in one process; 1,024. Awaited sends count only if it is set.
    mailbox: usize => usize = 1024,
    /// Sends that cause one another, in a row; 16. It does not stop a timer that keeps sending.
    cascade_depth: usize => usize = 16,
    /// Sends from one package within one cascade; 4,096.
    cascade_size: usize => usize = 4096,
    /// Crashes within the crash window that put a process in quarantine; 3.
    crashes: usize => usize = 3,
    /// How long a crash counts; 2 minutes.
    crash_window: Span => Duration = Duration::from_secs(120),
    /// How long a quarantine lasts; 1 minute.
    quarantine: Span => Duration = Duration::from_secs(60),
    /// Running processes; 1,000. While none is idle, up to 256 more may start.
    processes: usize => usize = 1000,
    /// The `instances` of all receivers in one manifest; 64.
    instances: usize => usize = 64,
    /// How long an idle process without registrations or timers stays; 5 minutes.
    idle: Span => Duration = Duration::from_secs(300),
    /// The memory that one package ties up in waiting broadcasts, results, stickies and registrations; 64 MiB.
    held_size: Size => u64 = 64 * MIB,
    /// The data URI of an intent from a sender that is not system, since every pattern reads it; 16 KiB.
    uri_size: Size => u64 = 16 * KIB,
    /// A component's file; 64 MiB. It does not bound the time that compiling takes.
    component_size: Size => u64 = 64 * MIB,
    /// Filters in one package, declared and registered; 4,096.
    filters: usize => usize = 4096,
    /// Paths, ssps, authorities, types and tests on extras in one package's filters, a glob counting 16; 4,096.
    patterns: usize => usize = 4096,
    /// Pending timers in one process; 1,024.
    timers: usize => usize = 1024,
    /// Async deliveries in one process; 4,096.
    async_deliveries: usize => usize = 4096,
    /// Log output of one call, and of one delivery; 64 KiB. The rest is dropped.
    log_size: Size => u64 = 64 * KIB,
    /// Streams, files and other handles that one process holds; 1,024.
    handles: usize => usize = 1024,
    /// Files and folders that one package has open; 128.
    open_files: usize => usize = 128,
    /// Bytes in `/data`, and bytes added to each writable folder; 64 MiB.
    data_size: Size => u64 = 64 * MIB,
    /// Files and folders in `/data`, and those added to each writable folder; 4,096.
    data_files: usize => usize = 4096,
    /// The body of one HTTP request or response; 16 MiB.
    http_size: Size => u64 = 16 * MIB,
    /// HTTP requests that one package has under way; 16.
    http_connections: usize => usize = 16,
}

impl Limits {
    /// Overrides nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// The memories and tables of all processes together; no budget. Idle processes end to make room. It does not
    /// count compiled code, or what the host holds for a process.
    pub fn total_memory(self, limit: u64) -> Self {
        Self { total_memory: Some(limit.into()), ..self }
    }

    /// One call in the two foreground lanes; 1,000,000,000 fuel and 10 s.
    pub fn foreground(self, fuel: u64, deadline: Duration) -> Self {
        Self { foreground: BudgetSpec { fuel: Some(fuel), deadline: Some(deadline.into()) }, ..self }
    }

    /// One call in the other lanes, a timer or a start; 6,000,000,000 fuel and 60 s.
    pub fn background(self, fuel: u64, deadline: Duration) -> Self {
        Self { background: BudgetSpec { fuel: Some(fuel), deadline: Some(deadline.into()) }, ..self }
    }
}

impl Caps {
    pub(crate) fn budget(&self, lane: Lane) -> Budget {
        if matches!(lane, Lane::Foreground | Lane::OffloadForeground) { self.foreground } else { self.background }
    }
}
