//! One module for each thing that a guest can reach.

pub(super) mod bindings;
pub(super) mod console;
pub(super) mod extras;
pub(super) mod fetch;
pub(super) mod files;
pub(super) mod host;
#[cfg(feature = "http")]
pub(super) mod http;
pub(super) mod store;
pub(super) mod structured;
