//! Receivers that are registered at run time.

use std::sync::Arc;

use super::admit::refuse_if;
use super::package::{Kind, Registration};
use super::process::Process;
use super::{Dispatcher, Due, Ending, Instance, PackageKey, ProcessKey, Receiver, ReceiverKey, Refusal};
use crate::intent::{Filter, Intent, Users};
use crate::package::is_receiver_name;

const FILTERS_PER_NAME: usize = 64;

/// Whose registration it is.
#[derive(Clone, Copy)]
pub(crate) enum Owner {
    /// The application's own receiver, by default for this user.
    Host(u32),
    /// A running guest.
    Process(Instance),
    /// The application, on behalf of a package's main process in user 0, which starts on demand.
    Package(PackageKey),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RegisterRequest {
    pub name: String,
    pub filter: Filter,
    pub users: Option<Users>,
    pub exported: bool,
    pub permission: Option<String>,
}

pub(crate) struct Registered {
    pub process: ProcessKey,
    /// False if the name only gained a filter.
    pub is_new: bool,
    /// The first sticky that it will be replayed.
    pub sticky: Option<Intent>,
}

impl Dispatcher {
    /// Its package, user and process. A host receiver has a process only once it is registered.
    fn resolve_owner(&mut self, owner: Owner, name: &str) -> Result<(PackageKey, u32, Option<ProcessKey>), Refusal> {
        match owner {
            Owner::Host(user) => {
                let known = self.host_receivers.get(name).and_then(|key| self.receivers[*key].registration());
                Ok((self.host, user, known.map(|registration| registration.process)))
            }
            Owner::Process(caller) => {
                self.live(caller).map(|process| (process.package, process.user, Some(caller.process)))
            }
            Owner::Package(package) => Ok((package, 0, Some(self.process_named(package, None, 0)))),
        }
    }

    pub(crate) fn has_host_receiver(&self, name: &str) -> bool {
        self.host_receivers.contains_key(name)
    }

    pub(crate) fn register(&mut self, owner: Owner, request: RegisterRequest) -> Result<Registered, Refusal> {
        refuse_if(self.closing && !matches!(owner, Owner::Process(_)), Refusal::ShuttingDown)?;
        refuse_if(!is_receiver_name(&request.name), Refusal::InvalidName)?;
        let (package, user, process) = self.resolve_owner(owner, &request.name)?;
        let listens_to = request.users.unwrap_or(Users::One(user));
        self.admit_users(&self.sender(package, user), listens_to)?;
        let existing =
            process.and_then(|process| self.processes[process].registrations.get(request.name.as_str())).copied();
        let is_new_filter = existing.is_none_or(|key| !self.receivers[key].filters().contains(&request.filter));
        if is_new_filter {
            self.admit_filter(package, process, existing, &request)?;
        }
        refuse_if(self.packages[package].declared.contains_key(request.name.as_str()), Refusal::NameTaken)?;

        let heard =
            existing.and_then(|key| self.receivers[key].registration()).map_or(listens_to, |first| first.listens_to);
        let replays = self.stickies_for(&request.filter, package, heard)?;
        let running = process.and_then(|process| self.processes[process].running.as_ref());
        let parent =
            running.and_then(|call| call.cause).filter(|_| matches!(owner, Owner::Process(_)) && !replays.is_empty());
        // Otherwise a receiver that registers again on each replay would never end.
        let cause = parent.map(|parent| self.enter_cascade(parent, package, replays.len())).transpose()?;

        let process = process.unwrap_or_else(|| {
            let label = format!("host/{}", request.name).into();
            self.processes.insert(Process { package, label, user, native: true, up: true, ..Process::default() })
        });
        let durable = !matches!(owner, Owner::Process(_));
        let key = existing.unwrap_or_else(|| self.add_registration(process, &request, listens_to, durable));
        if is_new_filter {
            self.add_filter(key, request.filter);
        }
        let sticky = self.replay(key, replays, cause);
        self.settle();
        Ok(Registered { process, is_new: existing.is_none(), sticky })
    }

    fn admit_filter(
        &self,
        key: PackageKey,
        process: Option<ProcessKey>,
        existing: Option<ReceiverKey>,
        request: &RegisterRequest,
    ) -> Result<(), Refusal> {
        let crowded_name = existing.is_some_and(|key| self.receivers[key].filters().len() >= FILTERS_PER_NAME);
        refuse_if(crowded_name, Refusal::TooManyReceivers)?;
        if key == self.host {
            return Ok(());
        }
        let package = &self.packages[key];
        let (caps, usage) = (&package.caps, &package.usage);
        let names = process.map_or(0, |process| self.processes[process].registrations.len());
        let (filters, patterns) = package.manifest.filter_counts();
        let too_many = existing.is_none() && names >= caps.receivers
            || filters + usage.registered_filters >= caps.filters
            || patterns + usage.registered_patterns + request.filter.pattern_count() > caps.patterns
            || usage.held_bytes + request.filter.weight() as u64 > caps.held_size;
        refuse_if(too_many, Refusal::TooManyReceivers)?;
        refuse_if(request.permission.as_ref().is_some_and(|permission| permission.len() > 1024), Refusal::TooLarge)
    }

    fn add_registration(
        &mut self,
        process: ProcessKey,
        request: &RegisterRequest,
        listens_to: Users,
        durable: bool,
    ) -> ReceiverKey {
        let Process { package, user: own_user, .. } = self.processes[process];
        let name: Arc<str> = request.name.as_str().into();
        let path: Arc<str> = format!("{}/{name}", self.packages[package].name()).into();
        let label = match listens_to {
            Users::One(user) if user != 0 => format!("{path}@{user}").into(),
            _ => path.clone(),
        };
        let sequence = self.next_sequence();
        let kind = Kind::Registered(Registration {
            sequence,
            process,
            own_user,
            listens_to,
            label,
            filters: Vec::new(),
            durable,
        });
        let permission = request.permission.clone();
        let key = self.receivers.insert(Receiver {
            package,
            name: name.clone(),
            path,
            exported: request.exported,
            permission,
            kind,
        });
        if package == self.host {
            self.host_receivers.insert(name.clone(), key);
        }
        self.processes[process].registrations.insert(name, key);
        key
    }

    fn add_filter(&mut self, key: ReceiverKey, filter: Filter) {
        let receiver = &mut self.receivers[key];
        let Kind::Registered(registration) = &mut receiver.kind else { return };
        let usage = &mut self.packages[receiver.package].usage;
        usage.registered_filters += 1;
        usage.registered_patterns += filter.pattern_count();
        usage.held_bytes += filter.weight() as u64;
        registration.filters.push(filter);
        let added = registration.filters.len() - 1;
        self.index_filters(key, added);
    }

    /// Returns the process that it ran in.
    pub(crate) fn unregister(&mut self, owner: Owner, name: &str) -> Result<ProcessKey, Refusal> {
        let process = self.resolve_owner(owner, name)?.2.ok_or(Refusal::NotRegistered)?;
        let key = *self.processes[process].registrations.get(name).ok_or(Refusal::NotRegistered)?;
        self.remove_registrations(&[key]);
        self.due.push_back(Due::Idle(process));
        self.settle();
        Ok(process)
    }

    pub(super) fn remove_registrations(&mut self, keys: &[ReceiverKey]) {
        if keys.is_empty() {
            return;
        }
        let leaving: foldhash::HashSet<_> = keys.iter().collect();
        self.skip_gone(|_, slot| leaving.contains(&slot.receiver));
        for key in keys {
            self.unindex_filters(*key);
            let Some(Receiver { package, name, kind: Kind::Registered(registration), .. }) =
                self.receivers.remove(*key)
            else {
                continue;
            };
            let usage = &mut self.packages[package].usage;
            for filter in &registration.filters {
                usage.registered_filters -= 1;
                usage.registered_patterns -= filter.pattern_count();
                usage.held_bytes -= filter.weight() as u64;
            }
            self.processes[registration.process].registrations.remove(&name);
            if package == self.host {
                self.host_receivers.remove(&name);
            }
        }
    }

    /// A host receiver's process lasts until it is unregistered and its last delivery has ended.
    pub(super) fn retire_if_unregistered(&mut self, key: ProcessKey) {
        let process = &self.processes[key];
        if process.registrations.is_empty() && process.is_idle() {
            self.end_process(key, Ending::Killed, None);
            self.remove_process(key);
        }
    }
}
