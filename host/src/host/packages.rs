//! Installs and removes packages on a running host.

use std::sync::Arc;

use super::core::Locked;
use super::{Error, Host};
use crate::catalog::PackageKey;
use crate::dispatch::Change;
use crate::package::Manifest;
use crate::report::Refusal;
use crate::sandbox::Program;
use crate::text::LoadError;

/// Keeps slow work off the runtime's own threads.
pub(super) async fn off_thread<T: Send + 'static>(
    runtime: &tokio::runtime::Handle,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    runtime.spawn_blocking(work).await.map_err(|cause| Error::Io(cause.into()))
}

impl Locked<'_> {
    pub(super) fn add_package(&mut self, program: Arc<Program>, quietly: bool) -> Result<PackageKey, LoadError> {
        self.programs.values().try_for_each(|other| program.check_beside(other))?;
        let key = self.machine.install(program.manifest.clone(), quietly).map_err(|failure| failure.error)?;
        self.machine.set_needs(key, program.needed_permissions());
        let name = self.machine.catalog()[key].name().clone();
        let replaced = self.programs.insert(name, program);
        self.throw_away(replaced);
        Ok(key)
    }

    /// Whether its manifest's text, its component and its key are those that run.
    pub(super) fn runs_already(&self, program: &Program) -> bool {
        let running = self.programs.get(program.manifest.name());
        let running = running.filter(|old| old.manifest.signing_key() == program.manifest.signing_key());
        running
            .is_some_and(|old| old.hash == program.hash && old.manifest.place.text() == program.manifest.place.text())
    }

    pub(super) fn remove_package(&mut self, package: &str, quietly: bool) -> Result<(), Refusal> {
        self.machine.uninstall(package, quietly)?;
        let program = self.programs.remove(package);
        self.throw_away(program);
        Ok(())
    }
}

impl Host {
    /// Call it with the administration lock held, so that the policy is still the same afterwards.
    pub(super) async fn load(&self, manifest: Manifest) -> Result<Arc<Program>, Error> {
        manifest.validate()?;
        super::observe::warn_of(&manifest);
        let core = self.core.clone();
        let policy = self.policy();
        let load = move || Program::load(&core.sandbox, manifest.into(), &policy, &core.state_dir);
        Ok(off_thread(&self.core.runtime, load).await??)
    }

    /// Installs a package, or updates the one with its name. Waiting deliveries go to the new version.
    /// If it fails, nothing has changed.
    pub async fn install(&self, manifest: Manifest) -> Result<(), Error> {
        let _in_turn = self.core.administration.lock().await;
        let program = self.load(manifest).await?;
        self.core.lock().add_package(program, false)?;
        Ok(())
    }

    /// Returns whether it installed.
    pub(crate) async fn install_if_changed(&self, manifest: Manifest) -> Result<bool, Error> {
        let _in_turn = self.core.administration.lock().await;
        let program = self.load(manifest).await?;
        let mut locked = self.core.lock();
        if locked.runs_already(&program) {
            return Ok(false);
        }
        locked.add_package(program, false)?;
        Ok(true)
    }

    /// Uninstalls, but leaves the data, the run-time grants and the states for a later version.
    pub(crate) async fn withdraw(&self, package: &str) -> Result<(), Refusal> {
        let _in_turn = self.core.administration.lock().await;
        let mut locked = self.core.lock();
        locked.machine.withdraw(package)?;
        let program = locked.programs.remove(package);
        locked.throw_away(program);
        Ok(())
    }

    /// Removes a package with its stickies, run-time grants and data.
    pub async fn uninstall(&self, package: &str) -> Result<(), Error> {
        // One that was refused never ran here, so whatever data has its name stays.
        if self.unloaded().iter().any(|unloaded| !unloaded.listed && unloaded.name == package) {
            return Ok(self.withdraw(package).await?);
        }
        self.wipe(package, |locked| locked.remove_package(package, false)).await
    }

    /// Ends a package's processes and empties its `/data`, in every user.
    pub async fn clear_data(&self, package: &str) -> Result<(), Error> {
        self.wipe(package, |locked| locked.machine.change(package, Change::ClearData)).await
    }

    async fn wipe(
        &self,
        package: &str,
        change: impl FnOnce(&mut Locked<'_>) -> Result<(), Refusal>,
    ) -> Result<(), Error> {
        let _in_turn = self.core.administration.lock().await;
        let trash = {
            let mut locked = self.core.lock();
            locked.machine.catalog().installed(package)?;
            let trash = self.core.state_dir.discard(package);
            // If the data stays, so does the package, but its processes have lost their `/data`.
            if trash.is_err() {
                locked.machine.change(package, Change::Kill)?;
            }
            let trash = trash?;
            change(&mut locked)?;
            trash
        };
        if let Some(trash) = trash {
            off_thread(&self.core.runtime, || trash.delete()).await??;
        }
        Ok(())
    }
}
