//! The library and the command, end to end, with real components.

mod abuse;
mod android;
mod assertions;
mod audit;
mod authoring;
mod bad_input;
#[cfg(all(unix, feature = "nats"))]
mod bridge;
#[cfg(unix)]
mod clients;
#[cfg(target_os = "linux")]
mod daemon;
mod embedding;
mod explain;
#[cfg(unix)]
mod fetch;
mod files;
mod guests;
#[cfg(feature = "http")]
mod http;
mod keep_going;
mod load;
#[cfg(target_os = "linux")]
mod log;
#[cfg(unix)]
mod machines;
#[cfg(unix)]
mod monitor;
mod pace;
mod package_files;
mod payloads;
#[cfg(unix)]
#[cfg(unix)]
mod record;
mod registry;
mod released;
#[cfg(unix)]
mod remember;
mod scenarios;
mod send;
#[cfg(unix)]
mod serve;
#[cfg(unix)]
mod server;
#[cfg(unix)]
mod shared_folders;
#[cfg(unix)]
mod signing;
#[cfg(unix)]
mod state_folder;
mod store;
mod structured;
mod support;
#[cfg(unix)]
mod watch;
#[cfg(unix)]
mod wide_grants;
