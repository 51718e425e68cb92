//! Installing, updating and removing packages, and changing the policy under them.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::flight::Phase;
use super::mailbox::Task;
use super::package::Usage;
use super::{Dispatcher, Ending, Package, PackageKey, ProcessKey, Receiver, Refusal};
use crate::package::{Manifest, is_bridge};
use crate::policy::{Caps, Definitions, Principal};
use crate::text::LoadError;

pub(super) const PACKAGE_ADDED: &str = "wasmcast.action.PACKAGE_ADDED";
pub(super) const PACKAGE_DATA_CLEARED: &str = "wasmcast.action.PACKAGE_DATA_CLEARED";

/// Why an install failed. Nothing has changed.
pub(crate) struct InstallError {
    pub refusal: Refusal,
    pub error: LoadError,
}

fn check_installable(manifest: &Manifest, definitions: &Definitions, caps: &Caps) -> Result<(), InstallError> {
    if let Some(index) = definitions.first_duplicate(manifest) {
        let name = &manifest.permissions[index].name;
        let first = definitions.get(name).and_then(|first| first.place.location());
        let message = format!(
            "`{name}` is already defined{} (duplicate-permission)",
            first.map(|at| format!(" at {at}")).unwrap_or_default()
        );
        let error =
            manifest.place.at("permission").at(index).at("name").error(message, "remove one of the two definitions");
        return Err(InstallError { refusal: Refusal::DuplicatePermission, error });
    }
    let (filters, patterns) = manifest.filter_counts();
    for (key, count, limit) in [("filters", filters, caps.filters), ("patterns", patterns, caps.patterns)] {
        if count > limit {
            let message = format!("`{}` has {count} {key}, past the `{key}` limit of {limit}", manifest.name);
            let error = manifest
                .place
                .at("name")
                .error(message, "use fewer (a glob counts as 16 patterns), or raise the limit in the policy");
            return Err(InstallError { refusal: Refusal::TooManyReceivers, error });
        }
    }
    Ok(())
}

impl Dispatcher {
    pub(super) fn add_package(&mut self, manifest: Arc<Manifest>) -> PackageKey {
        let principal = Principal::new(&manifest, &self.policy);
        let name = principal.name.clone();
        let key = self.packages.insert(Package {
            caps: self.policy.caps_for(&name),
            meter: (self.new_meter)(&name),
            manifest,
            principal,
            stopped: false,
            suspended: false,
            needs: Vec::new(),
            enabled: HashMap::default(),
            declared: HashMap::default(),
            processes: HashMap::default(),
            usage: Usage::default(),
        });
        self.package_names.insert(name, key);
        key
    }

    /// The host and other machines only look like packages.
    pub(crate) fn is_installed(&self, key: PackageKey) -> bool {
        key != self.host && !is_bridge(self.packages[key].name())
    }

    pub(crate) fn installed(&self, name: &str) -> Result<PackageKey, Refusal> {
        self.package_names.get(name).copied().filter(|key| self.is_installed(*key)).ok_or(Refusal::UnknownPackage)
    }

    /// Installs or updates, and announces it unless `quietly`.
    pub(crate) fn install(&mut self, manifest: Arc<Manifest>, quietly: bool) -> Result<PackageKey, InstallError> {
        check_installable(&manifest, &self.definitions, &self.policy.caps_for(&manifest.name))?;
        let updated = self.installed(&manifest.name).ok();
        let key = match updated {
            Some(key) => {
                self.end_processes(key);
                self.change_manifest(key, manifest);
                key
            }
            None => {
                let key = self.add_package(manifest);
                let package = &mut self.packages[key];
                package.stopped = self.policy.install_stopped;
                self.definitions.define(&package.manifest, &package.principal);
                self.declare_receivers(key);
                key
            }
        };
        self.start_if_persistent(key);
        self.settle();
        let name = self.packages[key].name().clone();
        match updated {
            _ if quietly => {}
            Some(_) => self.announce_update(&name),
            None => self.announce(PACKAGE_ADDED, &name),
        }
        Ok(key)
    }

    fn change_manifest(&mut self, key: PackageKey, manifest: Arc<Manifest>) {
        let package = &mut self.packages[key];
        let old = std::mem::replace(&mut package.manifest, manifest);
        let overrides = std::mem::take(&mut package.principal.overrides);
        package.principal = Principal::new(&package.manifest, &self.policy);
        package.principal.overrides = overrides;
        self.definitions.undefine(&old);
        self.definitions.define(&package.manifest, &package.principal);
        self.review_holders(old.permissions.iter().map(|definition| definition.name.as_str()));
        self.declare_receivers(key);
        for process in self.processes_of(key) {
            self.lift_quarantine(process);
            self.rehome_deliveries(process);
        }
        // Or each update could leave another sixteen process names behind.
        let package = &mut self.packages[key];
        let named: HashSet<_> =
            package.manifest.receivers.iter().filter_map(|receiver| receiver.process.as_deref()).collect();
        let unnamed =
            package.processes.extract_if(|(name, _), _| name.as_deref().is_some_and(|name| !named.contains(name)));
        unnamed.collect::<Vec<_>>().into_iter().for_each(|(_, process)| self.remove_process(process));
    }

    /// These permissions were defined, and may not be any more, or not as they were.
    fn review_holders<'a>(&mut self, once_defined: impl Iterator<Item = &'a str>) {
        for name in once_defined {
            let undefined = self.definitions.get(name).is_none();
            for key in self.packages.keys().collect::<Vec<_>>() {
                let package = &mut self.packages[key];
                if undefined && package.principal.overrides.get(name) == Some(&true) {
                    package.principal.overrides.remove(name);
                }
                if package.needs.iter().any(|needed| needed == name)
                    && self.definitions.check(&package.principal, name).is_err()
                {
                    self.end_processes(key);
                }
            }
        }
    }

    /// A receiver keeps its key across updates, which is how waiting deliveries follow its name.
    fn declare_receivers(&mut self, key: PackageKey) {
        let mut old = std::mem::take(&mut self.packages[key].declared);
        old.values().for_each(|receiver| self.unindex_filters(*receiver));
        for index in 0..self.packages[key].manifest.receivers.len() {
            let receiver = Receiver::declared(key, &self.packages[key], index);
            let name = receiver.name.clone();
            let receiver_key = match receiver.alias_of().is_none().then(|| old.remove(&name)).flatten() {
                Some(kept) => {
                    self.receivers[kept] = receiver;
                    kept
                }
                None => self.receivers.insert(receiver),
            };
            self.index_filters(receiver_key, 0);
            self.packages[key].declared.insert(name, receiver_key);
        }
        let dropped: HashSet<_> = old.into_values().collect();
        if !dropped.is_empty() {
            self.skip_gone(|_, slot| dropped.contains(&slot.receiver));
            dropped.into_iter().for_each(|receiver| drop(self.receivers.remove(receiver)));
        }
    }

    /// Moves queued deliveries whose receiver now runs in another process.
    fn rehome_deliveries(&mut self, key: ProcessKey) {
        for item in self.processes[key].mailbox.items().collect::<Vec<_>>() {
            let Task::Deliver(delivery) = item.task else { continue };
            let flight = &self.flights[delivery.flight];
            let (slot, sender) = (&flight.slots[delivery.index], flight.envelope.sender.package);
            debug_assert_eq!(slot.phase, Phase::Queued);
            let home = self.process_of(slot.receiver, slot.user);
            if home != key {
                self.processes[key].mailbox.remove(item.lane, item.turn);
                self.processes[key].drop_load(sender);
                self.enqueue(delivery, home, item.turn);
            }
        }
    }

    /// In a fixed order, so that a run repeats.
    pub(super) fn processes_of(&self, package: PackageKey) -> Vec<ProcessKey> {
        let mut processes: Vec<_> = self.packages[package].processes.iter().collect();
        processes.sort_unstable();
        processes.into_iter().map(|(_, process)| *process).collect()
    }

    pub(super) fn end_processes(&mut self, package: PackageKey) {
        self.processes_of(package).into_iter().for_each(|process| self.end_process(process, Ending::Killed, None));
    }

    pub(crate) fn uninstall(&mut self, name: &str, quietly: bool) -> Result<(), Refusal> {
        let key = self.installed(name)?;
        self.end_processes(key);
        self.skip_gone(|_, slot| slot.package == key);
        self.drop_stickies(|sticky| sticky.sender.package == key);
        for process in self.processes_of(key) {
            self.remove_registrations(&self.processes[process].registrations.values().copied().collect::<Vec<_>>());
            self.remove_process(process);
        }
        for receiver in std::mem::take(&mut self.packages[key].declared).into_values() {
            self.unindex_filters(receiver);
            self.receivers.remove(receiver);
        }
        self.package_names.remove(name);
        if let Some(Package { manifest, .. }) = self.packages.remove(key) {
            self.definitions.undefine(&manifest);
            self.review_holders(manifest.permissions.iter().map(|definition| definition.name.as_str()));
        }
        self.settle();
        if !quietly {
            self.announce("wasmcast.action.PACKAGE_REMOVED", name);
        }
        Ok(())
    }

    /// Waiting deliveries stay, and meet the new policy when they start. Packages whose own rules change restart.
    pub(crate) fn set_policy(&mut self, policy: Arc<crate::Policy>) -> Result<(), LoadError> {
        let mut definitions = Definitions::new(&policy);
        for package in self.packages.values() {
            let caps = policy.caps_for(package.name());
            check_installable(&package.manifest, &definitions, &caps).map_err(|failure| failure.error)?;
            definitions.define(&package.manifest, &Principal::new(&package.manifest, &policy));
        }
        self.definitions = definitions;
        self.shared_caps = policy.limits.over(Caps::default());
        self.users.extend(&policy.users);
        let old = std::mem::replace(&mut self.policy, policy);
        self.review_holders(old.permissions.iter().map(|definition| definition.name.as_str()));
        for key in self.packages.keys().collect::<Vec<_>>() {
            let package = &mut self.packages[key];
            let (mut principal, caps) =
                (Principal::new(&package.manifest, &self.policy), self.policy.caps_for(package.name()));
            let changed = principal.rules != package.principal.rules || caps != package.caps;
            principal.overrides = std::mem::take(&mut package.principal.overrides);
            (package.principal, package.caps) = (principal, caps);
            if changed && key != self.host {
                self.restart(key);
            }
        }
        self.evict();
        self.settle();
        Ok(())
    }

    /// Gives a package a fresh start, because what it may do has changed.
    pub(super) fn restart(&mut self, key: PackageKey) {
        self.end_processes(key);
        self.processes_of(key).into_iter().for_each(|process| self.lift_quarantine(process));
        self.start_if_persistent(key);
        self.settle();
    }
}
