//! What `explain` answers.

use serde::Serialize;

use crate::package::ReceiverId;
use crate::report::{Refusal, Skip, Why};

/// Who would get a broadcast, in what order, and why the others would not. It serializes as `explain --json` prints.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Explanation {
    pub(super) action: String,
    pub(super) sender: String,
    pub(super) ordered: bool,
    pub(super) rejected: Option<Refusal>,
    pub(super) why: Option<Why>,
    pub(super) deliveries: Vec<Planned>,
    pub(super) missed: Vec<Unlisted>,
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

/// A receiver that matches.
#[derive(Clone, Debug, Serialize)]
pub struct Planned {
    pub(super) receiver: ReceiverId,
    pub(super) action: String,
    pub(super) state: &'static str,
    pub(super) reason: Option<Skip>,
    pub(super) priority: i32,
    pub(super) cold: bool,
    pub(super) fuel: u64,
    pub(super) why: Option<Why>,
    pub(super) notes: Vec<String>,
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
#[derive(Clone, Debug, Serialize)]
pub struct Unlisted {
    pub(super) receiver: ReceiverId,
    pub(super) reason: &'static str,
    pub(super) near_miss: bool,
    pub(super) why: Why,
}

impl Unlisted {
    /// `package/Name`.
    pub fn receiver(&self) -> &str {
        &self.receiver
    }

    /// The [`Miss`](crate::Miss) of its closest filter; or `component`, `package`, `user`, `registered-only` or `alias`.
    pub fn reason(&self) -> &str {
        self.reason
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
