//! The tools that test a policy.

mod assertions;
mod audit;
mod explain;
#[cfg(unix)]
mod record;
mod scenarios;
