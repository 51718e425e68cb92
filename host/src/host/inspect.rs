//! Questions about what a running host would do.

use std::sync::Arc;

use super::Host;
use crate::analysis::audit::audit;
use crate::analysis::explain::explain;
use crate::analysis::{Audit, DryHost, Explanation, proof};
use crate::catalog::{Catalog, Envelope};
use crate::intent::Broadcast;
use crate::policy::Policy;
use crate::report::{PackageInfo, Refusal, UnloadedPackage, Why};

impl Host {
    /// Who would get this broadcast now, in what order, and why the others would not. Nothing is sent.
    /// It fails only for a sender that the host does not have.
    pub fn explain(&self, broadcast: impl Into<Broadcast>) -> Result<Explanation, Refusal> {
        let broadcast = broadcast.into();
        self.core.with(|dispatcher| {
            let sender = dispatcher.sender_for(broadcast.origin.as_deref())?;
            Ok(explain(dispatcher.catalog(), dispatcher, &Envelope::new(broadcast, sender)))
        })
    }

    /// Its packages, grants and states, as they will be once it has booted.
    pub(crate) fn to_dry(&self) -> DryHost {
        DryHost::booting(self.catalog())
    }

    /// Who can reach each manifest receiver under the present policy, grants and states, and what looks like a
    /// mistake. It tries every sender on every receiver, on a copy, so broadcasts do not wait for it.
    pub fn audit(&self) -> Audit {
        audit(self.catalog())
    }

    /// If [`grant`](Self::grant) would refuse this as [`Assertion`](crate::Refusal::Assertion): which one it would
    /// break, and by what path.
    pub fn why_not_granted(&self, package: &str, permission: &str) -> Option<Why> {
        proof::check_grant(&self.catalog_without_receivers(), package, permission).err().map(Why::from)
    }

    /// The packages that did not load, on a host that [keeps going](super::HostBuilder::keep_going).
    /// Each stays until it is [installed](Self::install) or [uninstalled](Self::uninstall).
    pub fn unloaded(&self) -> Vec<UnloadedPackage> {
        self.core.with(|dispatcher| dispatcher.catalog().unloaded().to_vec())
    }

    /// A copy of the catalog, made after the unlock.
    pub(crate) fn catalog(&self) -> Catalog {
        self.core.with(|dispatcher| dispatcher.catalog().clone()).unshared()
    }

    fn catalog_without_receivers(&self) -> Catalog {
        self.core.with(|dispatcher| dispatcher.catalog().without_receivers()).unshared()
    }

    /// The `packages` of a snapshot, without the cost of its other parts.
    pub(crate) fn packages(&self) -> Vec<PackageInfo> {
        self.core.with(|dispatcher| dispatcher.catalog().package_infos())
    }

    #[cfg(feature = "watch")]
    pub(crate) fn is_installed(&self, package: &str) -> bool {
        self.core.with(|dispatcher| dispatcher.catalog().installed(package).is_ok())
    }

    #[cfg(feature = "watch")]
    pub(crate) fn manifest_of(&self, package: &str) -> Option<Arc<crate::Manifest>> {
        self.core.with(|dispatcher| {
            let catalog = dispatcher.catalog();
            catalog.installed(package).ok().map(|key| catalog[key].manifest.clone())
        })
    }

    pub(crate) fn policy(&self) -> Arc<Policy> {
        self.core.with(|dispatcher| dispatcher.catalog().policy().clone())
    }

    /// A policy may name packages that are yet to be installed, so only a near miss is suspect.
    #[cfg(feature = "watch")]
    pub(crate) fn warn_of_misspelt_packages(&self) {
        let catalog = self.catalog_without_receivers();
        let rules = &catalog.policy().packages;
        let installed = catalog.installed_packages().map(|(_, package)| &**package.name());
        let without_rules: Vec<_> = installed.filter(|name| !rules.contains_key(*name)).collect();
        for named in rules.keys().filter(|name| catalog.installed(name).is_err()).take(100) {
            if let Some(near) = without_rules.iter().find(|name| strsim::damerau_levenshtein(name, named) <= 2) {
                tracing::warn!(target: "wasmcast::load", "the policy names {named}, which is not installed; did you mean {near}?");
            }
        }
    }
}
