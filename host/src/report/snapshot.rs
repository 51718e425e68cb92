//! The host's state at one moment.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::intent::{Filter, Intent, Users};

/// The host's state at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Snapshot {
    /// Whether the host has booted.
    pub booted: bool,
    /// The running users.
    pub users: Vec<u32>,
    /// Installed packages, by name.
    pub packages: Vec<PackageInfo>,
    /// Processes that run, have deliveries queued or are in quarantine, by name.
    pub processes: Vec<ProcessInfo>,
    /// Registered receivers, oldest first.
    pub registrations: Vec<RegistrationInfo>,
    /// Sticky broadcasts, oldest first.
    pub stickies: Vec<StickyInfo>,
    /// The number of broadcasts that are under way.
    pub unfinished: usize,
    /// The number of entries in each lane of the serial queue that is not empty.
    pub serial_queue: BTreeMap<String, usize>,
    /// Packages that did not load, on a host that keeps going.
    #[serde(default)]
    pub unloaded: Vec<UnloadedPackage>,
}

/// A package that did not load, on a host that keeps going.
///
/// See [`HostBuilder::keep_going`](crate::HostBuilder::keep_going).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct UnloadedPackage {
    /// The package's name, or its manifest's file if the name is unknown or taken. `uninstall` accepts either.
    pub name: String,
    /// The file of the package's manifest.
    pub file: Option<String>,
    /// What is wrong, and the fix. Control characters are already escaped.
    pub error: String,
    /// True if only the component is unusable, so that the package's deliveries fail as `start`.
    ///
    /// If this is false, its receivers are unknown, and every fail-closed broadcast is aborted.
    pub listed: bool,
}

impl UnloadedPackage {
    /// Why a fail-closed broadcast does not go on without it.
    pub(crate) fn why_it_blocks(&self) -> String {
        format!("it did not load, so nobody knows what it guards; mend or remove it\n{}", self.error)
    }
}

/// An installed package.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct PackageInfo {
    /// The package's name.
    pub name: String,
    /// The version that its manifest states.
    pub version: Option<String>,
    /// Whether the policy marks the package as `system`.
    pub system: bool,
    /// Whether the package is stopped.
    pub stopped: bool,
    /// Whether the package is suspended.
    pub suspended: bool,
    /// The names of its manifest receivers.
    pub receivers: Vec<String>,
    /// The names of its manifest receivers that are disabled.
    pub disabled: Vec<String>,
    /// The permissions that the package both asks for and holds.
    pub permissions: Vec<String>,
    /// The policy's name for the key that signed the package, or else the key's fingerprint.
    #[serde(default)]
    pub signer: Option<String>,
    /// The public key that signed the package, as a `.pub` file has it.
    #[serde(default)]
    pub key: Option<String>,
}

/// A process and its mailbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ProcessInfo {
    /// `package`, then `:name` and `@user` if the process has them; or `host/Name`.
    ///
    /// A receiver with `instances` has its mailbox under `package/Name`, and its processes under `package/Name#0`,
    /// `package/Name#1` and so on.
    pub name: String,
    /// Whether the process has a running instance.
    pub running: bool,
    /// Whether the process is in a call.
    pub busy: bool,
    /// Whether the process waits for room, to begin a call or to grow in one.
    #[serde(default)]
    pub waiting: bool,
    /// Whether the process is in quarantine.
    pub quarantined: bool,
    /// The number of waiting calls in each lane that is not empty.
    pub queued: BTreeMap<String, usize>,
    /// The number of deliveries that have gone async.
    pub async_deliveries: usize,
    /// The number of pending timers.
    pub timers: usize,
    /// The size of its memories and tables, in bytes.
    #[serde(default)]
    pub memory: u64,
}

/// A receiver that was registered at run time.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RegistrationInfo {
    /// `package/Name`.
    pub receiver: String,
    /// The user that the receiver listens to.
    pub user: Users,
    /// Whether other packages may reach the receiver.
    pub exported: bool,
    /// A permission that senders must hold.
    pub permission: Option<String>,
    /// The receiver's filters.
    pub filters: Vec<Filter>,
}

/// A sticky broadcast.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct StickyInfo {
    /// The intent that was sent.
    pub intent: Intent,
    /// The sender, which owns the sticky broadcast.
    pub sender: String,
    /// The user that the broadcast is for.
    pub user: Users,
}

/// What became of all broadcasts with one action.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Totals {
    /// Broadcasts that have ended. Replays count only for their deliveries.
    pub sent: u64,
    /// Broadcasts that ended without any finished delivery.
    pub unreceived: u64,
    /// Sends that were rejected.
    pub rejected: u64,
    /// Deliveries that finished.
    pub delivered: u64,
    /// Deliveries that were skipped.
    pub skipped: u64,
    /// Deliveries that failed.
    pub failed: u64,
}

/// The state of the connection to other machines.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct BridgeStatus {
    pub node: String,
    pub group: Option<String>,
    pub connected: bool,
    /// The `host:port` of the NATS server, while the bridge is connected.
    pub server: Option<String>,
    /// The stored messages that this node has yet to acknowledge.
    pub lag: Option<u64>,
    /// What keeps the bridge from working, if anything does.
    pub problem: Option<String>,
}
