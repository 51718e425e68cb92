//! Uninstalling a package, and clearing its data.

use std::io;

use super::packages::off_thread;
use super::runtime::core::{Core, Locked};
use super::{Error, Host};
use crate::catalog::Choices;
use crate::dispatch::Change;
use crate::package::check_package_name;
use crate::report::Refusal;
use crate::state::Edit;

impl Host {
    /// Removes a package with its stickies, run-time grants and data, and frees its name for another signer.
    pub async fn uninstall(&self, package: &str) -> Result<(), Error> {
        self.wipe(package, Edit::Uninstall).await
    }

    /// Ends a package's processes and empties its `/data` and its store, in every user.
    pub async fn clear_data(&self, package: &str) -> Result<(), Error> {
        self.wipe(package, Edit::Clear).await
    }

    async fn wipe(&self, package: &str, edit: Edit) -> Result<(), Error> {
        let _in_turn = self.core.administration.lock().await;
        let host = self.clone();
        let package = package.to_owned();
        off_thread(&self.core.runtime, move || host.wipe_in_order(&package, &edit)).await?
    }

    fn wipe_in_order(&self, package: &str, edit: &Edit) -> Result<(), Error> {
        let core = &self.core;
        let _in_order = core.memory.in_order();
        let uninstalls = matches!(edit, Edit::Uninstall);
        core.lock().check_wipe(package, uninstalls)?;
        // A manifest that could not be read goes by its file, and has no data.
        if check_package_name(package).is_err() {
            return Ok(core.lock().remove_package(package, false)?);
        }
        match self.record(package, edit) {
            // Deleting the data may make the room that it takes to write that down.
            Err(cause) if cause.kind() == io::ErrorKind::StorageFull => {
                core.delete_data(package).ok();
                self.record(package, edit)?;
            }
            recorded => recorded?,
        }
        core.delete_data_and(package, |locked| {
            if uninstalls {
                locked.remove_package(package, false).ok();
                locked.dispatcher.keep_choices(package, Choices::default());
                locked.dispatcher.set_owner(package, None);
            } else {
                locked.dispatcher.change(package, Change::ClearData).ok();
            }
        })?;
        if core.state_dir.remembers() {
            core.state_dir.note_wiped(package)?;
        }
        core.write_consequences_or_warn();
        Ok(())
    }
}

impl Locked<'_> {
    /// What did not load, or has left data that is bound to its signer, can be uninstalled too.
    fn check_wipe(&self, package: &str, uninstalls: bool) -> Result<(), Refusal> {
        let catalog = self.dispatcher.catalog();
        let has_left_traces = catalog.unloaded().iter().any(|unloaded| unloaded.name == package)
            || catalog.owners().contains_key(package);
        if uninstalls && has_left_traces { Ok(()) } else { catalog.installed(package).map(drop) }
    }
}

impl Core {
    pub(super) fn delete_data(&self, package: &str) -> io::Result<()> {
        self.delete_data_and(package, |locked| _ = locked.dispatcher.change(package, Change::Kill))
    }

    /// `change` ends the package's processes, in the same step in which they lose their data.
    fn delete_data_and(&self, package: &str, change: impl FnOnce(&mut Locked<'_>)) -> io::Result<()> {
        let trash = {
            let mut locked = self.lock();
            let trash = self.state_dir.discard(package);
            match trash {
                Ok(_) => change(&mut locked),
                // If the data stays, so does the package, but its processes have lost their `/data`.
                Err(_) => _ = locked.dispatcher.change(package, Change::Kill),
            }
            trash?
        };
        trash.map_or(Ok(()), |trash| trash.delete())?;
        self.state_dir.erase_values(package)
    }
}
