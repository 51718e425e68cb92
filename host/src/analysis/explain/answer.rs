//! What `explain` answers.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::package::ReceiverId;
use crate::report::{Refusal, Skip, Why};
use crate::text::named_enum;

/// Who would get a broadcast, in what order, and why the others would not.
///
/// It serializes as `explain --json` prints.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub struct Explanation {
    pub(crate) action: String,
    pub(crate) sender: String,
    pub(crate) ordered: bool,
    /// The reason for which the send itself would be refused.
    pub(crate) rejected: Option<Refusal>,
    pub(crate) why: Option<Why>,
    /// The receivers that match, in order. Those without a `reason` would get the broadcast.
    pub(crate) deliveries: Vec<Planned>,
    /// The receivers that do not match, near misses first.
    pub(crate) missed: Vec<Unlisted>,
}

impl Explanation {
    /// What the send itself would be refused as. Quotas, which depend on the load, are not considered.
    pub fn rejected(&self) -> Option<Refusal> {
        self.rejected
    }

    /// Why the send would be refused, or that it names a package or a receiver that is not there.
    pub fn why(&self) -> Option<&Why> {
        self.why.as_ref()
    }

    /// The receivers that match, in the order of their turns.
    pub fn deliveries(&self) -> &[Planned] {
        &self.deliveries
    }

    /// The receivers that do not match, near misses first.
    pub fn missed(&self) -> &[Unlisted] {
        &self.missed
    }
}

named_enum! {
    pub(crate) enum PlannedState {
        WouldDeliver = "would-deliver",
        Skipped = "skipped",
    }
}

/// A receiver that matches.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub struct Planned {
    #[cfg_attr(all(test, feature = "cli"), schemars(with = "String"))]
    pub(crate) receiver: ReceiverId,
    pub(crate) action: String,
    pub(crate) state: PlannedState,
    pub(crate) reason: Option<Skip>,
    pub(crate) priority: i32,
    pub(crate) cold: bool,
    pub(crate) fuel: u64,
    pub(crate) why: Option<Why>,
    pub(crate) notes: Vec<String>,
}

impl Planned {
    /// `package/Name`, and `@user` in a user other than 0.
    pub fn receiver(&self) -> &str {
        &self.receiver
    }

    /// The check that would skip it. Without one it would be called.
    pub fn skip(&self) -> Option<Skip> {
        self.reason
    }

    /// Its priority, after the policy's bounds.
    pub fn priority(&self) -> i32 {
        self.priority
    }

    /// Why it would be skipped.
    pub fn why(&self) -> Option<&Why> {
        self.why.as_ref()
    }
}

/// A receiver that does not match.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub struct Unlisted {
    #[cfg_attr(all(test, feature = "cli"), schemars(with = "String"))]
    pub(crate) receiver: ReceiverId,
    pub(crate) reason: Cow<'static, str>,
    /// Whether the receiver nearly matched, so that the miss is probably a mistake.
    pub(crate) near_miss: bool,
    pub(crate) why: Why,
}

impl Unlisted {
    /// `package/Name`.
    pub fn receiver(&self) -> &str {
        &self.receiver
    }

    /// The [`Miss`](crate::Miss) of its closest filter; or `component`, `package`, `user`, `registered-only` or `alias`.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// Whether it nearly matched, so that the miss is probably a mistake.
    pub fn is_near_miss(&self) -> bool {
        self.near_miss
    }

    /// What decided, and what would change it.
    pub fn why(&self) -> &Why {
        &self.why
    }
}
