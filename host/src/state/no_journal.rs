//! A build without SQLite. It opens no folder that remembers, so it has nothing to recall.

use std::collections::BTreeMap;
use std::io;

use super::StateDir;
use super::record::{Edit, LoggedChange, Remembered};
use crate::catalog::Owner;

impl StateDir {
    pub(crate) fn record(&self, _: &str, _: &str, _: &Edit) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "remembering takes the cargo feature `store`"))
    }

    pub(crate) fn recall(&self) -> io::Result<Remembered> {
        Ok(Remembered::default())
    }

    pub(crate) fn changes(&self) -> io::Result<Vec<LoggedChange>> {
        Ok(Vec::new())
    }

    pub(crate) fn note_wiped(&self, _: &str) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn drop_grants(&self, _: impl Fn(&str, &str) -> bool) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn owners(&self) -> io::Result<BTreeMap<String, Owner>> {
        Ok(BTreeMap::new())
    }

    pub(crate) fn set_owners(&self, _: &BTreeMap<String, Owner>) -> io::Result<()> {
        Ok(())
    }
}
