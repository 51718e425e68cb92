//! Which receivers a message still has to reach, and when it should come again for them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::host::UNNAMED_RECEIVER;
use crate::package::ReceiverId;
use crate::policy::Policy;
use crate::report::{DeliveryReport, Failure, Report, Skip, State};

/// A message that has come this often is not handed back again.
pub(super) const MOST_TRIES: u64 = 60;
const LONGEST_DELAY: Duration = Duration::from_secs(10);

/// The receivers that have had a message, and those that it still has to reach.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Redelivery {
    pub had: Arc<BTreeSet<ReceiverId>>,
    pub owed: BTreeSet<ReceiverId>,
}

/// A receiver that ran and failed by its own doing has had its attempt, and a skip by the policy is final.
fn is_owed(delivery: &DeliveryReport) -> bool {
    match delivery.state() {
        State::Delivered => false,
        State::Skipped(skip) => skip == Skip::Gone,
        State::Failed(failure) => failure == Failure::Killed || !delivery.started || delivery.met_shortage,
    }
}

impl Redelivery {
    /// What is left after one more try. A receiver that is away stays owed.
    pub(super) fn after(before: Option<Self>, report: &Report) -> Option<Self> {
        let deliveries = report.deliveries();
        if before.is_none() && !deliveries.iter().any(is_owed) {
            return None;
        }
        let Self { mut had, mut owed } = before.unwrap_or_default();
        let mut newcomers = 0;
        for delivery in deliveries {
            let is_new = !owed.remove(&delivery.receiver) && delivery.receiver.is_host();
            newcomers += usize::from(is_new && (delivery.started || is_owed(delivery)));
        }
        // A client that comes back may get another name, so any new receiver of the application stands in for it.
        owed.retain(|absent| {
            let is_replaced = newcomers > 0 && absent.is_host();
            newcomers -= usize::from(is_replaced);
            !is_replaced
        });
        owed.extend(deliveries.iter().filter(|it| is_owed(it)).map(|it| it.receiver.clone()));
        let names = deliveries.iter().map(|it| it.receiver.clone());
        Arc::make_mut(&mut had).extend(names.filter(|name| !owed.contains(name)));
        (!owed.is_empty()).then_some(Self { had, owed })
    }

    /// It doubles from a second, up to where the tries outlast several quarantines.
    pub(super) fn delay(&self, tries: u64, policy: &Policy) -> Duration {
        let packages = self.owed.iter().map(ReceiverId::package);
        let longest = packages.map(|name| policy.caps_for(name).quarantine / 10).fold(LONGEST_DELAY, Duration::max);
        Duration::from_secs(1 << tries.saturating_sub(1).min(16)).min(longest)
    }

    /// For the next run, in which the names that the host made up may go to other receivers.
    pub(super) fn for_next_run(mut self) -> Self {
        let is_made_up = |id: &ReceiverId| id.is_host() && id.name().starts_with(UNNAMED_RECEIVER);
        Arc::make_mut(&mut self.had).retain(|name| !is_made_up(name));
        self
    }
}
