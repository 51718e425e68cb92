//! Runs policy scenarios from `cargo test`, as `wasmcast test` does.
//!
//! ```
//! # std::env::set_current_dir("..").unwrap();
//! wasmcast::testing::assert_scenarios("example-receivers/scenarios");
//! ```
//!
//! A scenario drives the real dispatcher on a virtual clock, with stand-ins, real components or both.

#[cfg(feature = "cli")]
pub(crate) mod android;
#[cfg(feature = "cli")]
pub(crate) mod audit;
mod coverage;
mod expect;
pub(crate) mod explain;
mod guests;
mod load;
mod outcome;
mod runner;
pub(crate) mod scenario;
mod simulator;
mod steps;

use std::path::Path;

pub use coverage::Unexercised;
#[cfg(feature = "cli")]
pub(crate) use guests::declared_receivers;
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
