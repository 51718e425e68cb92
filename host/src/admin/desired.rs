//! What should run, given the files, the policy and the changes that were made at run time.
//!
//! A start and a reload both ask here, so that a running host agrees with a restarted one.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::change::{Candidate, Change, SetAside, Source};
use crate::package::Manifest;
use crate::policy::Policy;
use crate::state::PackageOverride;

/// The changes at run time that outrank the files and the policy. A host that does not remember keeps them while it runs.
#[derive(Default)]
pub(super) struct Overrides {
    pub packages: BTreeMap<String, PackageOverride>,
    /// Whether each user was last started or stopped.
    pub users: BTreeMap<u32, bool>,
    /// The revision at which this host last installed or uninstalled each package on request.
    pub requested_at: BTreeMap<String, u64>,
    /// Packages that should run but were refused. They are tried again when the cause may have gone.
    pub set_aside: BTreeMap<String, Arc<Manifest>>,
}

/// Where the package with some name should come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Desired {
    /// From the manifest or package file that has its name, if there is one.
    File,
    /// From the install that was asked for, whatever the files say. A folder that remembers has a copy.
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

    /// Whether an install or an uninstall outranks any file with this package's name.
    pub(super) fn outranks_file(&self, name: &str) -> bool {
        self.package(name) != Desired::File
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

    /// Whether this package was installed or uninstalled since [`Admin::revision`](super::Admin::revision) was `then`.
    pub(super) fn was_requested_since(&self, name: &str, then: u64) -> bool {
        self.requested_at.get(name).is_some_and(|revision| *revision >= then)
    }

    pub(super) fn follow_file(&mut self, name: &str) {
        self.packages.remove(name);
        self.requested_at.remove(name);
    }

    /// Follows a change that has been made.
    pub(super) fn follow(&mut self, step: &Change, revision: u64) {
        match step {
            Change::Install(Candidate { manifest, source, .. }) => {
                self.set_aside.remove(&manifest.name);
                if *source == Source::Request {
                    self.packages.insert(manifest.name.clone(), PackageOverride::Installed);
                    self.requested_at.insert(manifest.name.clone(), revision);
                }
            }
            Change::Uninstall(name) => {
                self.set_aside.remove(name);
                self.requested_at.insert(name.clone(), revision);
                self.packages.insert(name.clone(), PackageOverride::Uninstalled);
            }
            Change::RemoveFile(name) => _ = self.set_aside.remove(name),
            Change::SetAside(SetAside { note, manifest, .. }) => {
                let is_replaced = |old: &Manifest| old.file().is_some_and(|file| note.file.as_deref() == file.to_str());
                self.set_aside.retain(|_, old| !is_replaced(old));
                self.set_aside.extend(manifest.iter().filter(|_| !note.listed).map(|it| (it.name.clone(), it.clone())));
            }
            _ => {}
        }
    }
}
