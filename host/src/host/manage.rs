//! The public methods that change packages, grants, users and the policy.

use std::path::PathBuf;

use super::{Error, Host};
use crate::admin::{Change, ChangeError, Source, on_own_thread};
use crate::package::Manifest;
use crate::policy::Policy;
use crate::report::Refusal;

impl Host {
    /// Installs a package, or updates the one with its name. Waiting deliveries go to the new version.
    /// If it fails, nothing has changed.
    ///
    /// If the future is dropped, the install either happens whole or not at all, and later changes wait for it.
    pub async fn install(&self, manifest: Manifest) -> Result<(), Error> {
        self.submit_install(Source::Request, || Ok(manifest)).await?;
        Ok(())
    }

    /// Removes a package with its stickies, run-time grants and data, and frees its name for another signer.
    pub async fn uninstall(&self, package: &str) -> Result<(), Error> {
        self.submit(Change::Uninstall(package.into())).await?;
        Ok(())
    }

    /// Ends a package's processes and empties its `/data` and its store, in every user.
    pub async fn clear_data(&self, package: &str) -> Result<(), Error> {
        self.submit(Change::ClearData(package.into())).await?;
        Ok(())
    }

    /// Replaces the policy. Waiting deliveries meet the new one when they start. A package whose own rules or limits
    /// change restarts and gets `MY_PACKAGE_REPLACED`, and grants and revocations made at run time stay. The running
    /// users follow the new policy's `users`, except for those that were started or stopped at run time.
    ///
    /// It fails if the policy is invalid, does not fit an installed package, has an assertion that does not hold or
    /// has another `[bridge]`, and then nothing has changed.
    pub async fn set_policy(&self, policy: Policy) -> Result<(), Error> {
        self.submit_policy(|| Ok(policy)).await?;
        Ok(())
    }

    /// Copies the state folder, as it is at one moment, to a new folder at `path`. The host keeps running meanwhile.
    ///
    /// The copy is a state folder itself, and `wasmcast restore` puts it back. It appears only once it is complete, checked
    /// and synced. This fails if `path` exists, cannot be written, or is inside the state folder or a folder that the
    /// policy grants, and if the host has only a temporary state folder.
    pub async fn backup(&self, path: impl Into<PathBuf>) -> Result<(), Error> {
        let (state_dir, path) = (self.core.state_dir.clone(), path.into());
        let mut granted = Vec::new();
        for (package, rules) in &self.policy().packages {
            granted.extend(rules.dirs.values().map(|grant| (package.clone(), grant.path.clone())));
        }
        Ok(on_own_thread(self.runtime(), move || state_dir.backup(&path, &granted)).await??)
    }

    /// Ends a package's processes. This is not a crash, and its waiting manifest deliveries start new ones.
    pub fn kill(&self, package: &str) -> Result<(), Refusal> {
        self.core.with(|dispatcher| dispatcher.kill(package))
    }

    /// Ends a package's processes and skips its waiting deliveries. It stays stopped until an intent names one of
    /// its receivers or includes stopped packages.
    pub fn force_stop(&self, package: &str) -> Result<(), Refusal> {
        self.change(Change::ForceStop(package.into()))
    }

    /// While a package is suspended, its deliveries are skipped.
    pub fn set_suspended(&self, package: &str, suspended: bool) -> Result<(), Refusal> {
        self.change(Change::Suspend { package: package.into(), is_suspended: suspended })
    }

    /// Enables or disables the manifest receiver `package/Name`.
    pub fn set_enabled(&self, receiver: &str, enabled: bool) -> Result<(), Refusal> {
        self.change(Change::Enable { receiver: receiver.into(), is_enabled: enabled })
    }

    /// Grants a dangerous permission. It counts if the package's manifest asks for it. One that would break an
    /// assertion is refused, and [`why_not_granted`](Self::why_not_granted) says how.
    pub fn grant(&self, package: &str, permission: &str) -> Result<(), Refusal> {
        self.set_granted(package, permission, true)
    }

    /// Revokes a dangerous permission at once, the policy's grants included. The package may be one that
    /// [did not load](Self::unloaded), which is then tried again.
    pub fn revoke(&self, package: &str, permission: &str) -> Result<(), Refusal> {
        self.set_granted(package, permission, false)
    }

    fn set_granted(&self, package: &str, permission: &str, is_granted: bool) -> Result<(), Refusal> {
        self.change(Change::Grant {
            package: package.into(),
            permission: permission.into(),
            is_granted,
            is_strict: false,
        })
    }

    /// Starts a user: a tenant with processes, data, registrations and stickies of its own.
    /// If the state folder cannot remember that yet, the user runs all the same, and the log says why.
    pub fn start_user(&self, user: u32) {
        // It can fail only after a shutdown, when no user runs anything.
        self.change(Change::StartUser { user, is_best_effort: true }).ok();
    }

    /// Ends a user's processes, skips its waiting deliveries and removes its stickies. Its data stays.
    pub fn stop_user(&self, user: u32) -> Result<(), Refusal> {
        self.change(Change::StopUser(user))
    }

    /// Boots a host that was built with [`HostBuilder::defer_boot`](super::HostBuilder::defer_boot).
    pub fn boot(&self) {
        self.core.with(|dispatcher| dispatcher.boot(false));
    }

    fn change(&self, change: Change) -> Result<(), Refusal> {
        match self.commit(change) {
            Ok(_) => Ok(()),
            Err(ChangeError::Refused(refusal, _)) => Err(refusal),
            // These changes load nothing and are not strict, so only the state folder can fail them otherwise.
            Err(_) => Err(Refusal::NotRemembered),
        }
    }
}
