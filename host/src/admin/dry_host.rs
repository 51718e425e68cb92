//! A host for `explain` and `audit` that opens no component. It is public as `analysis::DryHost`.

use std::sync::Arc;

use super::Offline;
use crate::analysis::{Audit, Explanation, audit, explain};
use crate::catalog::{Catalog, Dormant, Envelope};
use crate::intent::Broadcast;
use crate::package::Manifest;
use crate::policy::Policy;
use crate::report::Refusal;
use crate::text::LoadError;

/// A policy and manifests, as a host that has just booted would see them. It opens no component.
pub struct DryHost {
    catalog: Catalog,
}

impl std::fmt::Debug for DryHost {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("DryHost").finish_non_exhaustive()
    }
}

impl DryHost {
    /// It fails where a host would refuse the policy or a manifest.
    pub fn new(policy: Policy, manifests: impl IntoIterator<Item = Manifest>) -> Result<Self, LoadError> {
        policy.validate()?;
        let manifests: Vec<_> = manifests.into_iter().collect();
        Manifest::check_distinct(&manifests)?;
        let host = Offline::new(policy);
        for manifest in manifests {
            host.install(Arc::new(manifest), |_, _| Ok(None))?;
        }
        Ok(Self::booting(host.into_catalog()))
    }

    pub(crate) fn booting(mut catalog: Catalog) -> Self {
        catalog.boot();
        Self { catalog }
    }

    /// Who would get this broadcast, in what order, and why the others would not.
    /// It fails only for a sender that is not there.
    pub fn explain(&mut self, broadcast: impl Into<Broadcast>) -> Result<Explanation, Refusal> {
        let broadcast = broadcast.into();
        let sender = self.catalog.sender_for(broadcast.origin.as_deref())?;
        Ok(explain::explain(&self.catalog, &Dormant, &Envelope::new(broadcast, sender)))
    }

    /// Who can reach each manifest receiver, and what looks like a mistake.
    pub fn audit(&self) -> Audit {
        audit::audit(self.catalog.clone())
    }

    /// Only the findings and the assertions, which is quick however many packages there are.
    pub(crate) fn findings(&self) -> Audit {
        audit::findings_only(self.catalog.clone())
    }
}
