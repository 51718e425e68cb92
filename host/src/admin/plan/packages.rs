//! Plans installs, removals and erasures.

use std::collections::BTreeSet;

use super::{Current, Plan, dropping, lapsed_grants};
use crate::admin::change::SetAside;
use crate::admin::desired::Desired;
use crate::admin::{Candidate, Change, ChangeError, Source};
use crate::analysis::proof;
use crate::catalog::{Catalog, InstallError, Owner};
use crate::package::{Manifest, check_package_name};
use crate::report::{Refusal, refuse_if};
use crate::state::Write;

pub(super) fn is_outranked_file(current: &Current<'_>, candidate: &Candidate) -> bool {
    candidate.source == Source::UnchangedFile && current.overrides.outranks_file(&candidate.manifest.name)
}

pub(super) fn is_running_file(current: &Current<'_>, candidate: &Candidate) -> bool {
    let is_running = |program| current.programs.has_same_content(program);
    matches!(candidate.source, Source::ChangedFile | Source::UnchangedFile)
        && candidate.program.as_deref().is_some_and(is_running)
}

/// The package need not restart, but from now on it comes from its file.
pub(super) fn follow_running_file(current: &Current<'_>, candidate: &Candidate) -> Plan {
    let name = &candidate.manifest.name;
    let is_outranked = current.overrides.outranks_file(name);
    Plan { writes: Vec::from_iter(is_outranked.then(|| Write::FollowsFile(name.clone()))), ..Plan::default() }
}

/// A watched file that is refused changes nothing while its package runs, or while a request outranks the file.
pub(super) fn set_aside(current: &Current<'_>, mut package: SetAside) -> Plan {
    let mut plan = Plan::default();
    if let Some(manifest) = package.manifest.as_ref().filter(|_| package.is_watched) {
        let name = &manifest.name;
        if current.catalog.installed(name).is_ok() || current.overrides.outranks_file(name) {
            return plan;
        }
        if package.note.listed {
            let receivers = Candidate::new(manifest.clone(), None, Source::Reread);
            match install(current, &receivers) {
                Ok(installing) => plan = Plan { steps: vec![Change::Install(receivers)], ..installing },
                Err(_) => package.note.listed = false,
            }
        }
    }
    plan.steps.push(Change::SetAside(package));
    Plan { is_best_effort: true, ..plan }
}

pub(super) fn follows_file(current: &Current<'_>, package: &str) -> bool {
    current.overrides.package(package) != Desired::StoredCopy
}

/// The one list of the checks that a loaded package must pass.
pub(super) fn install(current: &Current<'_>, candidate: &Candidate) -> Result<Plan, ChangeError> {
    let catalog = current.catalog;
    let manifest = &candidate.manifest;
    refuse_if(candidate.source == Source::Component && catalog.installed(&manifest.name).is_ok(), Refusal::NameTaken)?;
    catalog.check_install(manifest)?;
    if let Some(program) = &candidate.program {
        current.programs.check_newcomer(program)?;
    }
    if candidate.source == Source::Startup {
        return Ok(Plan::default());
    }
    let needs = candidate.needs();
    if proof::needs_proof(catalog, manifest, &needs) {
        let broken = |breach| InstallError { refusal: Refusal::Assertion, error: From::from(breach) };
        proof::check_install(catalog, manifest, needs).map_err(broken)?;
    }

    // A host that does not remember stores only the signer, so it can update a package on a full disk. A package
    // that is read again loads as it would at a start.
    let known_signer = catalog.owners().get(&manifest.name).map(|owner| owner.key.as_str());
    let is_best_effort =
        candidate.source == Source::Reread || !current.remembers && known_signer == manifest.signing_key();
    let mut plan = Plan { is_best_effort, ..Plan::default() };
    if defines_permissions(catalog, &manifest.name) {
        let mut after = catalog.sketch();
        after.install(manifest.clone())?;
        plan.writes = dropping(lapsed_grants(catalog, &after));
    }
    Ok(with_install_writes(plan, catalog, candidate))
}

pub(super) fn with_install_writes(mut plan: Plan, catalog: &Catalog, candidate: &Candidate) -> Plan {
    let Manifest { name, version, .. } = &*candidate.manifest;
    let new_owner = Owner::of(&candidate.manifest).filter(|owner| catalog.owners().get(name) != Some(owner));
    plan.writes.extend(new_owner.map(|owner| Write::Owner(name.clone(), Some(owner))));
    match candidate.source {
        Source::Request => {
            plan.writes.extend(candidate.copy.clone().map(|copy| Write::Installed(name.clone(), copy)));
            plan.logged("install", name, version.as_deref().unwrap_or_default())
        }
        Source::ChangedFile | Source::UnchangedFile => {
            plan.writes.push(Write::FollowsFile(name.clone()));
            plan.logged("reload", name, "")
        }
        Source::Startup | Source::Reread | Source::Component => plan,
    }
}

/// A package that did not load, or that has left data or a signer behind, can be uninstalled too.
pub(super) fn uninstall(current: &Current<'_>, package: &str) -> Result<Plan, Refusal> {
    let catalog = current.catalog;
    let has_owner = catalog.owners().contains_key(package);
    if !has_owner && !current.has_data && !catalog.is_unloaded(package) {
        catalog.installed(package)?;
    }
    // A manifest that could not be read goes by its path, and has no data.
    if check_package_name(package).is_err() {
        return Ok(Plan::default());
    }
    let name = || package.to_owned();
    let mut writes = vec![Write::BeginErasure(name()), Write::Uninstalled(name()), Write::DropChoices(name())];
    let mut ended: BTreeSet<_> = grants_lost_without(catalog, package).into_iter().collect();
    ended.extend(catalog.grants_in_namespace(package).into_iter().filter(|(holder, _)| holder != package));
    writes.extend(dropping(ended));
    writes.extend(has_owner.then(|| Write::Owner(name(), None)));
    let is_best_effort = !current.remembers && !current.has_database;
    Ok(Plan { writes, is_best_effort, ..Plan::default() }.logged("uninstall", package, ""))
}

pub(super) fn remove_file(catalog: &Catalog, package: &str) -> Result<Plan, Refusal> {
    if !catalog.is_unloaded(package) {
        catalog.installed(package)?;
    }
    let plan =
        Plan { writes: dropping(grants_lost_without(catalog, package)), is_best_effort: true, ..Plan::default() };
    Ok(if catalog.installed(package).is_ok() { plan.logged("remove", package, "") } else { plan })
}

pub(super) fn clear_data(current: &Current<'_>, package: &str) -> Result<Plan, Refusal> {
    if !current.has_data {
        current.catalog.installed(package)?;
    }
    let writes = vec![Write::BeginErasure(package.into())];
    // Without a database there are only files to erase, and a line in the log is no reason to keep them.
    Ok(Plan { writes, is_best_effort: !current.has_database, ..Plan::default() }.logged("clear", package, ""))
}

fn defines_permissions(catalog: &Catalog, package: &str) -> bool {
    catalog.installed(package).is_ok_and(|key| !catalog[key].manifest.permissions.is_empty())
}

pub(in crate::admin) fn grants_lost_without(catalog: &Catalog, package: &str) -> Vec<(String, String)> {
    let Some(key) = catalog.installed(package).ok().filter(|_| defines_permissions(catalog, package)) else {
        return Vec::new();
    };
    let mut after = catalog.sketch();
    after.uninstall(key);
    lapsed_grants(catalog, &after)
}
