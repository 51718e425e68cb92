//! The interface to the state folder's database, and what is stored there.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::catalog::{Choices, Owner};

/// A transactional store for settings and for the guests' values.
///
/// Each method is one transaction, which is durable once the method returns. Every method blocks.
pub(crate) trait Storage: Send + Sync {
    /// Reads all settings, but no components.
    fn load(&self) -> io::Result<Stored>;

    /// Reads a package that was installed at run time.
    fn package(&self, name: &str) -> io::Result<Option<PackageCopy>>;

    /// Makes all of these writes, or none of them.
    fn commit(&self, writes: &[Write]) -> io::Result<()>;

    /// Reads the log of changes, oldest first.
    fn changes(&self) -> io::Result<Vec<LoggedChange>>;

    fn value(&self, scope: Scope<'_>, key: &str) -> io::Result<Option<Vec<u8>>>;

    /// Lists, in order, up to `limit` keys that begin with `prefix` and sort after `after`.
    fn keys(&self, scope: Scope<'_>, prefix: &str, after: Option<&str>, limit: u32) -> io::Result<Vec<String>>;

    /// The bytes that the values count against the quota.
    fn values_size(&self, scope: Scope<'_>) -> io::Result<u64>;

    /// Sets or deletes a value, and returns the new [size](Self::values_size).
    ///
    /// `precondition` runs inside the transaction, so that no write can pass it before an erasure and land afterwards.
    fn put_value(
        &self,
        scope: Scope<'_>,
        key: &str,
        value: Option<&[u8]>,
        precondition: &dyn Fn() -> io::Result<()>,
    ) -> io::Result<u64>;

    /// Deletes a package's values in every user.
    fn erase_values(&self, package: &str) -> io::Result<()>;

    /// Releases the connection. A later call connects again.
    fn disconnect(&self);
}

/// The values of one package in one user.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub package: &'a str,
    pub user: u32,
}

/// All the settings in a state folder.
#[derive(Default)]
pub(crate) struct Stored {
    pub packages: BTreeMap<String, PackageOverride>,
    pub choices: BTreeMap<String, Choices>,
    /// Whether each user was last started or stopped.
    pub users: BTreeMap<u32, bool>,
    /// The signer that each package's data is bound to.
    pub owners: BTreeMap<String, Owner>,
    /// Packages whose data was still being deleted when the last host ended.
    pub unfinished_erasures: Vec<String>,
}

/// A change at run time that outranks any file with the package's name.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PackageOverride {
    Installed,
    Uninstalled,
}

/// Everything that is needed to load a package again.
#[derive(Clone)]
pub(crate) struct PackageCopy {
    /// The manifest's text. If it is `None`, `code` is a whole package file.
    pub manifest: Option<String>,
    pub code: Arc<[u8]>,
}

/// One write to the settings. Where a variant begins with a `String`, that is the package's name.
#[derive(Clone)]
pub(crate) enum Write {
    Installed(String, PackageCopy),
    Uninstalled(String),
    /// Drops the package's override, so that its file counts again.
    FollowsFile(String),
    Choice(String, Choice),
    DropGrant {
        package: String,
        permission: String,
    },
    DropChoices(String),
    Owner(String, Option<Owner>),
    BeginErasure(String),
    EndErasure(String),
    User {
        user: u32,
        is_running: bool,
    },
    Log {
        actor: String,
        entry: LogEntry,
    },
}

/// One of a package's [`Choices`].
#[derive(Clone)]
pub(crate) enum Choice {
    Granted { permission: String, is_granted: bool },
    Enabled { receiver: String, is_enabled: bool },
    Suspended(bool),
    Stopped(bool),
}

/// A change, as the log of changes describes it.
#[derive(Clone)]
pub(crate) struct LogEntry {
    /// The name that `wasmcast pm` has for the change.
    pub change: &'static str,
    pub package: String,
    /// The version, permission, receiver or user that the change applies to.
    pub detail: String,
}

/// A line of the log of changes.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct LoggedChange {
    /// The time in UTC, in the format of RFC 3339.
    pub at: String,
    /// Who made the change: a user id, `the application` or `a watched file`.
    pub by: String,
    /// A word such as `install` or `revoke`.
    pub change: String,
    pub package: String,
    /// The version, permission, receiver or user that the change applies to.
    pub detail: String,
}
