//! The log, its rate limits, and metrics.

mod ignored;
#[cfg(feature = "cli")]
pub(super) mod line;
pub(super) mod log;
pub(super) mod metrics;
#[cfg(feature = "cli")]
pub(crate) mod prometheus;
pub(super) mod rate_limit;
