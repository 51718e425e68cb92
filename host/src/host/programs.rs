//! The loaded components of the installed packages.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::sandbox::Program;
use crate::text::LoadError;

#[derive(Default)]
pub(crate) struct Programs {
    by_name: HashMap<Arc<str>, Arc<Program>>,
    /// Those with a writable grant. Only they can reach another's files, so an install need not ask all.
    writers: HashSet<Arc<str>>,
}

impl Programs {
    pub(super) fn get(&self, package: &str) -> Option<&Arc<Program>> {
        self.by_name.get(package)
    }

    pub(super) fn all(&self) -> &HashMap<Arc<str>, Arc<Program>> {
        &self.by_name
    }

    /// Returns the one that it replaces.
    pub(super) fn insert(&mut self, program: Arc<Program>) -> Option<Arc<Program>> {
        let name: Arc<str> = program.manifest.name().into();
        let replaced = self.remove(&name);
        if program.may_write() {
            self.writers.insert(name.clone());
        }
        self.by_name.insert(name, program);
        replaced
    }

    pub(super) fn remove(&mut self, package: &str) -> Option<Arc<Program>> {
        self.writers.remove(package);
        self.by_name.remove(package)
    }

    /// Fails if the newcomer could rewrite one of them, or one of them the newcomer.
    pub(super) fn check_newcomer(&self, newcomer: &Program) -> Result<(), LoadError> {
        if newcomer.may_write() {
            return self.by_name.values().try_for_each(|other| newcomer.check_beside(other));
        }
        self.writers.iter().filter_map(|name| self.get(name)).try_for_each(|other| newcomer.check_beside(other))
    }
}
