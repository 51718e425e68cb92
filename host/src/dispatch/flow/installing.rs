//! What an install, an update, a removal or a new policy means for whatever runs and waits.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::catalog::{Choices, Fallout, InstallError, Owner, PACKAGE_ADDED, PackageKey, ProcessName};
use crate::dispatch::queue::Task;
use crate::dispatch::{Dispatcher, ProcessKey};
use crate::package::Manifest;
use crate::policy::Policy;
use crate::report::{Refusal, UnloadedPackage};
use crate::text::LoadError;

impl Dispatcher {
    /// Installs or updates, and announces it unless `quietly`.
    pub(crate) fn install(&mut self, manifest: Arc<Manifest>, quietly: bool) -> Result<PackageKey, InstallError> {
        let is_update = self.catalog.installed(&manifest.name).is_ok();
        let (key, fallout) = self.catalog.install(manifest.clone())?;
        self.end_processes(key);
        self.bear(fallout);
        for process in self.processes.of_package(key) {
            self.processes.pardon(process);
            self.rehome_deliveries(process);
        }
        self.processes.set_start_size(key, 0);
        self.review_processes(key);
        self.start_if_persistent(key);
        self.settle();
        if !quietly {
            if is_update { self.announce_update(&manifest.name) } else { self.announce(PACKAGE_ADDED, &manifest.name) }
        }
        Ok(key)
    }

    /// The next package of this name starts with them.
    pub(crate) fn keep_choices(&mut self, package: &str, choices: Choices) {
        self.catalog.keep_choices(package, choices);
    }

    /// Ties a name and its data to a signer, or frees them.
    pub(crate) fn set_owner(&mut self, package: &str, owner: Option<Owner>) {
        self.catalog.set_owner(package, owner);
    }

    pub(crate) fn note_unloaded(&mut self, package: UnloadedPackage) {
        self.catalog.note_unloaded(package);
    }

    /// Sets the permissions that the package's processes may not run without.
    pub(crate) fn set_needs(&mut self, package: PackageKey, permissions: Vec<String>) {
        self.catalog.set_needs(package, permissions);
    }

    fn bear(&mut self, fallout: Fallout) {
        for package in fallout.unentitled {
            self.end_processes(package);
        }
        if !fallout.dropped.is_empty() {
            self.skip_gone(|_, slot| fallout.dropped.contains(&slot.receiver));
        }
        for package in fallout.reconfigured {
            self.restart(package);
        }
    }

    /// Moves queued deliveries whose receiver now runs in another process.
    fn rehome_deliveries(&mut self, key: ProcessKey) {
        for item in self.queues.mailbox(key).items().collect::<Vec<_>>() {
            let Task::Deliver(delivery) = item.task else { continue };
            let slot = &self.queues[delivery];
            let home = self.processes.home(&self.catalog, slot.receiver, slot.user);
            if home != key {
                self.queues.readdress(delivery, home);
                self.wake(home);
            }
        }
    }

    /// Keeps only the processes and pools that the manifest names, or each update could leave more behind.
    fn review_processes(&mut self, package: PackageKey) {
        let declared = self.catalog[package].declared_receivers().filter_map(|key| self.catalog[key].as_declared());
        let mut named: BTreeMap<_, _> = declared.map(|it| (it.process.clone(), it.instances)).collect();
        named.insert(ProcessName::Main, None);
        for key in self.processes.of_package(package) {
            match named.get(&self.processes[key].name) {
                None => self.remove_process(key),
                Some(Some(size)) => self.processes.set_pool_size(key, *size),
                Some(None) => {}
            }
        }
        for key in self.processes.of_package(package) {
            self.wake(key);
        }
    }

    pub(crate) fn uninstall(&mut self, name: &str, quietly: bool) -> Result<(), Refusal> {
        let was_unloaded = self.catalog.forget_unloaded(name);
        let key = match self.catalog.installed(name) {
            Err(_) if was_unloaded => return Ok(()),
            installed => installed?,
        };
        self.end_processes(key);
        self.skip_gone(|_, slot| slot.package == key);
        self.drop_stickies(|sticky| sticky.sender.package == key);
        for process in self.processes.of_package(key) {
            self.remove_registrations(self.processes[process].registrations().collect());
            self.remove_process(process);
        }
        let fallout = self.catalog.uninstall(key);
        self.bear(fallout);
        self.settle();
        if !quietly {
            self.announce("wasmcast.action.PACKAGE_REMOVED", name);
        }
        Ok(())
    }

    /// Uninstalls, but keeps what the application chose for the package, for when it is back.
    pub(crate) fn withdraw(&mut self, name: &str) -> Result<(), Refusal> {
        let choices = self.catalog.installed(name).map(|key| self.catalog.choices(key));
        self.uninstall(name, false)?;
        if let Ok(choices) = choices {
            self.catalog.keep_choices(name, choices);
        }
        Ok(())
    }

    /// Waiting deliveries stay, and meet the new policy when they start. Returns the packages that restart, since
    /// their own rules change. Each is told, unless an update is about to tell it or just has.
    pub(crate) fn set_policy(&mut self, policy: Arc<Policy>, updated: &[&str]) -> Result<Vec<Arc<str>>, LoadError> {
        let fallout = self.catalog.set_policy(policy)?;
        let restarted = fallout.reconfigured.iter().filter(|key| self.catalog.is_installed(**key));
        let names = restarted.map(|key| self.catalog[*key].name().clone());
        let restarted: Vec<_> = names.filter(|name| !updated.contains(&&**name)).collect();
        self.bear(fallout);
        self.evict();
        self.offer_room();
        self.settle();
        for name in &restarted {
            self.announce_to_itself(name);
        }
        Ok(restarted)
    }

    /// Gives a package a fresh start, because what it may do has changed.
    pub(super) fn restart(&mut self, key: PackageKey) {
        self.end_processes(key);
        for process in self.processes.of_package(key) {
            self.processes.pardon(process);
            self.wake(process);
        }
        self.start_if_persistent(key);
        self.settle();
    }
}
