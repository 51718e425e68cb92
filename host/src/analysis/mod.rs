//! Questions about a policy that run no plugin: `explain` and `audit`, as the command asks them.
//!
//! Ask a running [`Host`](crate::Host), or a [`DryHost`], which needs no components and no runtime.
//!
//! ```
//! use wasmcast::analysis::DryHost;
//! use wasmcast::{Intent, Manifest, Policy};
//!
//! # std::env::set_current_dir("..")?;
//! let mut dry = DryHost::new(Policy::new(), [Manifest::load("manifests/spam-filter.toml")?])?;
//! let explanation = dry.explain(Intent::new("org.example.MAIL_RECIEVED"))?;
//! assert!(explanation.deliveries().is_empty());
//! assert_eq!(explanation.missed()[0].why().fix(), Some("did you mean org.example.MAIL_RECEIVED?"));
//! let audit = dry.audit();
//! assert_eq!(audit.reachable_by("org.example.spam-filter/Inbox").unwrap(), ["host", "org.example.spam-filter"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod audit;
pub(crate) mod explain;
pub(crate) mod proof;

use std::sync::Arc;

pub use audit::{Audit, Finding, Severity};
pub use explain::{Explanation, Planned, Unlisted};
pub use proof::Verdict;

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
        let mut catalog = Catalog::new(Arc::new(policy));
        for manifest in manifests {
            manifest.validate()?;
            catalog.install(Arc::new(manifest)).map_err(|failure| failure.error)?;
        }
        Ok(Self::booting(catalog))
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
