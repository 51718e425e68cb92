//! Keeps the policy's assertions true. Each proof runs on a copy, so broadcasts do not wait for it.

use super::Host;
use crate::analysis::proof;
use crate::report::Why;
use crate::sandbox::Program;
use crate::text::LoadError;

impl Host {
    /// Call it in the order of changes, so that its answer still holds when the package is added.
    pub(super) fn check_assertions_with(&self, program: &Program) -> Result<(), LoadError> {
        let imports = program.needed_permissions();
        let before = self.core.with(|dispatcher| {
            proof::needs_proof(dispatcher.catalog(), &program.manifest, &imports).then(|| dispatcher.catalog().sketch())
        });
        before.map_or(Ok(()), |before| Ok(proof::check_install(&before, &program.manifest, imports)?))
    }

    /// If [`grant`](Self::grant) would refuse this as [`Assertion`](crate::Refusal::Assertion): which one it would
    /// break, and by what path.
    pub fn why_not_granted(&self, package: &str, permission: &str) -> Option<Why> {
        let before = self.core.with(|dispatcher| {
            (!dispatcher.catalog().policy().assertions.is_empty()).then(|| dispatcher.catalog().sketch())
        })?;
        proof::check_grant(&before, package, permission).err().map(Why::from)
    }
}
