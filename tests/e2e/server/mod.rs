//! A long-running host: its protocol, its log and its metrics.

mod embedded;
#[cfg(target_os = "linux")]
mod log;
mod monitor;
mod operations;
mod pressure;
mod rpc;
mod spans;
mod unreadable;
