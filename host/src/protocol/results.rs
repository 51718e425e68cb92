//! The results that only the protocol has. The others, such as a report, are the library's own types.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, Serializer};

use crate::intent::Intent;
use crate::report::{BridgeStatus, CallbackCrash, Report, ReportJson, Snapshot, Totals};

/// The result of a send. A binding gets the report itself, and converts only the parts that are read.
pub(crate) struct Sent {
    pub report: Report,
    /// `None` unless the send was followed.
    pub crashes: Option<Vec<CallbackCrash>>,
}

impl Serialize for Sent {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ReportJson { crashes: self.crashes.clone(), ..ReportJson::of(&self.report) }.serialize(serializer)
    }
}

/// A receiver that has been registered.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct Registered {
    pub name: String,
    /// `host/NAME`, as reports show it.
    pub receiver: String,
    /// The first sticky broadcast that matched. All that match are also replayed to the receiver.
    pub sticky: Option<Intent>,
}

/// What an install or an update did.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct InstallSummary {
    pub package: String,
    pub version: Option<String>,
    /// The policy's name for the key that signed the package, or else the key's fingerprint.
    pub signer: Option<String>,
    /// Whether it replaced an installed version.
    pub updated: bool,
    /// What the package asks for, in words. After an update, this lists only what is new.
    pub asks: Vec<String>,
}

/// The host's whole state at one moment.
// A client reads the history as `ReportJson`.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct Dump<R = Report> {
    #[serde(flatten)]
    pub snapshot: Snapshot,
    /// Whether the state folder keeps installs, grants and package states.
    #[serde(default)]
    pub remembers: bool,
    /// What is wrong with the state folder: damage, changes that are not stored, or erased data that is not deleted.
    #[serde(default)]
    pub state_problems: Vec<String>,
    /// The reports of the latest 256 broadcasts to have ended, oldest first.
    pub history: Vec<R>,
    /// The totals for each action.
    pub totals: BTreeMap<String, Totals>,
    /// The connection to other machines, if the policy has a `[bridge]`.
    pub bridge: Option<BridgeStatus>,
}
