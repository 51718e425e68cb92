//! The host's state at one moment.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::intent::{Filter, Intent, Users};

/// The host's state at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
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
    /// Broadcasts under way.
    pub unfinished: usize,
    /// Entries in each lane of the serial queue that has any.
    pub serial_queue: BTreeMap<String, usize>,
    /// Packages that did not load, on a host that keeps going.
    #[serde(default)]
    pub unloaded: Vec<UnloadedPackage>,
}

/// A package that did not load, on a host that [keeps going](crate::HostBuilder::keep_going).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UnloadedPackage {
    /// Its name, or its manifest's file if the name is unknown or taken. `uninstall` accepts either.
    pub name: String,
    /// Its manifest's file.
    pub file: Option<String>,
    /// What is wrong, and the fix. Control characters are already escaped.
    pub error: String,
    /// Only its component is unusable, so its receivers are listed and their deliveries fail as `start`.
    /// Otherwise every fail-closed broadcast is aborted.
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
#[non_exhaustive]
pub struct PackageInfo {
    /// Its name.
    pub name: String,
    /// The version that it states.
    pub version: Option<String>,
    /// Whether the policy marks it `system`.
    pub system: bool,
    /// Whether it is stopped.
    pub stopped: bool,
    /// Whether it is suspended.
    pub suspended: bool,
    /// The names of its manifest receivers.
    pub receivers: Vec<String>,
    /// Those of them that are disabled.
    pub disabled: Vec<String>,
    /// The permissions that it asks for and holds.
    pub permissions: Vec<String>,
    /// Whose key signed it: the name that the policy has for that, or else its fingerprint.
    #[serde(default)]
    pub signer: Option<String>,
    /// The fingerprint of that key.
    #[serde(default)]
    pub key: Option<String>,
}

/// A process and its mailbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProcessInfo {
    /// `package`, then `:name` and `@user` if it has them; or `host/Name`. A receiver with `instances` has its
    /// mailbox under `package/Name`, and its processes under `package/Name#0` and so on.
    pub name: String,
    /// Whether it has an instance.
    pub running: bool,
    /// Whether it is in a call.
    pub busy: bool,
    /// Whether it is in quarantine.
    pub quarantined: bool,
    /// Calls that wait in each lane that has any.
    pub queued: BTreeMap<String, usize>,
    /// Deliveries that have gone async.
    pub async_deliveries: usize,
    /// Pending timers.
    pub timers: usize,
    /// The bytes of its memories and tables.
    #[serde(default)]
    pub memory: u64,
}

/// A receiver that was registered at run time.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RegistrationInfo {
    /// `package/Name`.
    pub receiver: String,
    /// Whom it listens to.
    pub user: Users,
    /// Whether other packages may reach it.
    pub exported: bool,
    /// What a sender must hold.
    pub permission: Option<String>,
    /// Its filters.
    pub filters: Vec<Filter>,
}

/// A sticky broadcast.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StickyInfo {
    /// What was sent.
    pub intent: Intent,
    /// Its owner.
    pub sender: String,
    /// Whom it is for.
    pub user: Users,
}

/// What became of all broadcasts with one action.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Totals {
    /// Broadcasts that have ended. Replays count only for their deliveries.
    pub sent: u64,
    /// Of those, the ones that were delivered to nobody.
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
