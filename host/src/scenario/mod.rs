//! The scenario runner, which is public as [`testing`](crate::testing).

mod coverage;
mod expect;
pub(crate) mod file;
mod guests;
mod load;
mod outcome;
mod requests;
mod runner;
mod simulator;
mod steps;
mod world;

use std::path::Path;

pub use coverage::Unexercised;
#[cfg(feature = "cli")]
pub(crate) use guests::declared_receivers;
#[cfg(feature = "cli")]
pub(crate) use load::Overrides;
pub use outcome::{Summary, TestOutcome};
pub use runner::Scenarios;

/// Runs a scenario file or a folder of them.
///
/// # Panics
/// If a file cannot be used or a test fails, with the full explanation.
#[track_caller]
pub fn assert_scenarios(path: impl AsRef<Path>) {
    match Scenarios::load([path]).and_then(Scenarios::run) {
        Ok(summary) => assert!(summary.passed(), "{summary}"),
        Err(error) => panic!("{error}"),
    }
}
