//! The command as a whole, and the subcommands that no other folder covers.

mod authoring;
mod bad_input;
#[cfg(unix)]
mod compile_cache;
mod import;
#[cfg(target_os = "linux")]
pub(crate) mod process;
#[cfg(unix)]
mod scarce_resources;
mod send;
