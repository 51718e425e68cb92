use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::{Broadcast, Extras, Measure, Value};
use crate::text::named_enum;

named_enum! {
    /// Changes how an intent is routed or queued.
    pub enum Flag {
        /// Use the foreground lane, which is served first and has the shorter limits.
        Foreground = "foreground",
        /// Use the offload lane, which is served last.
        Offload = "offload",
        /// Use the offload lane that has the foreground limits.
        OffloadForeground = "offload-foreground",
        /// Leave manifest receivers out.
        RegisteredOnly = "registered-only",
        /// May be sent before boot, and then leaves manifest receivers out.
        RegisteredOnlyBeforeBoot = "registered-only-before-boot",
        /// Take the place of an equal broadcast that is still waiting.
        ReplacePending = "replace-pending",
        /// Ignore aborts.
        NoAbort = "no-abort",
        /// Reach stopped packages too.
        IncludeStopped = "include-stopped",
        /// Pass the background limit. Counts only from a system sender.
        IncludeBackground = "include-background",
        /// Apply the background limit whatever the policy says.
        ExcludeBackground = "exclude-background",
    }
}

named_enum! {
    /// In the order in which a mailbox serves them.
    pub(crate) enum Lane {
        Foreground = "foreground",
        OffloadForeground = "offload-foreground",
        Background = "background",
        Offload = "offload",
    }
}

/// What happened: an action, with data and extras.
///
/// Cloning is cheap.
///
/// ```
/// use wasmcast::Intent;
///
/// let intent = Intent::new("org.example.MAIL_RECEIVED").extra("subject", "Lunch");
/// assert_eq!(intent.text("subject"), Some("Lunch"));
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(from = "super::IntentSpec", into = "super::IntentSpec")]
pub struct Intent(Arc<Parts>);

#[derive(Clone, Debug, Default, PartialEq)]
struct Parts {
    action: String,
    data: Option<String>,
    mime_type: Option<String>,
    categories: BTreeSet<String>,
    package: Option<String>,
    component: Option<String>,
    extras: Extras,
    /// Of the extras. It is kept up to date here, so that no send walks them under the host's lock.
    measure: Measure,
    flags: u16,
}

impl Intent {
    /// An intent with only an action.
    pub fn new(action: impl Into<String>) -> Self {
        Self(Arc::new(Parts { action: action.into(), ..Parts::default() }))
    }

    fn edit(mut self, change: impl FnOnce(&mut Parts)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// Sets one extra.
    pub fn extra(self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        let key = key.into();
        let value = value.into();
        self.edit(|parts| {
            if parts.extras.remove(&key).is_some() {
                parts.measure = Measure::of(&parts.extras);
            }
            parts.measure += Measure::of_entry(&key, &value);
            parts.extras.insert(key, value);
        })
    }

    /// Replaces all extras.
    pub fn with_extras(self, extras: Extras) -> Self {
        self.edit(|parts| {
            parts.measure = Measure::of(&extras);
            parts.extras = extras;
        })
    }

    /// Sets the data, a URI.
    pub fn with_data(self, uri: impl Into<String>) -> Self {
        self.edit(|parts| parts.data = Some(uri.into()))
    }

    /// Sets the MIME type.
    pub fn with_type(self, mime_type: impl Into<String>) -> Self {
        self.edit(|parts| parts.mime_type = Some(mime_type.into()))
    }

    /// Adds a category, which a filter must then list.
    pub fn with_category(self, category: impl Into<String>) -> Self {
        self.edit(|parts| parts.categories.extend([category.into()]))
    }

    /// Limits the intent to one package's receivers.
    pub fn with_package(self, package: impl Into<String>) -> Self {
        self.edit(|parts| parts.package = Some(package.into()))
    }

    /// Addresses one manifest receiver, `package/Name`, whatever its filters.
    pub fn with_component(self, receiver: impl Into<String>) -> Self {
        self.edit(|parts| parts.component = Some(receiver.into()))
    }

    /// Adds a flag.
    pub fn with_flag(self, flag: Flag) -> Self {
        self.edit(|parts| parts.flags |= 1 << flag as u16)
    }

    /// A broadcast that goes to one receiver at a time and returns a result.
    pub fn ordered(self) -> Broadcast {
        Broadcast::new(self).ordered()
    }

    /// A broadcast that is also kept for receivers that register later.
    pub fn sticky(self) -> Broadcast {
        Broadcast::new(self).sticky()
    }

    /// The action.
    pub fn action(&self) -> &str {
        &self.0.action
    }

    /// The data, a URI.
    pub fn data(&self) -> Option<&str> {
        self.0.data.as_deref()
    }

    /// The MIME type.
    pub fn mime_type(&self) -> Option<&str> {
        self.0.mime_type.as_deref()
    }

    /// The categories, sorted.
    pub fn categories(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.categories.iter().map(String::as_str)
    }

    /// The package that the intent is limited to.
    pub fn package(&self) -> Option<&str> {
        self.0.package.as_deref()
    }

    /// The receiver that the intent addresses.
    pub fn component(&self) -> Option<&str> {
        self.0.component.as_deref()
    }

    /// The extras.
    pub fn extras(&self) -> &Extras {
        &self.0.extras
    }

    /// The extra under `key`, if it is text.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.extras.text(key)
    }

    /// Whether the flag is set.
    pub fn has_flag(&self, flag: Flag) -> bool {
        self.0.flags & (1 << flag as u16) != 0
    }

    pub(crate) fn flags(&self) -> impl Iterator<Item = Flag> {
        Flag::ALL.iter().copied().filter(|flag| self.has_flag(*flag))
    }

    pub(crate) fn lane(&self) -> Lane {
        match () {
            () if self.has_flag(Flag::OffloadForeground) => Lane::OffloadForeground,
            () if self.has_flag(Flag::Offload) => Lane::Offload,
            () if self.has_flag(Flag::Foreground) => Lane::Foreground,
            () => Lane::Background,
        }
    }

    #[inline]
    pub(crate) fn measure(&self) -> Measure {
        let length = |text: Option<&str>| text.map_or(0, str::len);
        let optional =
            length(self.data()) + length(self.mime_type()) + length(self.package()) + length(self.component());
        let categories = if self.0.categories.is_empty() { 0 } else { self.categories().map(str::len).sum() };
        let mut measure = self.0.measure;
        measure.size += self.action().len() + optional + categories;
        measure.overhead += size_of::<Parts>() + 64 * self.0.categories.len();
        measure
    }

    fn identity(&self) -> impl Eq + Hash {
        (self.action(), self.data(), self.mime_type(), &self.0.categories, self.package(), self.component())
    }

    pub(crate) fn same_identity(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

/// An intent as a key: extras and flags do not count.
#[derive(Clone)]
pub(crate) struct Identity(pub Intent);

impl PartialEq for Identity {
    fn eq(&self, other: &Self) -> bool {
        self.0.same_identity(&other.0)
    }
}

impl Eq for Identity {}

impl Hash for Identity {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.identity().hash(state);
    }
}
