//! Changes the policy of a running host.

use std::sync::Arc;

use super::core::Core;
use super::packages::off_thread;
use super::{Error, Host};
use crate::policy::Policy;
use crate::sandbox::Program;
use crate::text::LoadError;

impl Host {
    pub(crate) fn policy(&self) -> Arc<Policy> {
        self.core.with(|machine| machine.catalog().policy().clone())
    }

    /// Replaces the policy. Waiting deliveries meet the new one when they start. A package whose own rules or limits
    /// change restarts, and grants and revocations made at run time stay.
    ///
    /// It fails if the policy is invalid, does not fit an installed package or has another `[bridge]`, and then
    /// nothing has changed.
    pub async fn set_policy(&self, policy: Policy) -> Result<(), Error> {
        policy.validate()?;
        super::runtime::check_drivers(&self.core.runtime, &policy).await?;
        let _in_turn = self.core.administration.lock().await;
        if self.policy().bridge != policy.bridge {
            let place = policy.place.at("bridge");
            return Err(place.error("the bridge cannot change while the host runs", "restart the host").into());
        }
        let policy = Arc::new(policy);
        let core = self.core.clone();
        let next = policy.clone();
        let renewed = off_thread(&self.core.runtime, move || renew_programs(&core, &next)).await??;

        let mut locked = self.core.lock();
        locked.machine.set_policy(policy)?;
        for program in renewed {
            // A component's registration may have been dropped meanwhile.
            let Some(current) = locked.programs.get_mut(program.manifest.name()) else { continue };
            if current.hash == program.hash {
                *current = program;
            } else {
                locked.add_package(program, false)?;
            }
        }
        Ok(())
    }
}

/// The programs whose rules or limits change, as they would be under this policy.
fn renew_programs(core: &Core, policy: &Policy) -> Result<Vec<Arc<Program>>, LoadError> {
    let programs = core.lock().programs.clone();
    let mut renewed = Vec::new();
    let mut kept = Vec::new();
    for (name, old) in programs {
        if old.rules == policy.rules_for(&name) && old.caps == policy.caps_for(&name) {
            kept.push(old);
            continue;
        }
        // A new pin may come with a new component, and neither fits without the other.
        let reread = |_| Program::load(&core.sandbox, old.manifest.clone(), policy, &core.state_dir);
        renewed.push(old.under(policy, &core.state_dir).or_else(reread)?);
    }
    Program::check_together(policy, &renewed, &kept)?;
    Ok(renewed)
}
