//! The bridge's access to the host, and the hook through which broadcasts leave for other machines.

use std::pin::Pin;

use super::{Host, Pending};
use crate::dispatch::{BridgeView, FlightKey, Outgoing, Ticket};
use crate::report::{BridgeStatus, Refusal, Report};

/// Receives the broadcasts that the policy exports.
pub(crate) trait Exporter: Send + Sync {
    /// Returns whether the exporter accepted the broadcast, which then stays under way until [`Host::confirm_exports`].
    /// This is called under the dispatcher's lock, so it must neither block nor call the host.
    fn offer(&self, outgoing: Outgoing) -> bool;

    /// The bridge's state, for `dump`.
    fn status(&self) -> BridgeStatus;

    /// Called when the host is about to shut down.
    fn stop_importing(&self);

    /// Called after the host has shut down.
    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>>;
}

impl Host {
    /// A host owns its one exporter, so the exporter must hold only a [`super::WeakHost`].
    pub(crate) fn export_to(&self, exporter: Box<dyn Exporter>) {
        self.core.exporter.get_or_init(|| exporter);
        self.core.with(|dispatcher| dispatcher.interest.exports = true);
    }

    /// Records whether each broadcast was stored, and takes the lock only once.
    pub(crate) fn confirm_exports(&self, outcomes: impl IntoIterator<Item = (FlightKey, bool)>) {
        self.core.with(|dispatcher| {
            for (flight, stored) in outcomes {
                dispatcher.bridge().confirm_export(flight, stored);
            }
        });
    }

    /// Runs `send` under the lock, to send another machine's broadcast. Returns the report if all calls ended at once.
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

    /// Leaves other machines' broadcasts on the server from now on.
    pub(crate) fn stop_importing(&self) {
        if let Some(exporter) = self.core.exporter.get() {
            exporter.stop_importing();
        }
    }

    /// Returns `None` if the host has no bridge.
    pub(crate) fn bridge_status(&self) -> Option<BridgeStatus> {
        self.core.exporter.get().map(|exporter| exporter.status())
    }

    /// A random id that makes this host's broadcast numbers unique among all hosts.
    pub(crate) fn run_id(&self) -> &str {
        &self.core.run_id
    }
}
