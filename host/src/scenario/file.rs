//! A scenario file, as it is written.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};

use super::requests::ExpectedRequest;
use crate::intent::{Extras, Filter, IdentitySpec, Miss, Origin, SendSpec, Users};
use crate::package::{Manifest, Script};
use crate::policy::Policy;
use crate::report::{Failure, Refusal, Skip};
use crate::sandbox::ScriptedResponse;
pub(super) use crate::text::TableOr;
use crate::text::table_or_json;
use crate::text::units::Span;

/// Tests for `wasmcast test`.
#[derive(Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Scenario {
    /// Real packages, relative to this file.
    pub manifests: Vec<String>,
    /// A path, or the policy itself.
    pub policy: Option<TableOr<String, Policy>>,
    /// Stand-ins, with a manifest's keys.
    pub package: Vec<Manifest>,
    /// Answers to the HTTP requests of real packages.
    pub http: Vec<ScriptedResponse>,
    pub test: Vec<Test>,
}

/// Each test has a new host.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Test {
    pub name: String,
    /// Replaces the file's.
    pub policy: Option<TableOr<String, Policy>>,
    /// Adds to the file's, or replaces one of the same name.
    #[serde(default)]
    pub package: Vec<Manifest>,
    /// Tried before the file's.
    #[serde(default)]
    pub http: Vec<ScriptedResponse>,
    /// True if left out.
    pub booted: Option<bool>,
    #[serde(default)]
    pub step: Vec<Step>,
}

/// One thing that happens, and what to expect of it.
#[derive(Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Step {
    pub send: Option<Box<SendSpec>>,
    pub register: Option<Box<RegisterStep>>,
    pub unregister: Option<UnregisterStep>,
    pub peek: Option<Box<PeekStep>>,
    pub remove_sticky: Option<Box<IdentitySpec>>,
    /// A manifest, or its path.
    pub install: Option<TableOr<String, Manifest>>,
    pub uninstall: Option<String>,
    pub force_stop: Option<String>,
    pub clear_data: Option<String>,
    pub kill: Option<String>,
    pub suspend: Option<String>,
    pub unsuspend: Option<String>,
    pub enable: Option<String>,
    pub disable: Option<String>,
    pub grant: Option<GrantStep>,
    pub revoke: Option<GrantStep>,
    pub start_user: Option<u32>,
    pub stop_user: Option<u32>,
    pub boot: Option<bool>,
    /// Lets this much time pass.
    pub advance: Option<Span>,
    /// Keeps deliveries from starting, until a step sets it to false.
    pub hold: Option<bool>,
    /// Beside any of those: time passes until no broadcast is under way, but no more than this.
    pub within: Option<Span>,
    pub expect: Option<Box<Expect>>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct RegisterStep {
    pub name: String,
    pub filter: Filter,
    pub from: Option<Origin>,
    pub user: Option<Users>,
    #[serde(default)]
    pub exported: bool,
    pub permission: Option<String>,
    pub does: Option<Script>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct UnregisterStep {
    pub name: String,
    pub from: Option<Origin>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PeekStep {
    pub filter: Filter,
    pub from: Option<Origin>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct GrantStep {
    pub package: String,
    pub permission: String,
}

/// What happened during the step, whichever broadcast caused it. A key that is left out is not checked.
#[derive(Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Expect {
    /// Exactly these deliveries finished, in any order.
    pub delivered: Option<Vec<String>>,
    /// The same, in this order. An entry may be `package/Name ACTION`.
    pub order: Option<Vec<String>>,
    pub skipped: Option<BTreeMap<String, Skip>>,
    pub failed: Option<BTreeMap<String, Failure>>,
    /// Each of these did not match the step's send.
    pub missed: Option<BTreeMap<String, Miss>>,
    /// Exactly these processes started.
    pub started: Option<Vec<String>>,
    /// Each of these got exactly these extras in its latest delivery.
    pub extras: Option<BTreeMap<String, Extras>>,
    /// Of the latest ordered broadcast from a `send` step to end.
    pub result: Option<ExpectedResult>,
    /// What `register` or `peek` returned; `false` for none.
    pub sticky: Option<TableOr<bool, ExpectedSticky>>,
    /// The step was refused.
    pub rejected: Option<Refusal>,
    /// Exactly these packages had a send from one of their receivers rejected.
    pub refused: Option<BTreeMap<String, Refusal>>,
    /// Exactly these processes crashed in a timer or a result callback. None may, if it is left out.
    pub crashed: Option<BTreeMap<String, Failure>>,
    /// Exactly these HTTP requests were made, in this order.
    pub requests: Option<Vec<ExpectedRequest>>,
}

#[derive(Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ExpectedResult {
    pub code: Option<i32>,
    pub data: Option<String>,
    #[serde(deserialize_with = "some_extras")]
    #[cfg_attr(feature = "cli", schemars(with = "Option<TableOr<String, Extras>>"))]
    pub extras: Option<Extras>,
    pub aborted: Option<bool>,
    pub cancelled: Option<bool>,
}

#[derive(Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ExpectedSticky {
    pub action: Option<String>,
    pub data: Option<String>,
    pub extras: Option<Extras>,
}

fn some_extras<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Extras>, D::Error> {
    table_or_json(deserializer).map(Some)
}
