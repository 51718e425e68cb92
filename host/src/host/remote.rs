//! What a bridge to other machines may ask of the host, and the hook through which broadcasts leave.

use std::pin::Pin;

use super::{Host, Pending};
use crate::dispatch::{FlightKey, Outgoing};
use crate::intent::Broadcast;
use crate::report::{Refusal, Report};

/// Takes what the policy exports.
pub(crate) trait Exporter: Send + Sync {
    /// Called under the host's lock, so it must neither wait nor call the host. Returns whether it took it, and a
    /// broadcast that it took stays under way until [`Host::confirm_exports`].
    fn offer(&self, outgoing: Outgoing) -> bool;

    /// The host has shut down.
    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>>;
}

impl Host {
    /// A host has one exporter, which lives as long as it does. So an exporter holds only a [`super::WeakHost`].
    pub(crate) fn export_to(&self, exporter: Box<dyn Exporter>) {
        self.core.exporter.get_or_init(|| exporter);
        self.core.with(|machine| machine.interest.exports = true);
    }

    /// Says of each broadcast whether it was stored, all under one lock.
    pub(crate) fn confirm_exports(&self, outcomes: impl IntoIterator<Item = (FlightKey, bool)>) {
        self.core.with(|machine| {
            for (flight, stored) in outcomes {
                machine.exported(flight, stored);
            }
        });
    }

    /// Sends another machine's broadcast under the id that it has there. Quick calls end in place, with the report.
    pub(crate) fn send_remote(&self, broadcast: Broadcast, id: &str) -> Result<Result<Report, Pending>, Refusal> {
        self.core.submit(false, |machine, ticket| machine.send_remote(broadcast, id, ticket))
    }

    /// Keeps another machine's sticky without sending it. With `catch_up`, those registered by now get a replay.
    pub(crate) fn adopt_sticky(&self, sticky: Broadcast, catch_up: bool) -> Result<(), Refusal> {
        self.core.with(|machine| machine.adopt_sticky(sticky, catch_up))
    }

    /// Makes this host's broadcast numbers unique among all hosts.
    pub(crate) fn run_id(&self) -> &str {
        &self.core.run_id
    }
}
