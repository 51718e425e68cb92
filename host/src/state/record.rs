//! The changes that a state folder can remember, and what it then knows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use crate::catalog::{Choices, Owner};

/// One change, to the package that is named beside it.
pub(crate) enum Edit {
    Install {
        version: Option<String>,
        owner: Option<Owner>,
        copy: PackageCopy,
    },
    /// A watched file has replaced it, so files are what counts for this package again.
    Reload,
    Uninstall,
    Clear,
    Grant(String, bool),
    Enable(String, bool),
    Suspend(bool),
    Stop(bool),
    /// It concerns no package.
    RunUser(u32, bool),
}

impl Edit {
    /// As `wasmcast pm` calls it, and what it applies to within the package.
    pub(crate) fn describe(&self) -> (&'static str, String) {
        let either = |chosen: &bool, yes, no| if *chosen { yes } else { no };
        match self {
            Self::Install { version, .. } => ("install", version.clone().unwrap_or_default()),
            Self::Reload => ("reload", String::new()),
            Self::Uninstall => ("uninstall", String::new()),
            Self::Clear => ("clear", String::new()),
            Self::Grant(permission, granted) => (either(granted, "grant", "revoke"), permission.clone()),
            Self::Enable(receiver, enabled) => (either(enabled, "enable", "disable"), receiver.clone()),
            Self::Suspend(suspended) => (either(suspended, "suspend", "unsuspend"), String::new()),
            Self::Stop(stopped) => (either(stopped, "force-stop", "unstop"), String::new()),
            Self::RunUser(user, runs) => (either(runs, "start-user", "stop-user"), user.to_string()),
        }
    }
}

/// All that it takes to load a package again.
pub(crate) struct PackageCopy {
    /// Without it, `code` is a package file.
    pub manifest: Option<String>,
    pub code: Arc<[u8]>,
}

#[derive(Default)]
pub(crate) struct Remembered {
    pub installed: BTreeMap<String, PackageCopy>,
    pub uninstalled: BTreeSet<String>,
    pub choices: BTreeMap<String, Choices>,
    pub users: BTreeMap<u32, bool>,
    /// Packages whose data was still being deleted.
    pub unwiped: Vec<String>,
}

/// A line of the log of changes.
#[derive(Serialize)]
pub(crate) struct LoggedChange {
    /// In UTC, as RFC 3339 writes it.
    pub at: String,
    pub by: String,
    pub change: String,
    pub package: String,
    pub detail: String,
}
