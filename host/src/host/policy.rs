//! Changes the policy of a running host.

use std::sync::Arc;

use super::packages::{WATCHER, off_thread};
use super::runtime::core::{Core, Locked};
use super::{Error, Host};
use crate::catalog::Catalog;
use crate::package::Manifest;
use crate::policy::Policy;
use crate::sandbox::Program;
use crate::state::Edit;
use crate::text::LoadError;

impl Host {
    pub(crate) fn policy(&self) -> Arc<Policy> {
        self.core.with(|dispatcher| dispatcher.catalog().policy().clone())
    }

    /// A policy may name packages that are yet to come, so only a near miss is suspect.
    #[cfg(feature = "watch")]
    pub(crate) fn warn_of_misspelt_packages(&self) {
        let policy = self.policy();
        let installed: Vec<String> = self.core.lock().programs.all().keys().map(ToString::to_string).collect();
        let without_rules = || installed.iter().filter(|name| !policy.packages.contains_key(*name)).map(String::as_str);
        for named in policy.packages.keys().filter(|name| !installed.contains(name)).take(100) {
            if let Some(near) = without_rules().find(|name| strsim::damerau_levenshtein(name, named) <= 2) {
                tracing::warn!(target: "wasmcast::load", "the policy names {named}, which is not installed; did you mean {near}?");
            }
        }
    }

    /// Replaces the policy. Waiting deliveries meet the new one when they start. A package whose own rules or limits
    /// change restarts and gets `MY_PACKAGE_REPLACED`, and grants and revocations made at run time stay.
    ///
    /// It fails if the policy is invalid, does not fit an installed package, has an assertion that does not hold or
    /// has another `[bridge]`, and then nothing has changed.
    pub async fn set_policy(&self, policy: Policy) -> Result<(), Error> {
        self.set_policy_with(policy, Vec::new()).await.map(drop)
    }

    /// Installs these packages in the same step, since a new pin and a new component fit only together.
    /// One that does not load under the new policy is left as it runs.
    pub(crate) async fn set_policy_with(&self, policy: Policy, manifests: Vec<Manifest>) -> Result<Changes, Error> {
        policy.validate()?;
        super::runtime::requirements::check_drivers(&self.core.runtime, &policy).await?;
        let _in_turn = self.core.administration.lock().await;
        if self.policy().bridge != policy.bridge {
            let place = policy.place.at("bridge");
            return Err(place.error("the bridge cannot change while the host runs", "restart the host").into());
        }
        let policy = Arc::new(policy);
        let core = self.core.clone();
        let next = policy.clone();
        let from_files: Vec<_> = manifests.iter().map(|manifest| manifest.name.clone()).collect();
        let programs = off_thread(&self.core.runtime, move || programs_under(&core, &next, manifests)).await??;
        let host = self.acting_for(WATCHER);
        off_thread(&self.core.runtime, move || {
            let _in_order = host.core.memory.in_order();
            check_assertions_under(&host.core, &policy, &programs)?;
            let changes = host.core.lock().change_together(policy, programs)?;
            for package in changes.installed.iter().filter(|package| from_files.contains(package)) {
                host.record_or_refuse(package, &Edit::Reload).ok();
            }
            host.core.write_consequences_or_warn();
            Ok(changes)
        })
        .await?
    }
}

/// Packages, by name.
pub(crate) struct Changes {
    pub installed: Vec<String>,
    /// Only their rules or limits changed.
    pub restarted: Vec<Arc<str>>,
}

#[derive(Default)]
struct Reloaded {
    given: Vec<Arc<Program>>,
    /// Of the other packages whose rules or limits change.
    renewed: Vec<Arc<Program>>,
}

fn programs_under(core: &Core, policy: &Policy, manifests: Vec<Manifest>) -> Result<Reloaded, LoadError> {
    let load = |manifest| Program::load(&core.sandbox, manifest, policy, &core.state_dir);
    let mut running = core.lock().programs.all().clone();
    let mut programs = Reloaded::default();
    let may_follow = |manifest: &Manifest| core.lock().dispatcher.catalog().may_follow_around(manifest, policy);
    for program in manifests.into_iter().filter(may_follow).filter_map(|manifest| load(Arc::new(manifest)).ok()) {
        running.remove(program.manifest.name());
        programs.given.push(program);
    }
    let mut untouched = Vec::new();
    for (name, old) in running {
        if old.rules == policy.rules_for(&name) && old.caps == policy.caps_for(&name) {
            untouched.push(old);
        } else {
            // A new pin may come with a new component under the old manifest.
            programs.renewed.push(old.under(policy, &core.state_dir).or_else(|_| load(old.manifest.clone()))?);
        }
    }
    Program::check_together(policy, &[&programs.given[..], &programs.renewed].concat(), &untouched)?;
    Ok(programs)
}

fn check_assertions_under(core: &Core, policy: &Arc<Policy>, programs: &Reloaded) -> Result<(), LoadError> {
    if policy.assertions.is_empty() {
        return Ok(());
    }
    let before = core.with(|dispatcher| dispatcher.catalog().sketch());
    let updates: Vec<_> = programs.renewed.iter().chain(&programs.given).cloned().collect();
    let mut after = before.sketch();
    if order_that_fits(&before, policy, &updates)? {
        after.set_policy(policy.clone())?;
    }
    for program in &updates {
        let (key, _) = after.install(program.manifest.clone()).map_err(|failure| failure.error)?;
        after.set_needs(key, program.needed_permissions());
    }
    after.set_policy(policy.clone())?;
    Ok(crate::analysis::proof::check_whole(&after)?)
}

impl Locked<'_> {
    fn change_together(&mut self, policy: Arc<Policy>, programs: Reloaded) -> Result<Changes, LoadError> {
        let (same, mut updates): (Vec<_>, Vec<_>) = programs.given.into_iter().partition(|it| self.runs_already(it));
        let mut kept = Vec::new();
        for program in programs.renewed.into_iter().chain(same) {
            // A component's registration may have been dropped meanwhile.
            match self.programs.get(program.manifest.name()) {
                Some(current) if current.hash == program.hash => kept.push(program),
                Some(_) => updates.push(program),
                None => {}
            }
        }
        let policy_first = order_that_fits(self.dispatcher.catalog(), &policy, &updates)?;
        let updated: Vec<_> = updates.iter().map(|program| program.manifest.name()).collect();
        let mut restarted = Vec::new();
        if policy_first {
            restarted = self.dispatcher.set_policy(policy.clone(), &updated)?;
        }
        for program in kept {
            let replaced = self.programs.insert(program);
            self.drop_after_unlock(replaced);
        }
        for program in &updates {
            self.add_package(program.clone(), false)?;
        }
        if !policy_first {
            restarted = self.dispatcher.set_policy(policy, &updated)?;
        }
        Ok(Changes { installed: updated.into_iter().map(String::from).collect(), restarted })
    }
}

/// Whether the policy must go before the packages. A permission that moves between them may be defined only once.
fn order_that_fits(catalog: &Catalog, policy: &Arc<Policy>, updates: &[Arc<Program>]) -> Result<bool, LoadError> {
    let rehearse = |policy_first: bool| {
        let mut copy = catalog.clone();
        if policy_first {
            copy.set_policy(policy.clone())?;
        }
        for program in updates {
            copy.install(program.manifest.clone()).map_err(|failure| failure.error)?;
        }
        copy.set_policy(policy.clone()).map(|_| policy_first)
    };
    if updates.is_empty() {
        return Ok(true);
    }
    rehearse(true).or_else(|first_error| rehearse(false).map_err(|_| first_error))
}
