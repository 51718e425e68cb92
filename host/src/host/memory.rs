//! A host that remembers. Each change is checked, then written to the state folder, and only then made.

use std::io;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::Host;
use super::runtime::core::Core;
use crate::package::is_bridge;
use crate::report::Refusal;
use crate::state::{Edit, LoggedChange, Remembered};

const LOG: &str = "wasmcast::load";
/// In the log of changes, for what no client asked.
const APPLICATION: &str = "the application";

#[derive(Default)]
pub(crate) struct Memory {
    /// The folder is to remember from its first change on, if it does not already.
    pub from_first_change: bool,
    /// Held from the check of a change until it is made, so that the folder and the host see one order.
    /// It is never taken under the dispatcher's lock.
    order: Mutex<()>,
}

impl Memory {
    pub(super) fn new(from_first_change: bool) -> Self {
        Self { from_first_change, order: Mutex::new(()) }
    }

    pub(super) fn in_order(&self) -> MutexGuard<'_, ()> {
        self.order.lock()
    }
}

impl Core {
    pub(super) fn remembers(&self) -> bool {
        self.state_dir.remembers() || self.memory.from_first_change
    }

    /// Before any package is installed.
    pub(super) fn restore(&self, remembered: &mut Remembered) -> io::Result<()> {
        for package in &remembered.unwiped {
            self.delete_data(package)?;
            self.state_dir.note_wiped(package)?;
        }
        let owners = self.state_dir.owners()?;
        self.with(|dispatcher| {
            for (package, mut owner) in owners {
                // A host that does not remember starts with whichever version its files have.
                owner.version.take_if(|_| !self.state_dir.remembers());
                dispatcher.set_owner(&package, Some(owner));
            }
            for (package, choices) in std::mem::take(&mut remembered.choices) {
                // Another machine is never installed, so it gets its grants now.
                for (permission, granted) in choices.granted.iter().filter(|_| is_bridge(&package)) {
                    dispatcher.set_granted(&package, permission, *granted).ok();
                }
                dispatcher.keep_choices(&package, choices);
            }
            for (&user, &runs) in &remembered.users {
                if runs {
                    dispatcher.start_user(user);
                } else {
                    dispatcher.stop_user(user).ok();
                }
            }
        });
        Ok(())
    }

    /// Writes down what has followed from a change of packages or of the policy: whose key owns which name, and the
    /// grants that went with a permission's definition.
    pub(super) fn write_consequences(&self) -> io::Result<()> {
        let owners = self.with(|dispatcher| dispatcher.catalog().owners().clone());
        self.state_dir.set_owners(&owners)?;
        if !self.state_dir.remembers() {
            return Ok(());
        }
        self.state_dir.drop_grants(|package, permission| {
            self.with(|dispatcher| {
                let catalog = dispatcher.catalog();
                catalog.installed(package).is_ok_and(|key| !catalog.choices(key).granted.contains_key(permission))
            })
        })
    }

    /// For a change that has been made, and cannot be taken back.
    pub(super) fn write_consequences_or_warn(&self) {
        if let Err(cause) = self.write_consequences() {
            tracing::error!(target: LOG, "the state folder is behind the host: {cause}");
        }
    }

    /// Nobody waits for this, so it reads the state again: a force-stop may have come between.
    pub(super) fn remember_unstopping(self: Arc<Self>, package: &str) {
        let _in_order = self.memory.in_order();
        let runs = self.with(|dispatcher| {
            dispatcher.catalog().installed(package).is_ok_and(|key| !dispatcher.catalog()[key].stopped)
        });
        if runs && let Err(cause) = self.state_dir.record("a delivery", package, &Edit::Stop(false)) {
            tracing::error!(target: LOG, "after a restart, {package} will be stopped again: {cause}");
        }
    }
}

impl Host {
    /// The same host, with another name in the log of changes.
    pub(crate) fn acting_for(&self, actor: &str) -> Self {
        Self { core: self.core.clone(), actor: Some(actor.into()) }
    }

    pub(crate) fn remembers(&self) -> bool {
        self.core.state_dir.remembers()
    }

    pub(crate) async fn changes(&self) -> Result<Vec<LoggedChange>, super::Error> {
        let state_dir = self.core.state_dir.clone();
        Ok(super::packages::off_thread(&self.core.runtime, move || state_dir.changes()).await??)
    }

    /// Does nothing on a host that does not remember.
    pub(super) fn record(&self, package: &str, edit: &Edit) -> io::Result<()> {
        if !self.core.remembers() {
            return Ok(());
        }
        let by = self.actor.as_deref().unwrap_or(APPLICATION);
        self.core.state_dir.record(by, package, edit)?;
        let (change, detail) = edit.describe();
        tracing::info!(target: "wasmcast::serve", by, package, change, detail, "a change was made");
        Ok(())
    }

    pub(super) fn record_or_refuse(&self, package: &str, edit: &Edit) -> Result<(), Refusal> {
        self.record(package, edit).map_err(|cause| {
            tracing::error!(target: LOG, "a change was refused: {cause}");
            Refusal::NotRemembered
        })
    }
}
