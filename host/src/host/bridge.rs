//! What a bridge to other machines may ask of the host, and the hook through which broadcasts leave.

use std::pin::Pin;

use super::{Host, Pending};
use crate::dispatch::{BridgeView, FlightKey, Outgoing, Ticket};
use crate::report::{BridgeStatus, Refusal, Report};

/// Takes what the policy exports.
pub(crate) trait Exporter: Send + Sync {
    /// Called under the host's lock, so it must neither wait nor call the host. Returns whether it took it, and a
    /// broadcast that it took stays under way until [`Host::confirm_exports`].
    fn offer(&self, outgoing: Outgoing) -> bool;

    /// As `dump` shows it.
    fn status(&self) -> BridgeStatus;

    /// The host is about to shut down.
    fn stop_importing(&self);

    /// The host has shut down.
    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>>;
}

impl Host {
    /// A host has one exporter, which lives as long as it does. So an exporter holds only a [`super::WeakHost`].
    pub(crate) fn export_to(&self, exporter: Box<dyn Exporter>) {
        self.core.exporter.get_or_init(|| exporter);
        self.core.with(|dispatcher| dispatcher.interest.exports = true);
    }

    /// Says of each broadcast whether it was stored, all under one lock.
    pub(crate) fn confirm_exports(&self, outcomes: impl IntoIterator<Item = (FlightKey, bool)>) {
        self.core.with(|dispatcher| {
            for (flight, stored) in outcomes {
                dispatcher.bridge().confirm_export(flight, stored);
            }
        });
    }

    /// Has `send` send another machine's broadcast, under the lock. Quick calls end in place, with the report.
    pub(crate) fn send_remote(
        &self,
        send: impl FnOnce(&mut BridgeView<'_>, Ticket) -> Result<FlightKey, Refusal>,
    ) -> Result<Result<Report, Pending>, Refusal> {
        self.core.submit(false, |dispatcher, ticket| send(&mut dispatcher.bridge(), ticket))
    }

    /// Runs `change` under the lock, so that no sticky is set here meanwhile.
    pub(crate) fn with_bridge_view<T>(&self, change: impl FnOnce(&mut BridgeView<'_>) -> T) -> T {
        self.core.with(|dispatcher| change(&mut dispatcher.bridge()))
    }

    /// From now on, other machines' broadcasts stay with the server.
    pub(crate) fn stop_importing(&self) {
        if let Some(exporter) = self.core.exporter.get() {
            exporter.stop_importing();
        }
    }

    /// Returns `None` if the host has no bridge.
    pub(crate) fn bridge_status(&self) -> Option<BridgeStatus> {
        self.core.exporter.get().map(|exporter| exporter.status())
    }

    /// Makes this host's broadcast numbers unique among all hosts.
    pub(crate) fn run_id(&self) -> &str {
        &self.core.run_id
    }
}
