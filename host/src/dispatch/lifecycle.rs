//! Boot and shutdown, the states of packages, and users.

use super::admit::refuse_if;
use super::package::Kind;
use super::packages::PACKAGE_DATA_CLEARED;
use super::sending::Launch;
use super::{Dispatcher, Due, Ending, Envelope, Refusal, Report};
use crate::intent::{Broadcast, Flag, Intent, Users};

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
        if std::mem::replace(&mut self.booted, true) {
            return;
        }
        let mut packages: Vec<_> =
            self.packages.iter().filter(|(_, package)| package.principal.rules.persistent).collect();
        packages.sort_by_key(|(_, package)| package.name());
        for key in packages.into_iter().map(|(key, _)| key).collect::<Vec<_>>() {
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
        self.announce_intent(Intent::new("wasmcast.action.MY_PACKAGE_REPLACED").with_package(package));
    }

    /// No limit rejects an announcement.
    fn announce_intent(&mut self, intent: Intent) {
        if self.booted && !self.closing {
            let broadcast = Broadcast::new(intent.with_flag(Flag::IncludeBackground)).for_users(Users::All);
            let envelope = Envelope::new(broadcast, self.sender(self.host, 0));
            let checked = self.check_all(&envelope, &self.list(&envelope));
            let weight = Self::weigh(&envelope, checked.len());
            self.launch(envelope, checked, weight, Launch::default());
            self.settle();
        }
    }

    pub(crate) fn change(&mut self, name: &str, change: Change) -> Result<(), Refusal> {
        let key = self.installed(name)?;
        match change {
            Change::Suspend(suspended) => self.packages[key].suspended = suspended,
            Change::Kill | Change::ClearData => self.end_processes(key),
            Change::ForceStop => {
                self.end_processes(key);
                self.skip_gone(|_, slot| slot.package == key);
                self.packages[key].stopped = true;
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

    pub(crate) fn set_enabled(&mut self, path: &str, enabled: bool) -> Result<(), Refusal> {
        let key = self.find_declared(path).ok_or(Refusal::UnknownReceiver)?;
        let receiver = &mut self.receivers[key];
        self.packages[receiver.package].enabled.insert(receiver.name.to_string(), enabled);
        if let Kind::Declared(declared) = &mut receiver.kind {
            declared.enabled = enabled;
        }
        Ok(())
    }

    pub(crate) fn set_granted(&mut self, name: &str, permission: &str, granted: bool) -> Result<(), Refusal> {
        let key = self.sender_for(Some(&crate::intent::Origin { package: name.into(), user: 0 }))?.package;
        let principal = &mut self.packages[key].principal;
        let before = self.definitions.check(principal, permission).is_ok();
        principal.overrides.insert(permission.into(), granted);
        let changed = before != self.definitions.check(principal, permission).is_ok();
        if changed && self.packages[key].needs.iter().any(|needed| needed == permission) {
            self.restart(key);
        }
        Ok(())
    }

    pub(crate) fn start_user(&mut self, user: u32) {
        self.users.insert(user);
    }

    pub(crate) fn stop_user(&mut self, user: u32) -> Result<(), Refusal> {
        refuse_if(user == 0, Refusal::SystemUser)?;
        self.users.remove(&user);
        let in_user = self.processes.iter().filter(|(_, process)| process.user == user && !process.native);
        let processes: Vec<_> = in_user.map(|(key, _)| key).collect();
        processes.iter().for_each(|process| self.end_process(*process, Ending::Killed, None));
        self.skip_gone(|machine, slot| match machine.receivers[slot.receiver].registration() {
            Some(registration) => registration.listens_to == Users::One(user),
            None => slot.user == user,
        });
        self.packages.values_mut().for_each(|package| package.processes.retain(|(_, owner), _| *owner != user));
        processes.into_iter().for_each(|process| self.remove_process(process));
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
        for (key, flight) in &mut self.flights {
            flight.cut_short = true;
            flight.stored = flight.stored.or(std::mem::take(&mut flight.exporting).then_some(false));
            self.due.push_back(Due::Flight(key));
        }
        self.skip_gone(|_, _| true);
        for process in self.processes.keys().collect::<Vec<_>>() {
            self.end_process(process, Ending::Killed, None);
            self.lift_quarantine(process);
        }
        self.settle();
        std::mem::take(&mut self.cut_short)
    }
}
