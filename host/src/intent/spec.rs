//! Intents and broadcasts as TOML and JSON write them.

use serde::{Deserialize, Serialize};

use super::measure::Measure;
use super::{Broadcast, BroadcastResult, Extras, Flag, Intent, Origin, Restrictions, Users};
use crate::text::units::Span;

/// An intent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IntentSpec {
    pub action: String,
    pub data: Option<String>,
    #[serde(rename = "type")]
    pub mime_type: Option<String>,
    pub categories: Vec<String>,
    pub package: Option<String>,
    pub component: Option<String>,
    pub extras: Extras,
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
    pub code: i32,
    pub data: Option<String>,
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
    pub action: String,
    /// A URI.
    pub data: Option<String>,
    #[serde(rename = "type")]
    pub mime_type: Option<String>,
    pub categories: Vec<String>,
    /// Only this package's receivers.
    pub package: Option<String>,
    /// Only this manifest receiver: `package/Name`.
    pub component: Option<String>,
    #[serde(deserialize_with = "crate::text::table_or_json")]
    #[cfg_attr(feature = "cli", schemars(with = "crate::text::TableOr<String, Extras>"))]
    pub extras: Extras,
    pub flags: Vec<Flag>,
    /// Send on behalf of `package` or `package@user`, and not as the host.
    pub from: Option<Origin>,
    pub user: Option<Users>,
    pub ordered: bool,
    pub sticky: bool,
    /// The broadcast is ordered, and a receiver that fails or is gone aborts it.
    pub fail_closed: bool,
    /// For the whole broadcast. Each delivery that has not ended by then fails as `expired`.
    pub timeout: Option<Span>,
    /// In a scenario's step: the sender waits for the report, so the default `mailbox` limit does not apply.
    pub awaited: bool,
    /// The result that the first receiver sees.
    pub initial: Option<ResultSpec>,
    /// Permissions that a receiver's package must hold.
    pub require: Vec<String>,
    pub exclude_permissions: Vec<String>,
    pub exclude_packages: Vec<String>,
}

impl SendSpec {
    /// Roughly the memory that its extras and names take, which is many times their JSON if they are small.
    pub(crate) fn weight(&self) -> usize {
        let initial = self.initial.as_ref().map_or(0, |initial| Measure::of(&initial.extras).weight());
        let names = [&self.categories, &self.require, &self.exclude_permissions, &self.exclude_packages];
        let names: usize = names.into_iter().flatten().map(|name| name.len() + 2 * size_of::<String>()).sum();
        Measure::of(&self.extras).weight() + initial + names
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
        }
        .restricted(Restrictions { require, exclude_permissions, exclude_packages })
    }
}

impl From<Broadcast> for SendSpec {
    fn from(broadcast: Broadcast) -> Self {
        let Broadcast { intent, ordered, sticky, fail_closed, awaited, users, timeout, initial, restrictions, origin } =
            broadcast;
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
        }
    }
}

/// The identity of a sticky broadcast: the parts that tell it from another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IdentitySpec {
    pub action: String,
    pub data: Option<String>,
    #[serde(rename = "type")]
    pub mime_type: Option<String>,
    pub categories: Vec<String>,
    pub package: Option<String>,
    pub component: Option<String>,
    pub from: Option<Origin>,
    pub user: Option<Users>,
}

impl From<IdentitySpec> for Broadcast {
    fn from(spec: IdentitySpec) -> Self {
        let IdentitySpec { action, data, mime_type, categories, package, component, from, user } = spec;
        SendSpec { action, data, mime_type, categories, package, component, from, user, ..SendSpec::default() }.into()
    }
}
