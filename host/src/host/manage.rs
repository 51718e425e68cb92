//! Packages, grants and users, on a running host.

use std::sync::Arc;

use super::core::Locked;
use super::{Error, Host};
use crate::dispatch::{Change, PackageKey, Refusal};
use crate::package::Manifest;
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
        let key = self.machine.install(program.manifest.clone(), quietly).map_err(|failure| failure.error)?;
        self.machine.packages[key].needs = program.needed_permissions();
        let name = self.machine.packages[key].name().clone();
        let replaced = self.programs.insert(name, program);
        self.throw_away(replaced);
        Ok(key)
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
        let (core, policy) = (self.core.clone(), self.core.with(|machine| machine.policy.clone()));
        Ok(off_thread(&self.core.runtime, move || {
            Program::load(&core.sandbox, manifest.into(), &policy, &core.state_dir)
        })
        .await??)
    }

    /// Installs a package, or updates the one with its name. Waiting deliveries go to the new version.
    /// If it fails, nothing has changed.
    pub async fn install(&self, manifest: Manifest) -> Result<(), Error> {
        self.install_unless(manifest, |_, _| false).await.map(drop)
    }

    /// Returns whether it installed. `is_same` compares the running version with the new one.
    pub(crate) async fn install_unless(
        &self,
        manifest: Manifest,
        is_same: fn(&Program, &Program) -> bool,
    ) -> Result<bool, Error> {
        let _in_turn = self.core.administration.lock().await;
        let program = self.load(manifest).await?;
        let mut locked = self.core.lock();
        if locked.programs.get(program.manifest.name()).is_some_and(|old| is_same(old, &program)) {
            return Ok(false);
        }
        locked.add_package(program, false)?;
        Ok(true)
    }

    /// Removes a package with its stickies, run-time grants and data.
    pub async fn uninstall(&self, package: &str) -> Result<(), Error> {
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
            locked.machine.installed(package)?;
            let trash = self.core.state_dir.discard(package)?;
            change(&mut locked)?;
            trash
        };
        if let Some(trash) = trash {
            off_thread(&self.core.runtime, || trash.close()).await??;
        }
        Ok(())
    }

    /// Ends a package's processes. This is not a crash, and its waiting manifest deliveries start new ones.
    pub fn kill(&self, package: &str) -> Result<(), Refusal> {
        self.core.with(|machine| machine.change(package, Change::Kill))
    }

    /// Ends a package's processes and skips its waiting deliveries. It stays stopped until an intent names one of
    /// its receivers or includes stopped packages.
    pub fn force_stop(&self, package: &str) -> Result<(), Refusal> {
        self.core.with(|machine| machine.change(package, Change::ForceStop))
    }

    /// While a package is suspended, its deliveries are skipped.
    pub fn set_suspended(&self, package: &str, suspended: bool) -> Result<(), Refusal> {
        self.core.with(|machine| machine.change(package, Change::Suspend(suspended)))
    }

    /// Enables or disables the manifest receiver `package/Name`.
    pub fn set_enabled(&self, receiver: &str, enabled: bool) -> Result<(), Refusal> {
        self.core.with(|machine| machine.set_enabled(receiver, enabled))
    }

    /// Grants a dangerous permission until the host ends. It counts if the package's manifest asks for it.
    pub fn grant(&self, package: &str, permission: &str) -> Result<(), Refusal> {
        self.core.with(|machine| machine.set_granted(package, permission, true))
    }

    /// Revokes a dangerous permission at once, the policy's grants included, until the host ends.
    pub fn revoke(&self, package: &str, permission: &str) -> Result<(), Refusal> {
        self.core.with(|machine| machine.set_granted(package, permission, false))
    }

    /// Starts a user: a tenant with processes, data, registrations and stickies of its own.
    pub fn start_user(&self, user: u32) {
        self.core.with(|machine| machine.start_user(user));
    }

    /// Ends a user's processes, skips its waiting deliveries and removes its stickies. Its data stays.
    pub fn stop_user(&self, user: u32) -> Result<(), Refusal> {
        self.core.with(|machine| machine.stop_user(user))
    }

    /// Boots a host that was built with [`HostBuilder::defer_boot`](super::HostBuilder::defer_boot).
    pub fn boot(&self) {
        self.core.with(|machine| machine.boot(false));
    }
}

#[cfg(feature = "cli")]
impl Host {
    pub(crate) fn with_machine<T>(&self, action: impl FnOnce(&mut crate::dispatch::Dispatcher) -> T) -> T {
        self.core.with(action)
    }

    /// Uninstalls, but leaves the data for a later version.
    pub(crate) async fn withdraw(&self, package: &str) -> Result<(), Refusal> {
        let _in_turn = self.core.administration.lock().await;
        self.core.lock().remove_package(package, false)
    }

    /// If it fails, nothing has changed.
    pub(crate) async fn set_policy(&self, policy: crate::Policy) -> Result<(), Error> {
        let _in_turn = self.core.administration.lock().await;
        let (old, programs) = {
            let locked = self.core.lock();
            (locked.machine.policy.clone(), locked.programs.clone())
        };
        if old.bridge != policy.bridge {
            let place = policy.place.at("bridge");
            return Err(place.error("the bridge cannot change while the host runs", "restart the host").into());
        }
        let (policy, core) = (Arc::new(policy), self.core.clone());
        let next = policy.clone();
        let renew = move || {
            let changed =
                |name: &str, old: &Program| old.rules != next.rules_for(name) || old.caps != next.caps_for(name);
            // A new pin may come with a new component, and neither fits without the other.
            let reread = |old: &Program| Program::load(&core.sandbox, old.manifest.clone(), &next, &core.state_dir);
            let programs = programs.into_iter().filter(|(name, old)| changed(name, old));
            let renewed =
                programs.map(|(name, old)| Ok((name, old.under(&next, &core.state_dir).or_else(|_| reread(&old))?)));
            renewed.collect::<Result<Vec<_>, LoadError>>()
        };
        let renewed = off_thread(&self.core.runtime, renew).await??;
        let mut locked = self.core.lock();
        locked.machine.set_policy(policy)?;
        for (name, program) in renewed {
            if locked.programs.get(&name).is_some_and(|old| old.hash != program.hash) {
                locked.add_package(program, false)?;
            } else if let Some(current) = locked.programs.get_mut(&name) {
                *current = program;
            }
        }
        Ok(())
    }
}
