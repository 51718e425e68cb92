//! [`Broadcast`], and the types for its options and its result.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Extras, Intent, Measure, TraceContext};
use crate::text::units::parsed;

/// The user or users that a broadcast is sent to, or that a receiver receives broadcasts for.
///
/// A user is a tenant, identified by a number. All users have the same packages, but each has its own processes, data,
/// registrations and sticky broadcasts. User 0 always runs. Start other users with
/// [`Host::start_user`](crate::Host::start_user), or list them in the policy.
///
/// A `u32` converts to [`Users::One`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Users {
    /// The user with this number.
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

/// The package on whose behalf a broadcast is sent. Files and flags write it as `package` or `package@user`.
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

/// The result of an ordered broadcast: a code, a string of data, and extras.
///
/// The result is passed from each receiver to the next, and each can edit it. The sender reads the final value from
/// [`Report::result`](crate::Report::result), and can set the first value with [`Broadcast::initial`].
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct BroadcastResult {
    pub(crate) code: i32,
    pub(crate) data: Option<String>,
    pub(crate) extras: Extras,
    pub(crate) aborted: bool,
    pub(crate) cancelled: bool,
}

impl BroadcastResult {
    /// Creates a result with code 0, no data and no extras.
    pub const fn new() -> Self {
        Self { code: 0, data: None, extras: Extras::new(), aborted: false, cancelled: false }
    }

    /// Sets the result code. The default is 0.
    pub fn with_code(self, code: i32) -> Self {
        Self { code, ..self }
    }

    /// Sets the data, which can be any string. By default there is none.
    pub fn with_data(self, data: impl Into<String>) -> Self {
        Self { data: Some(data.into()), ..self }
    }

    /// Replaces all the extras. By default there are none.
    pub fn with_extras(self, extras: Extras) -> Self {
        Self { extras, ..self }
    }

    /// Sets one extra, replacing any previous value for `key`. By default there are no extras.
    pub fn extra(mut self, key: impl Into<String>, value: impl Into<super::Value>) -> Self {
        self.extras.insert(key, value);
        self
    }

    /// Returns the result code. Its meaning is up to the sender and the receivers.
    pub fn code(&self) -> i32 {
        self.code
    }

    /// Returns the data, if any was set.
    pub fn data(&self) -> Option<&str> {
        self.data.as_deref()
    }

    /// Returns the extras.
    pub fn extras(&self) -> &Extras {
        &self.extras
    }

    /// Returns whether the broadcast was aborted.
    ///
    /// This is true if a receiver vetoed the broadcast. For a [fail-closed](Broadcast::fail_closed) broadcast, it is
    /// also true if a receiver failed or was gone, or if the broadcast was [replaced](Self::cancelled). Check this and
    /// not the [`code`](Self::code), which a failure leaves unchanged.
    pub fn aborted(&self) -> bool {
        self.aborted
    }

    /// Returns whether a later broadcast with the flag [`ReplacePending`](crate::Flag::ReplacePending) replaced this
    /// one before it started.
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

/// The sender's restrictions on which packages may receive a broadcast.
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

/// An [`Intent`] together with the options for sending it.
///
/// A plain `Intent` converts into an unordered broadcast with the default options, so you need this type only to change
/// them.
///
/// # Example
///
/// ```
/// use std::time::Duration;
/// use wasmcast::{Broadcast, BroadcastResult, Host, Intent};
///
/// # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
/// # let host = Host::builder().build().await?;
/// // Any receiver may veto the payment. A crash or the timeout also counts as a veto.
/// let broadcast = Broadcast::new(Intent::new("org.example.PAY").extra("amount", 250))
///     .fail_closed()
///     .timeout(Duration::from_secs(2))
///     .initial(BroadcastResult::new().with_data("approved"));
///
/// // This host has no receivers, so the initial result comes back unchanged.
/// let report = host.send(broadcast).await?;
/// assert!(!report.result().aborted());
/// assert_eq!(report.result().data(), Some("approved"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Broadcast {
    pub(crate) intent: Intent,
    pub(crate) ordered: bool,
    pub(crate) sticky: bool,
    pub(crate) fail_closed: bool,
    /// Whether the sender waits for the report. That provides backpressure, so the default `mailbox` limit does not
    /// apply.
    pub(crate) awaited: bool,
    pub(crate) users: Option<Users>,
    pub(crate) timeout: Option<Duration>,
    // These rarely used fields are boxed, so that a typical broadcast is cheap to move.
    pub(crate) initial: Option<Box<BroadcastResult>>,
    pub(crate) restrictions: Option<Box<Restrictions>>,
    pub(crate) origin: Option<Box<Origin>>,
    pub(crate) trace: Option<Box<TraceContext>>,
}

impl Broadcast {
    /// Creates an unordered broadcast for the sender's own user, which is user 0 for the application.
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
            trace: None,
        }
    }

    /// Delivers the broadcast to one receiver at a time, highest [priority](crate::Filter::priority) first. By default
    /// a broadcast is unordered, and goes to all receivers concurrently.
    ///
    /// Each receiver can edit the [`BroadcastResult`], or abort the broadcast so that the remaining receivers are
    /// skipped. If a receiver fails, the broadcast continues with the next one, unless it is
    /// [fail-closed](Self::fail_closed).
    pub fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    /// Also keeps the broadcast in memory, and replays it to receivers that register later. By default a broadcast is
    /// not kept.
    ///
    /// It replaces an earlier sticky broadcast for the same user whose intent is equal, ignoring extras and flags. A
    /// sticky broadcast cannot [require a permission](Self::require) or [name a component](Intent::with_component). See
    /// also [`Host::peek`](crate::Host::peek) and [`Host::remove_sticky`](crate::Host::remove_sticky).
    pub fn sticky(self) -> Self {
        Self { sticky: true, ..self }
    }

    /// Makes the broadcast [ordered](Self::ordered), and aborts it if a receiver fails or is [gone](crate::Skip::Gone).
    /// By default an ordered broadcast continues with the next receiver.
    ///
    /// A receiver that is not installed, does not match or is skipped for another reason does not abort the broadcast.
    /// If you need the approval of a particular receiver, also check [`Report::deliveries`](crate::Report::deliveries).
    pub fn fail_closed(self) -> Self {
        Self { ordered: true, fail_closed: true, ..self }
    }

    /// Makes the broadcast [ordered](Self::ordered), and sets the result that the first receiver sees. The default is
    /// [`BroadcastResult::new`].
    pub fn initial(self, result: BroadcastResult) -> Self {
        let initial = BroadcastResult { aborted: false, cancelled: false, ..result };
        Self { ordered: true, initial: Some(Box::new(initial)), ..self }
    }

    /// Sets a time limit for the whole broadcast, measured from the send. By default there is none, and only each
    /// call's own deadline applies.
    ///
    /// Every delivery that has not ended by then fails as [`Expired`](crate::Failure::Expired). A call that is already
    /// running continues under its own limits, but its edits to the result are discarded.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// Sends the broadcast to the given user, or to [`Users::All`]. The default is the sender's own user.
    pub fn for_users(self, users: impl Into<Users>) -> Self {
        Self { users: Some(users.into()), ..self }
    }

    /// Delivers only to packages that hold `permission`. If you call this repeatedly, a package must hold all the
    /// permissions. By default none is required.
    pub fn require(mut self, permission: impl Into<String>) -> Self {
        self.restrictions.get_or_insert_default().require.push(permission.into());
        self
    }

    /// Skips packages that hold `permission`, except for system packages. By default no permission is excluded.
    pub fn exclude_permission(mut self, permission: impl Into<String>) -> Self {
        self.restrictions.get_or_insert_default().exclude_permissions.push(permission.into());
        self
    }

    /// Skips the receivers of `package`. By default no package is excluded.
    pub fn exclude_package(mut self, package: impl Into<String>) -> Self {
        self.restrictions.get_or_insert_default().exclude_packages.push(package.into());
        self
    }

    /// Sends the broadcast as if `package` had sent it from `user`, so that the package's permissions and limits apply.
    /// By default the sender is the host, in user 0.
    pub fn on_behalf_of(self, package: impl Into<String>, user: u32) -> Self {
        Self { origin: Some(Box::new(Origin { package: package.into(), user })), ..self }
    }

    /// Makes the broadcast part of a distributed trace. By default it has no trace, unless a receiver sends it during a
    /// delivery that has one.
    ///
    /// The context follows the broadcasts that this one causes, crosses the bridge, and is added to plugins' HTTP
    /// requests.
    pub fn trace_context(self, context: TraceContext) -> Self {
        Self { trace: Some(Box::new(context)), ..self }
    }

    /// Returns the broadcast's intent.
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
