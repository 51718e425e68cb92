//! Runs policy scenarios from `cargo test`, as `wasmcast test` does.
//!
//! ```
//! # std::env::set_current_dir("..").unwrap();
//! wasmcast::testing::assert_scenarios("example-receivers/scenarios");
//! ```
//!
//! A scenario drives the real dispatcher on a virtual clock, with stand-ins, real components or both.

pub use crate::scenario::{Scenarios, Summary, TestOutcome, Unexercised, assert_scenarios};
