//! Questions about what a running host would do.

use super::Host;
use crate::dispatch::Refusal;
use crate::intent::Broadcast;
use crate::analysis::explain::{Explanation, explain};

impl Host {
    /// Who would get this broadcast, in what order, and why the others would not. Nothing is sent.
    pub(crate) fn explain(&self, broadcast: impl Into<Broadcast>) -> Result<Explanation, Refusal> {
        let broadcast = broadcast.into();
        self.core.with(|machine| explain(machine, broadcast))
    }
}
