//! Drives the dispatcher on tokio: the lock, the calls and the application's own receivers.

pub(super) mod core;
pub(super) mod driver;
pub(super) mod native;
pub(super) mod requirements;
pub(super) mod yielding;
