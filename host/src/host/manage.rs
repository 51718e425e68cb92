//! Processes, grants and users, on a running host.

use super::Host;
use crate::dispatch::Change;
use crate::intent::{Origin, ReceiverPath};
use crate::report::{Refusal, refuse_if};
use crate::state::Edit;
use crate::text::{clip, escape};

impl Host {
    /// Ends a package's processes. This is not a crash, and its waiting manifest deliveries start new ones.
    pub fn kill(&self, package: &str) -> Result<(), Refusal> {
        self.core.with(|dispatcher| dispatcher.change(package, Change::Kill))
    }

    /// Ends a package's processes and skips its waiting deliveries. It stays stopped until an intent names one of
    /// its receivers or includes stopped packages.
    pub fn force_stop(&self, package: &str) -> Result<(), Refusal> {
        self.change(package, Change::ForceStop, &Edit::Stop(true))
    }

    /// While a package is suspended, its deliveries are skipped.
    pub fn set_suspended(&self, package: &str, suspended: bool) -> Result<(), Refusal> {
        self.change(package, Change::Suspend(suspended), &Edit::Suspend(suspended))
    }

    fn change(&self, package: &str, change: Change, edit: &Edit) -> Result<(), Refusal> {
        let _in_order = self.core.memory.in_order();
        self.core.with(|dispatcher| dispatcher.catalog().installed(package))?;
        self.record_or_refuse(package, edit)?;
        self.core.with(|dispatcher| dispatcher.change(package, change))
    }

    /// Enables or disables the manifest receiver `package/Name`.
    pub fn set_enabled(&self, receiver: &str, enabled: bool) -> Result<(), Refusal> {
        let _in_order = self.core.memory.in_order();
        let is_declared = self.core.with(|dispatcher| dispatcher.catalog().find_declared(receiver).is_some());
        let ReceiverPath { package, name } =
            ReceiverPath::parse(receiver).filter(|_| is_declared).ok_or(Refusal::UnknownReceiver)?;
        self.record_or_refuse(package, &Edit::Enable(name.into(), enabled))?;
        self.core.with(|dispatcher| dispatcher.set_enabled(receiver, enabled))
    }

    /// Grants a dangerous permission. It counts if the package's manifest asks for it. One that would break an
    /// assertion is refused, and [`why_not_granted`](Self::why_not_granted) says how.
    pub fn grant(&self, package: &str, permission: &str) -> Result<(), Refusal> {
        self.set_granted(package, permission, true)
    }

    /// Revokes a dangerous permission at once, the policy's grants included.
    pub fn revoke(&self, package: &str, permission: &str) -> Result<(), Refusal> {
        self.set_granted(package, permission, false)
    }

    /// One that changes nothing is kept all the same, since an update may ask for the permission.
    fn set_granted(&self, package: &str, permission: &str, granted: bool) -> Result<(), Refusal> {
        {
            let _in_order = self.core.memory.in_order();
            self.core.with(|dispatcher| dispatcher.sender_for(Some(&Origin { package: package.into(), user: 0 })))?;
            if let Some(why) = granted.then(|| self.why_not_granted(package, permission)).flatten() {
                tracing::warn!("{why}");
                return Err(Refusal::Assertion);
            }
            self.record_or_refuse(package, &Edit::Grant(permission.into(), granted))?;
            self.core.with(|dispatcher| dispatcher.set_granted(package, permission, granted))?;
        }
        if let Some(cause) = self.why_idle_grant(package, permission) {
            let verb = if granted { "grant" } else { "revocation" };
            tracing::warn!("a {verb} changes nothing: {}", escape(&clip(&cause, 1024)));
        }
        Ok(())
    }

    pub(crate) fn why_idle_grant(&self, package: &str, permission: &str) -> Option<String> {
        self.core.with(|dispatcher| {
            dispatcher.catalog().why_idle_grant(dispatcher.catalog().installed(package).ok()?, permission)
        })
    }

    /// Starts a user: a tenant with processes, data, registrations and stickies of its own.
    /// If the state folder cannot remember that, the user runs until the host ends, and the log says why.
    pub fn start_user(&self, user: u32) {
        if self.try_start_user(user).is_err() {
            self.core.with(|dispatcher| dispatcher.start_user(user));
        }
    }

    pub(crate) fn try_start_user(&self, user: u32) -> Result<(), Refusal> {
        let _in_order = self.core.memory.in_order();
        self.record_or_refuse("", &Edit::RunUser(user, true))?;
        self.core.with(|dispatcher| dispatcher.start_user(user));
        Ok(())
    }

    /// Ends a user's processes, skips its waiting deliveries and removes its stickies. Its data stays.
    pub fn stop_user(&self, user: u32) -> Result<(), Refusal> {
        refuse_if(user == 0, Refusal::SystemUser)?;
        let _in_order = self.core.memory.in_order();
        self.record_or_refuse("", &Edit::RunUser(user, false))?;
        self.core.with(|dispatcher| dispatcher.stop_user(user))
    }

    /// Boots a host that was built with [`HostBuilder::defer_boot`](super::HostBuilder::defer_boot).
    pub fn boot(&self) {
        self.core.with(|dispatcher| dispatcher.boot(false));
    }
}
