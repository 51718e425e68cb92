//! The TOML and JSON forms of intents and broadcasts.

use serde::{Deserialize, Serialize};

use super::measure::Measure;
use super::{Broadcast, BroadcastResult, Extras, Flag, Intent, Origin, Restrictions, TraceContext, Traceparent, Users};
use crate::text::units::Span;

/// A description of an event: an action that names it, and optionally a payload (the extras), a data URI, a MIME type
/// and categories.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IntentSpec {
    /// The name of the event, such as `org.example.MAIL_RECEIVED`.
    pub action: String,
    /// The URI of the thing that the event is about, if any.
    pub data: Option<String>,
    /// The MIME type of the data, if any.
    #[serde(rename = "type")]
    pub mime_type: Option<String>,
    /// The intent's categories.
    pub categories: Vec<String>,
    /// The package that the intent is restricted to, if any.
    pub package: Option<String>,
    /// The manifest receiver that the intent is addressed to, as `package/Name`, if any.
    pub component: Option<String>,
    /// The intent's payload, as named values.
    pub extras: Extras,
    /// The intent's flags, such as `foreground` or `no-abort`.
    pub flags: Vec<Flag>,
}

impl From<IntentSpec> for Intent {
    fn from(spec: IntentSpec) -> Self {
        let intent = Intent::new(spec.action).with_extras(spec.extras);
        let intent = spec.data.into_iter().fold(intent, Intent::with_data);
        let intent = spec.mime_type.into_iter().fold(intent, Intent::with_type);
        let intent = spec.categories.into_iter().fold(intent, Intent::with_category);
        let intent = spec.package.into_iter().fold(intent, Intent::with_package);
        let intent = spec.component.into_iter().fold(intent, Intent::with_component);
        spec.flags.into_iter().fold(intent, Intent::with_flag)
    }
}

impl From<Intent> for IntentSpec {
    fn from(intent: Intent) -> Self {
        Self {
            action: intent.action().into(),
            data: intent.data().map(String::from),
            mime_type: intent.mime_type().map(String::from),
            categories: intent.categories().map(String::from).collect(),
            package: intent.package().map(String::from),
            component: intent.component().map(String::from),
            extras: intent.extras().clone(),
            flags: intent.flags().collect(),
        }
    }
}

/// The result that an ordered broadcast passes from receiver to receiver.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ResultSpec {
    /// The result code, whose meaning the sender and the receivers agree on. The default is 0.
    pub code: i32,
    /// The result data: an optional string.
    pub data: Option<String>,
    /// The result's extras: named values, which are empty by default.
    #[serde(deserialize_with = "crate::text::table_or_json")]
    #[cfg_attr(feature = "cli", schemars(with = "crate::text::TableOr<String, Extras>"))]
    pub extras: Extras,
}

impl From<ResultSpec> for BroadcastResult {
    fn from(ResultSpec { code, data, extras }: ResultSpec) -> Self {
        Self { code, data, extras, ..Self::new() }
    }
}

impl From<BroadcastResult> for ResultSpec {
    fn from(BroadcastResult { code, data, extras, .. }: BroadcastResult) -> Self {
        Self { code, data, extras }
    }
}

/// A broadcast to send.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct SendSpec {
    /// The name of the event, such as `org.example.MAIL_RECEIVED`.
    pub action: String,
    /// The URI of the thing that the event is about.
    pub data: Option<String>,
    /// The MIME type of the data.
    #[serde(rename = "type")]
    pub mime_type: Option<String>,
    /// The intent's categories. A filter matches only if it lists all of them.
    pub categories: Vec<String>,
    /// Restricts the broadcast to the receivers of this package.
    pub package: Option<String>,
    /// Sends only to this manifest receiver, given as `package/Name`, and ignores its filters.
    pub component: Option<String>,
    /// The intent's payload, as named values. Empty by default.
    #[serde(deserialize_with = "crate::text::table_or_json")]
    #[cfg_attr(feature = "cli", schemars(with = "crate::text::TableOr<String, Extras>"))]
    pub extras: Extras,
    /// Flags that change how the broadcast is delivered, such as `foreground`, `no-abort`, `replace-pending` or
    /// `include-stopped`. There are none by default.
    pub flags: Vec<Flag>,
    /// Sends on behalf of `package` or `package@user`. By default the sender is the host.
    pub from: Option<Origin>,
    /// The user to send to, or `all`. The default is the sender's own user.
    pub user: Option<Users>,
    /// Delivers to one receiver at a time, by priority. Each receiver can edit the result or abort the broadcast.
    pub ordered: bool,
    /// Also keeps the broadcast, and replays it to receivers that register later.
    pub sticky: bool,
    /// Makes the broadcast ordered, and aborts it if a receiver fails or is gone.
    pub fail_closed: bool,
    /// A time limit for the whole broadcast. Every delivery that has not ended by then fails as `expired`.
    pub timeout: Option<Span>,
    /// In a scenario step, makes the sender wait for the report, so that the default `mailbox` limit does not apply.
    pub awaited: bool,
    /// The result that the first receiver sees.
    pub initial: Option<ResultSpec>,
    /// The permissions that a package must hold to receive the broadcast.
    pub require: Vec<String>,
    /// Skips packages that hold any of these permissions, except for system packages.
    pub exclude_permissions: Vec<String>,
    /// Skips these packages.
    pub exclude_packages: Vec<String>,
    /// The W3C trace context, as the value of a `traceparent` header. It follows the broadcasts that this one causes,
    /// crosses the bridge, and is added to plugins' HTTP requests.
    #[cfg_attr(feature = "cli", schemars(with = "Option<String>"))]
    pub traceparent: Option<Traceparent>,
    /// The value of the `tracestate` header that belongs to `traceparent`. Up to 512 characters are passed on.
    pub tracestate: Option<String>,
}

impl SendSpec {
    /// Returns the approximate number of bytes of memory that the extras and the lists of names use. For small values
    /// this is many times the size of their JSON.
    pub(crate) fn weight(&self) -> usize {
        let initial = self.initial.as_ref().map_or(0, |initial| Measure::of(&initial.extras).weight());
        let names = [&self.categories, &self.require, &self.exclude_permissions, &self.exclude_packages];
        let names: usize = names.into_iter().flatten().map(|name| name.len() + 2 * size_of::<String>()).sum();
        Measure::of(&self.extras).weight() + initial + names + self.tracestate.as_ref().map_or(0, String::len)
    }
}

impl From<SendSpec> for Broadcast {
    fn from(spec: SendSpec) -> Self {
        let SendSpec { action, data, mime_type, categories, package, component, extras, flags, .. } = spec;
        let SendSpec { require, exclude_permissions, exclude_packages, .. } = spec;
        Broadcast {
            intent: IntentSpec { action, data, mime_type, categories, package, component, extras, flags }.into(),
            ordered: spec.ordered || spec.fail_closed,
            sticky: spec.sticky,
            fail_closed: spec.fail_closed,
            awaited: spec.awaited,
            users: spec.user,
            timeout: spec.timeout.map(Into::into),
            initial: spec.initial.map(|initial| Box::new(initial.into())),
            restrictions: None,
            origin: spec.from.map(Box::new),
            trace: TraceContext::join(spec.traceparent.map(|it| it.0), spec.tracestate.as_deref()).map(Box::new),
        }
        .restricted(Restrictions { require, exclude_permissions, exclude_packages })
    }
}

impl From<Broadcast> for SendSpec {
    fn from(broadcast: Broadcast) -> Self {
        let Broadcast {
            intent,
            ordered,
            sticky,
            fail_closed,
            awaited,
            users,
            timeout,
            initial,
            restrictions,
            origin,
            trace,
        } = broadcast;
        let IntentSpec { action, data, mime_type, categories, package, component, extras, flags } = intent.into();
        let Restrictions { require, exclude_permissions, exclude_packages } = *restrictions.unwrap_or_default();
        Self {
            action,
            data,
            mime_type,
            categories,
            package,
            component,
            extras,
            flags,
            from: origin.map(|origin| *origin),
            user: users,
            ordered,
            sticky,
            fail_closed,
            timeout: timeout.map(Span),
            awaited,
            initial: initial.map(|initial| (*initial).into()),
            require,
            exclude_permissions,
            exclude_packages,
            tracestate: trace.as_ref().and_then(|trace| trace.state()).map(String::from),
            traceparent: trace.map(|trace| Traceparent(*trace)),
        }
    }
}

/// The fields that identify a sticky broadcast. Extras and flags are not part of its identity.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IdentitySpec {
    pub action: String,
    /// The data URI that the sticky broadcast was sent with, if any.
    pub data: Option<String>,
    /// The MIME type that the sticky broadcast was sent with, if any.
    #[serde(rename = "type")]
    pub mime_type: Option<String>,
    /// The categories that the sticky broadcast was sent with, if any.
    pub categories: Vec<String>,
    /// The `package` that the sticky broadcast was sent with, if any.
    pub package: Option<String>,
    /// The `component` that the sticky broadcast was sent with, if any.
    pub component: Option<String>,
    /// Acts on behalf of `package` or `package@user`. By default the host acts.
    pub from: Option<Origin>,
    /// The user that the sticky broadcast was sent to, or `all`. The default is the sender's own user.
    pub user: Option<Users>,
}

impl From<IdentitySpec> for Broadcast {
    fn from(spec: IdentitySpec) -> Self {
        let IdentitySpec { action, data, mime_type, categories, package, component, from, user } = spec;
        SendSpec { action, data, mime_type, categories, package, component, from, user, ..SendSpec::default() }.into()
    }
}
