//! Questions about what a running host would do.

use super::Host;
use crate::analysis::audit::audit;
use crate::analysis::explain::explain;
use crate::analysis::{Audit, DryHost, Explanation};
use crate::catalog::Envelope;
use crate::intent::Broadcast;
use crate::report::Refusal;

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
        DryHost::booting(self.core.with(|dispatcher| dispatcher.catalog().clone()))
    }

    /// Who can reach each manifest receiver under the present policy, grants and states, and what looks like a
    /// mistake. It tries every sender on every receiver, on a copy, so broadcasts do not wait for it.
    pub fn audit(&self) -> Audit {
        audit(self.core.with(|dispatcher| dispatcher.catalog().clone()))
    }
}
