use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Extras, Intent, Measure};
use crate::text::units::parsed;

/// Whom a broadcast is for, or a registration listens to. Users are tenants; user 0 always runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Users {
    /// One user.
    One(u32),
    /// Every running user.
    All,
}

impl Users {
    pub(crate) fn overlaps(self, other: Self) -> bool {
        self == other || self == Self::All || other == Self::All
    }
}

impl From<u32> for Users {
    fn from(user: u32) -> Self {
        Self::One(user)
    }
}

impl FromStr for Users {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "all" {
            return Ok(Self::All);
        }
        text.parse().map(Self::One).map_err(|_| format!("`{text}` is not a user; write a number from 0, or \"all\""))
    }
}

impl fmt::Display for Users {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(user) => user.fmt(f),
            Self::All => f.pad("all"),
        }
    }
}

impl Serialize for Users {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::One(user) => serializer.serialize_u32(*user),
            Self::All => serializer.serialize_str("all"),
        }
    }
}

impl<'de> Deserialize<'de> for Users {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer, "a user's number, or \"all\"")
    }
}

/// A sender as files and flags name it: `package` or `package@user`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    pub package: String,
    pub user: u32,
}

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (package, user) = text.split_once('@').unwrap_or((text, "0"));
        match user.parse() {
            Ok(user) if !package.is_empty() => Ok(Self { package: package.into(), user }),
            _ => Err(format!("`{text}` is not a sender; write PACKAGE or PACKAGE@USER, with a number for USER")),
        }
    }
}

impl Serialize for Origin {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}@{}", self.package, self.user))
    }
}

impl<'de> Deserialize<'de> for Origin {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer, "PACKAGE or PACKAGE@USER")
    }
}

/// What an ordered broadcast passes from receiver to receiver and back to its sender.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct BroadcastResult {
    pub(crate) code: i32,
    pub(crate) data: Option<String>,
    pub(crate) extras: Extras,
    pub(crate) aborted: bool,
    pub(crate) cancelled: bool,
}

impl BroadcastResult {
    /// Code 0, no data and no extras.
    pub const fn new() -> Self {
        Self { code: 0, data: None, extras: Extras::new(), aborted: false, cancelled: false }
    }

    /// Sets the code.
    pub fn with_code(self, code: i32) -> Self {
        Self { code, ..self }
    }

    /// Sets the data.
    pub fn with_data(self, data: impl Into<String>) -> Self {
        Self { data: Some(data.into()), ..self }
    }

    /// Replaces all extras.
    pub fn with_extras(self, extras: Extras) -> Self {
        Self { extras, ..self }
    }

    /// Sets one extra.
    pub fn extra(mut self, key: impl Into<String>, value: impl Into<super::Value>) -> Self {
        self.extras.insert(key, value);
        self
    }

    /// The code, whose meaning the sender and the receivers agree on.
    pub fn code(&self) -> i32 {
        self.code
    }

    /// The data.
    pub fn data(&self) -> Option<&str> {
        self.data.as_deref()
    }

    /// The extras.
    pub fn extras(&self) -> &Extras {
        &self.extras
    }

    /// Whether a receiver vetoed the broadcast, or a fail-closed chain broke.
    pub fn aborted(&self) -> bool {
        self.aborted
    }

    /// Whether a later broadcast replaced this one before it started.
    pub fn cancelled(&self) -> bool {
        self.cancelled
    }

    pub(crate) fn measure(&self) -> Measure {
        let mut measure = Measure::of(&self.extras);
        measure.size += self.data().map_or(0, str::len);
        measure
    }

    pub(crate) fn weight(&self) -> usize {
        self.measure().weight()
    }
}

/// Which receivers the sender rules out.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Restrictions {
    pub require: Vec<String>,
    pub exclude_permissions: Vec<String>,
    pub exclude_packages: Vec<String>,
}

impl Restrictions {
    pub(crate) fn names(&self) -> impl Iterator<Item = &String> {
        self.require.iter().chain(&self.exclude_permissions).chain(&self.exclude_packages)
    }
}

/// An intent and how to send it. A bare [`Intent`] converts to an unordered broadcast.
#[derive(Clone, Debug, PartialEq)]
pub struct Broadcast {
    pub(crate) intent: Intent,
    pub(crate) ordered: bool,
    pub(crate) sticky: bool,
    pub(crate) fail_closed: bool,
    /// Its sender waits for the report, and so bounds how many there are.
    pub(crate) awaited: bool,
    pub(crate) users: Option<Users>,
    pub(crate) timeout: Option<Duration>,
    // Boxed, so that the usual broadcast is small to move.
    pub(crate) initial: Option<Box<BroadcastResult>>,
    pub(crate) restrictions: Option<Box<Restrictions>>,
    pub(crate) origin: Option<Box<Origin>>,
}

impl Broadcast {
    /// An unordered broadcast for the sender's own user.
    pub fn new(intent: Intent) -> Self {
        Self {
            intent,
            ordered: false,
            sticky: false,
            fail_closed: false,
            awaited: false,
            users: None,
            timeout: None,
            initial: None,
            restrictions: None,
            origin: None,
        }
    }

    /// Goes to one receiver at a time, by priority. Each may edit the result or abort.
    pub fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    /// Is also kept for receivers that register later.
    pub fn sticky(self) -> Self {
        Self { sticky: true, ..self }
    }

    /// Is ordered, and a receiver that fails or is gone aborts it.
    pub fn fail_closed(self) -> Self {
        Self { ordered: true, fail_closed: true, ..self }
    }

    /// Is ordered, and the first receiver sees this result.
    pub fn initial(self, result: BroadcastResult) -> Self {
        let initial = BroadcastResult { aborted: false, cancelled: false, ..result };
        Self { ordered: true, initial: Some(Box::new(initial)), ..self }
    }

    /// Ends after this time at the latest, counted from the send: each delivery that has not ended by then fails as
    /// [`expired`](crate::Failure::Expired). A running call goes on under its own limits, and its edits are dropped.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// Is for another user, or for all.
    pub fn for_users(self, users: impl Into<Users>) -> Self {
        Self { users: Some(users.into()), ..self }
    }

    /// Reaches only packages that hold this permission.
    pub fn require(mut self, permission: impl Into<String>) -> Self {
        self.restrictions.get_or_insert_default().require.push(permission.into());
        self
    }

    /// Skips packages that hold this permission and are not system.
    pub fn exclude_permission(mut self, permission: impl Into<String>) -> Self {
        self.restrictions.get_or_insert_default().exclude_permissions.push(permission.into());
        self
    }

    /// Skips this package.
    pub fn exclude_package(mut self, package: impl Into<String>) -> Self {
        self.restrictions.get_or_insert_default().exclude_packages.push(package.into());
        self
    }

    /// Is checked as if this package had sent it from this user, and not the host.
    pub fn on_behalf_of(self, package: impl Into<String>, user: u32) -> Self {
        Self { origin: Some(Box::new(Origin { package: package.into(), user })), ..self }
    }

    /// The intent.
    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    pub(crate) fn restrictions(&self) -> &Restrictions {
        static NONE: Restrictions =
            Restrictions { require: Vec::new(), exclude_permissions: Vec::new(), exclude_packages: Vec::new() };
        self.restrictions.as_deref().unwrap_or(&NONE)
    }

    pub(crate) fn restricted(self, restrictions: Restrictions) -> Self {
        let any = restrictions.names().next().is_some();
        Self { restrictions: any.then(|| Box::new(restrictions)), ..self }
    }
}

impl From<Intent> for Broadcast {
    fn from(intent: Intent) -> Self {
        Self::new(intent)
    }
}
