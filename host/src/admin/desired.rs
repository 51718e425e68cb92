//! What should run, given the files, the policy and the changes that were made at run time.
//!
//! A start and a reload both ask here, so that a running host agrees with a restarted one.

use std::collections::{BTreeMap, BTreeSet};

use crate::policy::Policy;
use crate::state::{PackageOverride, Write};

/// The changes at run time that outrank the files and the policy.
#[derive(Default)]
pub(super) struct Overrides {
    /// Only those that the state folder has stored.
    pub packages: BTreeMap<String, PackageOverride>,
    /// Whether each user was last started or stopped. A host that does not remember keeps these while it runs.
    pub users: BTreeMap<u32, bool>,
    /// Writes that failed although their change was made. There is at most one for each signer and each grant.
    pub unstored: Vec<Write>,
}

/// Where the package with some name should come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Desired {
    /// From the manifest or package file that has its name, if there is one.
    File,
    /// From the copy in the state folder, whatever the files say.
    StoredCopy,
    /// From nowhere, since it was uninstalled.
    Absent,
}

impl Overrides {
    pub(super) fn package(&self, name: &str) -> Desired {
        match self.packages.get(name) {
            None => Desired::File,
            Some(PackageOverride::Installed) => Desired::StoredCopy,
            Some(PackageOverride::Uninstalled) => Desired::Absent,
        }
    }

    /// The packages that should come from their stored copies, by name.
    pub(super) fn stored_packages(&self) -> impl Iterator<Item = &String> {
        self.packages.keys().filter(|name| self.package(name) == Desired::StoredCopy)
    }

    /// User 0, the policy's users and the started ones, without those that were stopped.
    pub(super) fn running_users(&self, policy: &Policy) -> BTreeSet<u32> {
        let named = policy.users.iter().chain(self.users.keys()).copied();
        named.filter(|user| self.users.get(user) != Some(&false)).chain([0]).collect()
    }

    /// Keeps a failed write for the next transaction, if a restart without it would give a package more than it has now.
    pub(super) fn note_failed(&mut self, write: &Write) {
        fn subject(write: &Write) -> Option<(&str, Option<&str>)> {
            match write {
                Write::Owner(package, _) => Some((package, None)),
                Write::DropGrant { package, permission } => Some((package, Some(permission))),
                _ => None,
            }
        }
        if subject(write).is_some() {
            self.unstored.retain(|earlier| subject(earlier) != subject(write));
            self.unstored.push(write.clone());
        }
    }

    /// Follows a write that has been stored.
    pub(super) fn note_stored(&mut self, write: &Write) {
        match write {
            Write::Installed(name, _) => self.packages.insert(name.clone(), PackageOverride::Installed),
            Write::Uninstalled(name) => self.packages.insert(name.clone(), PackageOverride::Uninstalled),
            Write::FollowsFile(name) => self.packages.remove(name),
            _ => None,
        };
    }
}
