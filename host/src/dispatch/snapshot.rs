//! The host's state at one moment.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Dispatcher;
use crate::intent::{Filter, Intent, Lane, Users};

/// The host's state at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    /// Whether the host has booted.
    pub booted: bool,
    /// The running users.
    pub users: Vec<u32>,
    /// Installed packages, by name.
    pub packages: Vec<PackageInfo>,
    /// Processes that run, have deliveries queued or are in quarantine, by name.
    pub processes: Vec<ProcessInfo>,
    /// Registered receivers, oldest first.
    pub registrations: Vec<RegistrationInfo>,
    /// Sticky broadcasts, oldest first.
    pub stickies: Vec<StickyInfo>,
    /// Broadcasts under way.
    pub unfinished: usize,
    /// Entries in each lane of the serial queue that has any.
    pub serial_queue: BTreeMap<String, usize>,
}

/// An installed package.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PackageInfo {
    /// Its name.
    pub name: String,
    /// The version that it states.
    pub version: Option<String>,
    /// Whether the policy marks it `system`.
    pub system: bool,
    /// Whether it is stopped.
    pub stopped: bool,
    /// Whether it is suspended.
    pub suspended: bool,
    /// The names of its manifest receivers.
    pub receivers: Vec<String>,
    /// Those of them that are disabled.
    pub disabled: Vec<String>,
    /// The permissions that it asks for and holds.
    pub permissions: Vec<String>,
}

/// A process and its mailbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProcessInfo {
    /// `package`, then `:name` and `@user` if it has them; or `host/Name`.
    pub name: String,
    /// Whether it has an instance.
    pub running: bool,
    /// Whether it is in a call.
    pub busy: bool,
    /// Whether it is in quarantine.
    pub quarantined: bool,
    /// Calls that wait in each lane that has any.
    pub queued: BTreeMap<String, usize>,
    /// Deliveries that have gone async.
    pub async_deliveries: usize,
    /// Pending timers.
    pub timers: usize,
}

/// A receiver that was registered at run time.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RegistrationInfo {
    /// `package/Name`.
    pub receiver: String,
    /// Whom it listens to.
    pub user: Users,
    /// Whether other packages may reach it.
    pub exported: bool,
    /// What a sender must hold.
    pub permission: Option<String>,
    /// Its filters.
    pub filters: Vec<Filter>,
}

/// A sticky broadcast.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StickyInfo {
    /// What was sent.
    pub intent: Intent,
    /// Its owner.
    pub sender: String,
    /// Whom it is for.
    pub user: Users,
}

fn by_lane(count: impl Fn(Lane) -> usize) -> BTreeMap<String, usize> {
    Lane::ALL.iter().filter(|lane| count(**lane) > 0).map(|lane| (lane.to_string(), count(*lane))).collect()
}

impl Dispatcher {
    pub(crate) fn snapshot(&self) -> Snapshot {
        let sticky = |sticky: &super::Envelope| StickyInfo {
            intent: sticky.intent().clone(),
            sender: sticky.sender.name.to_string(),
            user: sticky.users,
        };
        Snapshot {
            booted: self.booted,
            users: self.users.iter().copied().collect(),
            packages: self.package_infos(),
            processes: self.process_infos(),
            registrations: self.registration_infos(),
            stickies: self.stickies.by_age.values().map(sticky).collect(),
            unfinished: self.flights.len(),
            serial_queue: by_lane(|lane| self.serial[lane as usize].entries.len()),
        }
    }

    fn package_infos(&self) -> Vec<PackageInfo> {
        let installed = self.packages.iter().filter(|(key, _)| self.is_installed(*key));
        let infos = installed.map(|(_, package)| {
            let names = || package.manifest.receivers.iter().map(|receiver| &receiver.name);
            let disabled = |name: &&String| self.receivers[package.declared[name.as_str()]].is_disabled();
            let held = |permission: &&String| self.definitions.check(&package.principal, permission).is_ok();
            PackageInfo {
                name: package.name().to_string(),
                version: package.manifest.version.clone(),
                system: package.principal.system,
                stopped: package.stopped,
                suspended: package.suspended,
                receivers: names().cloned().collect(),
                disabled: names().filter(disabled).cloned().collect(),
                permissions: package.manifest.uses_permissions.iter().filter(held).cloned().collect(),
            }
        });
        let mut infos: Vec<_> = infos.collect();
        infos.sort_by(|a, b| a.name.cmp(&b.name));
        infos
    }

    fn process_infos(&self) -> Vec<ProcessInfo> {
        let notable = self
            .processes
            .values()
            .filter(|process| process.up || process.quarantine.is_some() || !process.mailbox.is_empty());
        let infos = notable.map(|process| ProcessInfo {
            name: process.label.to_string(),
            running: process.up,
            busy: process.running.is_some(),
            quarantined: process.quarantine.is_some(),
            queued: by_lane(|lane| process.mailbox.len_of(lane)),
            async_deliveries: process.parked.len(),
            timers: process.timers.len(),
        });
        let mut infos: Vec<_> = infos.collect();
        infos.sort_by(|a, b| a.name.cmp(&b.name));
        infos
    }

    fn registration_infos(&self) -> Vec<RegistrationInfo> {
        let mut registered: Vec<_> =
            self.receivers.values().filter_map(|receiver| Some((receiver, receiver.registration()?))).collect();
        registered.sort_by_key(|(_, registration)| registration.sequence);
        let infos = registered.into_iter().map(|(receiver, registration)| RegistrationInfo {
            receiver: receiver.path.to_string(),
            user: registration.listens_to,
            exported: receiver.exported,
            permission: receiver.permission.clone(),
            filters: registration.filters.clone(),
        });
        infos.collect()
    }
}
