use std::time::Duration;

use serde::Deserialize;

use crate::intent::Lane;
use crate::text::units::{Size, Span};

/// The fuel and the deadline that apply to one call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Budget {
    pub fuel: u64,
    pub deadline: Duration,
}

/// The fuel and the time that one call to a plugin may use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct BudgetSpec {
    /// The maximum fuel for one call. A WebAssembly instruction uses about one unit. The default is 1,000,000,000 for
    /// `foreground` and 6,000,000,000 for `background`.
    pub fuel: Option<u64>,
    /// The maximum wall-clock time for one call. The default is 10 seconds for `foreground` and 60 seconds for
    /// `background`.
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
        /// Overrides for the default resource limits. Sizes are in bytes.
        ///
        /// Pass the limits to [`Policy::limits`](crate::Policy::limits) for all packages, or to
        /// [`PackagePolicy::limits`](crate::PackagePolicy::limits) for one package. A limit that a package does not set
        /// comes from the policy, or else has its default. Each method has a TOML key of the same name, with `-` for
        /// `_`.
        ///
        /// Only [`total_memory`](Self::total_memory) and [`processes`](Self::processes) bound all packages together.
        /// The other limits add up as packages are installed. No limit interrupts the application's own code, such as a
        /// native receiver or an import that blocks.
        ///
        /// # Examples
        ///
        /// ```
        /// use std::time::Duration;
        /// use wasmcast::{Limits, PackagePolicy, Policy};
        ///
        /// let for_all = Limits::new()
        ///     .memory(32 << 20)
        ///     .total_memory(512 << 20)
        ///     .foreground(100_000_000, Duration::from_secs(2));
        /// let for_indexer = Limits::new().memory(128 << 20);
        /// let policy = Policy::new()
        ///     .limits(for_all)
        ///     .package("org.example.indexer", PackagePolicy::new().limits(for_indexer));
        /// ```
        #[derive(Clone, Debug, Default, PartialEq, Deserialize)]
        #[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
        #[cfg_attr(feature = "cli", schemars(description = "Overrides for the default resource limits."))]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        pub struct Limits {
            /// The fuel and the deadline of one call in the two foreground lanes. The defaults are 1,000,000,000 fuel
            /// and 10 seconds.
            pub(super) foreground: BudgetSpec,
            /// The fuel and the deadline of any other call, including timers and start-up. The defaults are
            /// 6,000,000,000 fuel and 60 seconds.
            pub(super) background: BudgetSpec,
            /// The maximum size of the WebAssembly memories and tables of all processes together. Host-wide only. By
            /// default there is no limit.
            ///
            /// This does not count compiled code, or the memory that the host uses for each process.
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

            /// Returns `base` with these overrides applied.
            pub(crate) fn over(&self, base: EffectiveLimits) -> EffectiveLimits {
                EffectiveLimits {
                    foreground: self.foreground.over(base.foreground),
                    background: self.background.over(base.background),
                    total_memory: self.total_memory.map(Into::into).or(base.total_memory),
                    mailbox_counts_awaited: self.mailbox.is_some() || base.mailbox_counts_awaited,
                    $($name: self.$name.map_or(base.$name, Into::into),)*
                }
            }
        }

        /// The effective limits of one package.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) struct EffectiveLimits {
            pub foreground: Budget,
            pub background: Budget,
            pub total_memory: Option<u64>,
            /// Whether awaited sends count towards `mailbox`, which they do if the policy sets that limit explicitly.
            pub mailbox_counts_awaited: bool,
            $(pub $name: $value,)*
        }

        impl Default for EffectiveLimits {
            fn default() -> Self {
                Self {
                    foreground: Budget { fuel: 1_000_000_000, deadline: Duration::from_secs(10) },
                    background: Budget { fuel: 6_000_000_000, deadline: Duration::from_secs(60) },
                    total_memory: None,
                    mailbox_counts_awaited: false,
                    $($name: $default,)*
                }
            }
        }
    };
}

limits! {
    /// The maximum total size of one process's WebAssembly memories and tables. The default is 64 MiB.
    ///
    /// This does not count the memory that the host uses for the process.
    memory: Size => u64 = 64 * MIB,
    /// The maximum size of one intent or one result. The default is 1 MiB.
    ///
    /// This does not limit how many of them a package holds; `held-size` does.
    intent_size: Size => u64 = MIB,
    /// The maximum number of receivers that one process may register at run time. The default is 1,000.
    ///
    /// Receivers that the manifest declares do not count.
    receivers: usize => usize = 1000,
    /// The maximum number of sticky broadcasts that one package may have, across all users. The default is 256.
    ///
    /// This does not limit their total size; `held-size` does.
    stickies: usize => usize = 256,
    /// The maximum number of unfinished ordered or serially queued broadcasts from one package, across all users. The
    /// default is 1,024.
    ///
    /// Other unordered broadcasts do not count.
    unfinished: usize => usize = 1024,
    /// The maximum number of queued and async deliveries that one process may have from one sending package. Further
    /// deliveries fail as `overflow`. The default is 1,024.
    ///
    /// Awaited sends count only if this limit is set explicitly. Broadcasts from the bridge never count.
    mailbox: usize => usize = 1024,
    /// The maximum length of a sequence of sends in which each causes the next. Host-wide only. The default is 16.
    ///
    /// This does not stop a timer that keeps sending.
    cascade_depth: usize => usize = 16,
    /// The maximum number of sends from one package within one cascade. Host-wide only. The default is 4,096.
    ///
    /// This does not limit the number of cascades, and a cascade does not continue across the bridge.
    cascade_size: usize => usize = 4096,
    /// The number of crashes within `crash-window` that puts a process in quarantine. It must be at least 1. The
    /// default is 3.
    ///
    /// Failures that a shortage on the host caused do not count.
    crashes: usize => usize = 3,
    /// How long a crash counts towards `crashes`. The default is 2 minutes.
    ///
    /// A process whose crashes are spread over a longer time is not quarantined.
    crash_window: Span => Duration = Duration::from_secs(120),
    /// How long a quarantine lasts. The default is 1 minute.
    ///
    /// This does not disable a plugin that keeps crashing. The plugin may run again after each quarantine.
    quarantine: Span => Duration = Duration::from_secs(60),
    /// The number of running processes at which the host terminates idle processes to start new ones. Host-wide only.
    /// The default is 1,000.
    ///
    /// This is not a hard limit. While no process is idle, up to 256 more may start, as may any process that a running
    /// call waits for.
    processes: usize => usize = 1000,
    /// The maximum sum of `instances` over all receivers in one manifest. The default is 64.
    ///
    /// This does not limit the package's total number of processes, because each user has its own instances.
    instances: usize => usize = 64,
    /// How long an idle process is kept before the host terminates it. The default is 5 minutes.
    ///
    /// This does not apply to a process that has registrations or timers.
    idle: Span => Duration = Duration::from_secs(300),
    /// The maximum host memory used by one package's queued broadcasts, results, sticky broadcasts and registrations,
    /// across all users. The default is 64 MiB.
    ///
    /// This does not count the plugin's own memory; `memory` does.
    held_size: Size => u64 = 64 * MIB,
    /// The maximum size of an intent's data URI. The default is 16 KiB. The limit exists because every pattern in a
    /// filter has to read the URI.
    ///
    /// This does not apply to intents from the host or a system package.
    uri_size: Size => u64 = 16 * KIB,
    /// The maximum size of a component's file. The default is 64 MiB.
    ///
    /// This does not directly limit the time or the memory that compiling takes.
    component_size: Size => u64 = 64 * MIB,
    /// The maximum number of filters in one package, both declared and registered. The default is 4,096.
    ///
    /// This does not limit how complex each filter is; `patterns` does.
    filters: usize => usize = 4096,
    /// The maximum number of paths, scheme-specific parts, authorities, types and tests on extras in all filters of one
    /// package. A glob counts as 16. The default is 4,096.
    ///
    /// Actions, categories and schemes do not count.
    patterns: usize => usize = 4096,
    /// The maximum number of pending timers in one process. The default is 1,024.
    ///
    /// This does not stop a plugin from setting a new timer each time that one fires.
    timers: usize => usize = 1024,
    /// The maximum number of unfinished async deliveries in one process. The default is 4,096.
    ///
    /// Deliveries that are still queued do not count; `mailbox` limits those.
    async_deliveries: usize => usize = 4096,
    /// The maximum log output of one call, and of one delivery. Further output is dropped. The default is 64 KiB.
    ///
    /// This does not limit a plugin's total output over many calls.
    log_size: Size => u64 = 64 * KIB,
    /// The maximum number of streams, files and other handles that one process may hold. The default is 1,024.
    ///
    /// This does not limit the total across a package's processes.
    handles: usize => usize = 1024,
    /// The maximum number of files and folders that one package may have open, across all users. The default is 128.
    ///
    /// This does not limit how many files exist; `data-files` does.
    open_files: usize => usize = 128,
    /// The maximum size of `/data` together with the store, and the maximum that the package may add to each writable
    /// granted folder. The default is 64 MiB.
    ///
    /// This does not count what a granted folder already contains. That folder's quota starts again with each install
    /// and each start of the host.
    data_size: Size => u64 = 64 * MIB,
    /// The maximum number of files and folders in `/data`, and the maximum that the package may add to each writable
    /// granted folder. The default is 4,096.
    ///
    /// This does not count what a granted folder already contains.
    data_files: usize => usize = 4096,
    /// The maximum size of the body of one HTTP request or response, both before and after the host decompresses it.
    /// The default is 16 MiB.
    ///
    /// This does not limit the total traffic of many requests.
    http_size: Size => u64 = 16 * MIB,
    /// The maximum number of concurrent HTTP requests from one package, across all users. The default is 16. The
    /// package also keeps at most this many idle connections in each user.
    ///
    /// This is not a rate limit.
    http_connections: usize => usize = 16,
}

impl Limits {
    /// Creates a set of limits that overrides nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// The maximum size of the WebAssembly memories and tables of all processes together. Host-wide only. It must not
    /// be 0. By default there is no limit.
    ///
    /// The host terminates idle processes to free memory, and then makes new calls wait. This does not count compiled
    /// code, or the memory that the host uses for each process.
    pub fn total_memory(self, limit: u64) -> Self {
        Self { total_memory: Some(limit.into()), ..self }
    }

    /// The fuel and the deadline of one call in the two foreground lanes. Neither may be 0. The defaults are
    /// 1,000,000,000 fuel and 10 seconds.
    ///
    /// A WebAssembly instruction uses about one unit of fuel. The deadline does not include the time that a delivery is
    /// queued; a broadcast's [timeout](crate::Broadcast::timeout) does.
    pub fn foreground(self, fuel: u64, deadline: Duration) -> Self {
        Self { foreground: BudgetSpec { fuel: Some(fuel), deadline: Some(deadline.into()) }, ..self }
    }

    /// The fuel and the deadline of any call outside the foreground lanes, including timers and start-up. Neither may
    /// be 0. The defaults are 6,000,000,000 fuel and 60 seconds.
    ///
    /// This does not limit how many calls a plugin causes, for example with timers.
    pub fn background(self, fuel: u64, deadline: Duration) -> Self {
        Self { background: BudgetSpec { fuel: Some(fuel), deadline: Some(deadline.into()) }, ..self }
    }
}

impl EffectiveLimits {
    pub(crate) fn budget(&self, lane: Lane) -> Budget {
        if lane.is_foreground() { self.foreground } else { self.background }
    }
}
