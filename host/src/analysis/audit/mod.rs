//! Who can reach, hear and veto what. Every answer comes from the dispatcher's own checks.

mod changes;
mod findings;
mod reach;
mod witness;

use std::sync::Arc;

use serde::Serialize;

pub(crate) use findings::Finding;

use super::explain::dry_host;
use crate::package::Manifest;
use crate::policy::Policy;
use crate::text::{LoadError, Place};

type Name = Arc<str>;

#[derive(Serialize)]
pub(crate) struct Audit {
    pub packages: Vec<PackageAudit>,
    pub receivers: Vec<ReceiverAudit>,
    pub actions: Vec<ActionAudit>,
    pub findings: Vec<Finding>,
    /// Against an older policy.
    pub newly_allowed: Option<Vec<String>>,
}

/// What a package has: what it both asks for and is granted.
#[derive(Serialize)]
pub(crate) struct PackageAudit {
    pub name: Name,
    pub system: bool,
    pub persistent: bool,
    pub pinned: bool,
    pub permissions: Vec<String>,
    pub dirs: Vec<DirAudit>,
    pub http: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct DirAudit {
    pub name: String,
    pub path: String,
    pub write: bool,
}

#[derive(Serialize)]
pub(crate) struct ReceiverAudit {
    pub receiver: Name,
    pub package: Name,
    pub exported: bool,
    pub permission: Option<String>,
    pub at: Place,
    /// The senders that pass its checks with some action. Naming a receiver gets round its filters.
    pub reachable_by: Vec<Name>,
    /// For each action of its filters, the senders that can deliver it.
    pub actions: std::collections::BTreeMap<String, Vec<Name>>,
}

#[derive(Serialize)]
pub(crate) struct ActionAudit {
    pub action: String,
    pub protected: bool,
    /// Manifest receivers that can hear it, in the order of a chain. Each can veto it for those that follow.
    pub chain: Vec<Link>,
    /// Packages that would hear it from the host, and could veto it, if they registered a receiver.
    pub could_register: Vec<Name>,
}

#[derive(Serialize)]
pub(crate) struct Link {
    pub receiver: Name,
    pub priority: i32,
    pub system: bool,
}

pub(crate) fn audit(
    policy: Arc<Policy>,
    manifests: &[Arc<Manifest>],
    older: Option<Arc<Policy>>,
) -> Result<Audit, LoadError> {
    let mut machine = dry_host(policy, manifests)?;
    let mut audit = reach::survey(&mut machine);
    audit.findings = findings::find(&machine, &audit);
    if let Some(older) = older {
        audit.newly_allowed = Some(changes::newly_allowed(&reach::survey(&mut dry_host(older, manifests)?), &audit));
    }
    Ok(audit)
}

impl Audit {
    pub(crate) fn open_findings(&self) -> usize {
        self.findings.iter().filter(|finding| !finding.accepted).count()
    }
}
