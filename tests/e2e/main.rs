//! The library and the command, end to end, with real components.

mod architecture;
#[cfg(all(unix, feature = "nats"))]
mod bridge;
mod changes;
mod command;
mod delivery;
mod packages;
mod policy;
mod released;
mod sandbox;
#[cfg(unix)]
mod server;
mod support;
#[cfg(target_os = "linux")]
mod whole_host;
