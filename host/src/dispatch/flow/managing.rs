//! Boot and shutdown, the states of packages, and users.

use crate::catalog::{Envelope, PACKAGE_DATA_CLEARED, PackageKey};
use crate::dispatch::Dispatcher;
use crate::dispatch::queue::Launch;
use crate::intent::{Broadcast, Flag, Intent, Users};
use crate::report::{Ending, Refusal, Report};

/// A change to one package's state.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Change {
    ForceStop,
    /// The driver empties the folder.
    ClearData,
    Kill,
    Suspend(bool),
}

impl Dispatcher {
    /// Starts persistent packages and, unless `quietly`, announces it. A second boot does nothing.
    pub(crate) fn boot(&mut self, quietly: bool) {
        if self.catalog.is_booted() {
            return;
        }
        self.catalog.boot();
        let mut packages: Vec<_> = self.catalog.installed_packages().map(|(key, _)| key).collect();
        packages.sort_by_key(|key| self.catalog[*key].name());
        for key in packages {
            self.start_if_persistent(key);
        }
        if !quietly {
            self.announce_intent(Intent::new("wasmcast.action.BOOT_COMPLETED"));
        }
    }

    pub(super) fn announce(&mut self, action: &str, package: &str) {
        self.announce_intent(Intent::new(action).with_data(format!("package:{package}")));
    }

    pub(super) fn announce_update(&mut self, package: &str) {
        self.announce("wasmcast.action.PACKAGE_REPLACED", package);
        self.announce_to_itself(package);
    }

    /// It has lost its processes, and with them its registrations and timers.
    pub(super) fn announce_to_itself(&mut self, package: &str) {
        self.announce_intent(Intent::new("wasmcast.action.MY_PACKAGE_REPLACED").with_package(package));
    }

    /// No limit rejects an announcement.
    fn announce_intent(&mut self, intent: Intent) {
        if self.catalog.is_booted() && !self.closing {
            let broadcast = Broadcast::new(intent.with_flag(Flag::IncludeBackground)).for_users(Users::All);
            let envelope = Envelope::new(broadcast, self.catalog.sender(self.catalog.host(), 0));
            let roster = self.check_all(&envelope, &self.catalog.list(&envelope));
            self.launch(envelope, roster, Launch::default());
            self.settle();
        }
    }

    pub(crate) fn change(&mut self, name: &str, change: Change) -> Result<(), Refusal> {
        let key = self.catalog.installed(name)?;
        match change {
            Change::Suspend(suspended) => self.catalog.set_suspended(key, suspended),
            Change::Kill | Change::ClearData => self.end_processes(key),
            Change::ForceStop => {
                self.end_processes(key);
                self.skip_gone(|_, slot| slot.package == key);
                self.catalog.set_stopped(key, true);
            }
        }
        self.settle();
        match change {
            Change::ForceStop => self.announce("wasmcast.action.PACKAGE_RESTARTED", name),
            Change::ClearData => self.announce(PACKAGE_DATA_CLEARED, name),
            Change::Kill | Change::Suspend(_) => {}
        }
        Ok(())
    }

    /// Takes a package out of the stopped state without a delivery.
    pub(crate) fn unstop(&mut self, package: PackageKey) {
        self.catalog.set_stopped(package, false);
    }

    pub(crate) fn set_enabled(&mut self, path: &str, enabled: bool) -> Result<(), Refusal> {
        self.catalog.set_enabled(path, enabled)
    }

    pub(crate) fn set_granted(&mut self, name: &str, permission: &str, granted: bool) -> Result<(), Refusal> {
        let key = self.catalog.principal_named(name)?;
        if self.catalog.set_granted(key, permission, granted) {
            self.restart(key);
        }
        Ok(())
    }

    pub(crate) fn start_user(&mut self, user: u32) {
        self.catalog.start_user(user);
    }

    pub(crate) fn stop_user(&mut self, user: u32) -> Result<(), Refusal> {
        self.catalog.stop_user(user)?;
        let in_user = self.processes.iter().filter(|(_, process)| process.user == user && !process.native);
        let processes: Vec<_> = in_user.map(|(key, _)| key).collect();
        for &process in &processes {
            self.end_process(process, Ending::Killed, None);
        }
        self.skip_gone(|dispatcher, slot| match dispatcher.catalog[slot.receiver].as_registered() {
            Some(registered) => registered.listens_to == Users::One(user),
            None => slot.user == user,
        });
        for process in processes {
            self.remove_process(process);
        }
        self.drop_stickies(|sticky| sticky.users == Users::One(user));
        self.settle();
        Ok(())
    }

    /// Refuses sends from outside. What is under way goes on.
    pub(crate) fn begin_shutdown(&mut self) {
        self.closing = true;
    }

    /// Ends every process, so that every broadcast under way gets its report, and returns those.
    pub(crate) fn abandon(&mut self) -> Vec<Report> {
        self.closing = true;
        self.queues.cut_short();
        self.skip_gone(|_, _| true);
        for process in self.processes.iter().map(|(key, _)| key).collect::<Vec<_>>() {
            self.end_process(process, Ending::Killed, None);
            self.processes.pardon(process);
        }
        self.settle();
        self.outbox.take_cut_short()
    }
}
