//! The log, its rate limits, and metrics.

pub(super) mod log;
pub(super) mod metrics;
pub(super) mod rate_limit;
