//! Keeps what a state folder remembers from stopping a start, when the policy has gained an assertion that it breaks.

use std::collections::HashSet;

use super::apply::Applied;
use super::plan::grants_lost_without;
use super::{Change, LOG, SetAside, Source, Target};
use crate::analysis::proof::{self, Breach};
use crate::catalog::{Catalog, PackageKey};
use crate::text::LoadError;

/// Removes packages from a starting host until every assertion holds, and returns them.
///
/// Only a package that is `stored` or has a remembered grant can be removed. If the files and the policy are at fault
/// themselves, this fails.
pub(super) fn set_aside_culprits(target: &impl Target, stored: &HashSet<String>) -> Result<Vec<SetAside>, LoadError> {
    let mut culprits = Vec::new();
    loop {
        let catalog = target.with_admin_view(|view, _| view.catalog().without_receivers());
        let Err(breach) = proof::check_whole(&catalog) else { return Ok(culprits) };
        let Some(key) = find_culprit(&catalog, &breach, stored) else { return Err(breach.into()) };
        let (name, grants) = (catalog[key].name(), remembered_grants(&catalog, key));
        let help = match grants.first() {
            Some(permission) => {
                format!("revoke its grant, as with `wasmcast pm revoke {name} {permission}`; or change the policy")
            }
            None => format!("remove it with `wasmcast pm uninstall {name}`, or change the policy"),
        };
        let error = LoadError::from(breach);
        let steps = if catalog.is_installed(key) {
            culprits.push(SetAside::of_package(
                catalog[key].manifest.clone(),
                &error.with_help(help),
                false,
                Source::Startup,
            ));
            removal(&catalog, name)
        } else {
            // Another machine cannot be set aside, so it goes without its grants.
            tracing::warn!(target: LOG, package = &**name, "its remembered grants are ignored: {}", error.with_help(help));
            grants.into_iter().map(|permission| grant(name.to_string(), permission, false)).collect()
        };
        let mut applied = Applied::default();
        target.with_admin_view(|view, programs| applied.apply_all(view, programs, steps))?;
    }
}

fn remembered_grants(catalog: &Catalog, key: PackageKey) -> Vec<String> {
    catalog.choices(key).granted.into_iter().filter_map(|(name, is_granted)| is_granted.then_some(name)).collect()
}

/// Finds a package without whose remembered part this breach is gone. Those on its path are the likeliest.
fn find_culprit(catalog: &Catalog, breach: &Breach, stored: &HashSet<String>) -> Option<PackageKey> {
    let is_stored = |key: PackageKey| stored.contains(&**catalog[key].name());
    let keys = catalog.packages().map(|(key, _)| key);
    let mut suspects: Vec<_> =
        keys.filter(|key| is_stored(*key) || !remembered_grants(catalog, *key).is_empty()).collect();
    suspects.sort_by_key(|key| (!breach.involves(catalog[*key].name()), catalog[*key].name()));
    suspects.into_iter().find(|&key| {
        let mut without = catalog.sketch();
        if is_stored(key) {
            without.uninstall(key);
        } else {
            remembered_grants(catalog, key)
                .iter()
                .for_each(|permission| _ = without.set_granted(key, permission, false));
        }
        !proof::check_whole(&without).is_err_and(|next| next.describe() == breach.describe())
    })
}

fn grant(package: String, permission: String, is_granted: bool) -> Change {
    Change::Grant { package, permission, is_granted, is_strict: false }
}

/// Others keep their grants of the permissions that the package defines, as if it had never loaded.
fn removal(catalog: &Catalog, package: &str) -> Vec<Change> {
    let regrants = grants_lost_without(catalog, package).into_iter().map(|(holder, it)| grant(holder, it, true));
    [Change::RemoveFile(package.into())].into_iter().chain(regrants).collect()
}
