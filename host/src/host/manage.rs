//! Processes, grants and users, on a running host.

use super::Host;
use crate::dispatch::Change;
use crate::report::Refusal;
use crate::text::{clip, escape};

impl Host {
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
        self.set_granted(package, permission, true)
    }

    /// Revokes a dangerous permission at once, the policy's grants included, until the host ends.
    pub fn revoke(&self, package: &str, permission: &str) -> Result<(), Refusal> {
        self.set_granted(package, permission, false)
    }

    /// One that changes nothing is kept all the same, since an update may ask for the permission.
    fn set_granted(&self, package: &str, permission: &str, granted: bool) -> Result<(), Refusal> {
        self.core.with(|machine| machine.set_granted(package, permission, granted))?;
        if let Some(cause) = self.why_idle_grant(package, permission) {
            let verb = if granted { "grant" } else { "revocation" };
            tracing::warn!("a {verb} changes nothing: {}", escape(&clip(&cause, 1024)));
        }
        Ok(())
    }

    pub(crate) fn why_idle_grant(&self, package: &str, permission: &str) -> Option<String> {
        self.core
            .with(|machine| machine.catalog().why_idle_grant(machine.catalog().installed(package).ok()?, permission))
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
