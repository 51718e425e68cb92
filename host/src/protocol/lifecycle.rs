//! The operations of a binding, which owns its host. The socket does not have them.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::table::operations;

operations! {
    Request => Response;

    /// Builds the host.
    Open(OpenParams) -> () = "open", Background;
    /// Shuts the host down, and returns how many broadcasts were cut short.
    Close(CloseParams) -> usize = "close", Background;
    /// Runs scenarios, which need no open host.
    Test(TestParams) -> Vec<ScenarioOutcome> = "test", Background;
}

/// What a host starts with.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct OpenParams {
    /// Manifests, package files, or folders of them.
    pub manifests: Vec<PathBuf>,
    pub policy: Option<PathBuf>,
    /// The policy's TOML, in place of a file.
    pub policy_text: Option<String>,
    /// The folder for plugins' data. Without it, the data is temporary.
    pub state: Option<PathBuf>,
    /// The folder for compiled components.
    pub cache: Option<PathBuf>,
    /// The state folder also keeps installs, grants and package states.
    pub remember: bool,
    /// Start with the packages that load, and set the others aside.
    pub keep_going: bool,
    /// Wait for a call to `boot`.
    pub defer_boot: bool,
    /// Reload packages and the policy when their files change.
    pub watch: bool,
}

#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct CloseParams {
    /// How long broadcasts may go on, in seconds.
    pub grace: f64,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct TestParams {
    pub path: String,
    /// Only the tests whose names contain this text.
    pub filter: Option<String>,
}

/// The outcome of one test in a scenario.
#[derive(Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct ScenarioOutcome {
    pub name: String,
    pub file: String,
    /// The whole explanation, unless the test passed.
    pub failure: Option<String>,
}
