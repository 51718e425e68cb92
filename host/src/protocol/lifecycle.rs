//! The operations that only the bindings have, because a binding owns its host. JSON-RPC does not offer them.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::params::NoParams;
use super::table::operations;

operations! {
    Request => Response;

    /// Builds the host.
    Open(OpenParams) -> () = "open", Background;
    /// Shuts the host down, and returns the number of broadcasts that did not finish in time.
    Close(CloseParams) -> usize = "close", Background;
    /// Returns this host's metrics in the Prometheus text format, as `wasmcast serve --metrics` serves them.
    ///
    /// Serve the text with the content type `text/plain; version=0.0.4; charset=utf-8`.
    Metrics(NoParams) -> String = "metrics", Background;
    /// Runs scenario tests. This does not need an open host.
    Test(TestParams) -> Vec<ScenarioOutcome> = "test", Background;
}

/// The options for opening a host.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct OpenParams {
    /// The packages to install: paths of manifests, of package files, or of folders that contain them. By default, the
    /// host starts with no packages.
    pub manifests: Vec<PathBuf>,
    /// The path of the policy file. Without a file or a policy text, the host uses the default policy.
    pub policy: Option<PathBuf>,
    /// The policy as a TOML string. It cannot be combined with `policy`.
    pub policy_text: Option<String>,
    /// The state folder, which keeps plugins' data across restarts. Only one host can use it at a time. By default, the
    /// host uses a temporary folder.
    pub state: Option<PathBuf>,
    /// The folder for compiled components. Defaults to `WASMCAST_CACHE`, or else `wasmcast` in the user's cache folder.
    /// The folder holds native code, so other users must not be able to write to it.
    pub cache: Option<PathBuf>,
    /// Whether to also persist installs, grants, package states and running users in the state folder. Once a folder
    /// has persistent settings, every host that opens it uses them. Defaults to `false`.
    pub remember: bool,
    /// Whether to start even if some packages fail to load. Those are listed in the `unloaded` field of `dump`.
    /// Defaults to `false`.
    pub keep_going: bool,
    /// Whether to delay booting until `boot` is called, so that the application can first register receivers and grant
    /// permissions. Defaults to `false`.
    pub defer_boot: bool,
    /// Whether to reload packages and the policy when their files change. Defaults to `false`.
    pub watch: bool,
}

#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct CloseParams {
    /// How long to wait for unfinished broadcasts, in seconds.
    pub grace: f64,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct TestParams {
    /// The path of a scenario file, a folder of scenario files, or a package's folder.
    pub path: String,
    /// Runs only the tests whose names contain this string.
    pub filter: Option<String>,
}

/// The outcome of one test in a scenario.
#[derive(Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct ScenarioOutcome {
    /// The name of the test.
    pub name: String,
    /// The path of the scenario file that contains the test.
    pub file: String,
    /// The full explanation of the failure, or `None` if the test passed.
    pub failure: Option<String>,
}
