//! Questions about a policy that run no plugin.

#[cfg(feature = "cli")]
pub(crate) mod audit;
pub(crate) mod explain;
