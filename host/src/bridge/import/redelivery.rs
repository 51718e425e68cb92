//! Tracks which receivers a message still has to reach, and when the server should redeliver it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::host::UNNAMED_RECEIVER;
use crate::package::ReceiverId;
use crate::policy::Policy;
use crate::report::{DeliveryReport, Failure, Report, Skip, State};

/// The number of deliveries by the server after which a message is no longer returned for redelivery.
pub(in crate::bridge) const MAX_TRIES: u64 = 60;
const MAX_DELAY: Duration = Duration::from_secs(10);

/// The redelivery state of one message. The field names are part of the stored format.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(in crate::bridge) struct Redelivery {
    /// The receivers that are finished with the message.
    pub had: Arc<BTreeSet<ReceiverId>>,
    /// The receivers that the message still has to reach.
    pub owed: BTreeSet<ReceiverId>,
}

/// Returns whether the delivery should be retried. A failure that is the receiver's own fault is final, and so is a
/// skip by the policy.
fn needs_retry(delivery: &DeliveryReport) -> bool {
    match delivery.state() {
        State::Delivered => false,
        State::Skipped(skip) => skip == Skip::Gone,
        State::Failed(failure) => failure == Failure::Killed || !delivery.started || delivery.failed_from_shortage,
    }
}

impl Redelivery {
    /// Returns the state after another attempt, or `None` if no receiver needs a retry. A receiver that is currently
    /// absent still needs its retry.
    pub(in crate::bridge) fn after(before: Option<Self>, report: &Report) -> Option<Self> {
        let deliveries = report.deliveries();
        if before.is_none() && !deliveries.iter().any(needs_retry) {
            return None;
        }
        let Self { mut had, mut owed } = before.unwrap_or_default();
        let mut new_receivers = 0;
        for delivery in deliveries {
            let is_new = !owed.remove(&delivery.receiver) && delivery.receiver.is_host();
            new_receivers += usize::from(is_new && (delivery.started || needs_retry(delivery)));
        }
        // A client that reconnects may get another name, so each new receiver of the application replaces one that is
        // absent.
        owed.retain(|absent| {
            let is_replaced = new_receivers > 0 && absent.is_host();
            new_receivers -= usize::from(is_replaced);
            !is_replaced
        });
        owed.extend(deliveries.iter().filter(|it| needs_retry(it)).map(|it| it.receiver.clone()));
        let names = deliveries.iter().map(|it| it.receiver.clone());
        Arc::make_mut(&mut had).extend(names.filter(|name| !owed.contains(name)));
        (!owed.is_empty()).then_some(Self { had, owed })
    }

    /// Returns the delay before the next attempt. The delay starts at one second and doubles, up to a cap that makes
    /// the attempts outlast several quarantines.
    pub(in crate::bridge) fn delay(&self, tries: u64, policy: &Policy) -> Duration {
        let packages = self.owed.iter().map(ReceiverId::package);
        let max_delay = packages.map(|name| policy.limits_for(name).quarantine / 10).fold(MAX_DELAY, Duration::max);
        Duration::from_secs(1 << tries.saturating_sub(1).min(16)).min(max_delay)
    }

    /// Prepares the state for the next run, by dropping generated receiver names from `had`. The next run may give
    /// those names to other receivers.
    pub(in crate::bridge) fn for_next_run(mut self) -> Self {
        let is_generated = |id: &ReceiverId| id.is_host() && id.name().starts_with(UNNAMED_RECEIVER);
        Arc::make_mut(&mut self.had).retain(|name| !is_generated(name));
        self
    }
}
