//! Takes the place of `values.rs` in a host without the feature `store`. Components still link, and get errors.

use std::io;
use std::sync::Arc;

use super::StateDir;

pub(crate) struct Values;

#[derive(Default)]
pub(super) struct Erasures {}

impl Erasures {
    pub(super) fn add(&self, _: &str) {}
}

fn absent<T>() -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "this host has none; build it with the cargo feature `store`"))
}

impl Values {
    pub(super) fn new(_: &Arc<StateDir>, _: &str, _: u32) -> Self {
        Self
    }

    pub(crate) fn get(&self, _: &str) -> io::Result<Option<Vec<u8>>> {
        absent()
    }

    pub(crate) fn keys(&self, _: &str, _: Option<&str>, _: u32) -> io::Result<Vec<String>> {
        absent()
    }

    pub(super) fn size(&self) -> io::Result<u64> {
        Ok(0)
    }

    pub(super) fn put(&self, _: &str, _: Option<&[u8]>, _: impl FnOnce() -> io::Result<()>) -> io::Result<u64> {
        absent()
    }
}

impl StateDir {
    pub(crate) fn erase_values(&self, _: &str) -> io::Result<()> {
        Ok(())
    }
}
