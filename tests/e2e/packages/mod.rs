//! Package files, signatures and registries.

mod files;
mod registry;
#[cfg(unix)]
mod signing;
