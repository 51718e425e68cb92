//! [`Intent`], the message that a broadcast carries, and its flags.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::{Broadcast, Extras, Measure, Value};
use crate::text::named_enum;

named_enum! {
    /// An option on an intent that changes how it is routed or queued.
    ///
    /// Each process has four queues, called lanes, which it serves in this order: foreground, offload-foreground,
    /// background (the default) and offload. A lane that has been passed over 8 times is served next.
    pub enum Flag {
        /// Uses the foreground lane, which is served first and has the `foreground` limits on fuel and time.
        Foreground = "foreground",
        /// Uses the offload lane, which is served last.
        Offload = "offload",
        /// Uses the offload-foreground lane, which is served second and has the `foreground` limits.
        OffloadForeground = "offload-foreground",
        /// Delivers only to receivers that were registered at run time, not to manifest receivers. The broadcast may be
        /// sent before the host has booted.
        RegisteredOnly = "registered-only",
        /// Allows sending before the host has booted, in which case manifest receivers are left out.
        RegisteredOnlyBeforeBoot = "registered-only-before-boot",
        /// Replaces an equal broadcast from the same sender that is still queued, and takes its place in the queue.
        ReplacePending = "replace-pending",
        /// Ignores receivers' attempts to abort the broadcast.
        NoAbort = "no-abort",
        /// Also delivers to stopped packages.
        IncludeStopped = "include-stopped",
        /// Exempts the broadcast from the background limit. This has an effect only if the sender is the host or a
        /// system package.
        IncludeBackground = "include-background",
        /// Applies the background limit, even if the policy does not enable it.
        ExcludeBackground = "exclude-background",
    }
}

named_enum! {
    /// One of a mailbox's queues. The variants are in the order in which they are served.
    pub(crate) enum Lane {
        Foreground = "foreground",
        OffloadForeground = "offload-foreground",
        Background = "background",
        Offload = "offload",
    }
}

impl Lane {
    pub(crate) fn is_foreground(self) -> bool {
        matches!(self, Self::Foreground | Self::OffloadForeground)
    }
}

/// A description of an event: an action that names it, and optionally a payload (the extras), a data URI, a MIME type
/// and categories.
///
/// Send an intent with [`Host::send`](crate::Host::send). Receivers select intents with a [`Filter`](crate::Filter). By
/// convention an action has a reverse domain name as its prefix, to avoid collisions. Cloning is cheap.
///
/// # Example
///
/// ```
/// use wasmcast::Intent;
///
/// let intent = Intent::new("org.example.MAIL_RECEIVED").extra("subject", "Lunch").extra("attachments", 2);
/// assert_eq!(intent.action(), "org.example.MAIL_RECEIVED");
/// assert_eq!(intent.text("subject"), Some("Lunch"));
/// assert_eq!(intent.extras().int("attachments"), Some(2));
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
    /// The size of the extras. It is updated on every edit, so that a send need not traverse them under the host's
    /// lock.
    measure: Measure,
    flags: u16,
}

impl Intent {
    /// Creates an intent with the given action, and nothing else set.
    pub fn new(action: impl Into<String>) -> Self {
        Self(Arc::new(Parts { action: action.into(), ..Parts::default() }))
    }

    fn edit(mut self, change: impl FnOnce(&mut Parts)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// Sets one extra, replacing any previous value for `key`. By default an intent has no extras.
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

    /// Replaces all the extras. By default an intent has no extras.
    pub fn with_extras(self, extras: Extras) -> Self {
        self.edit(|parts| {
            parts.measure = Measure::of(&extras);
            parts.extras = extras;
        })
    }

    /// Sets the data: the URI of the thing that the event is about. By default an intent has no data.
    ///
    /// An intent with data usually matches only filters that list the URI's [scheme](crate::Filter::scheme).
    pub fn with_data(self, uri: impl Into<String>) -> Self {
        self.edit(|parts| parts.data = Some(uri.into()))
    }

    /// Sets the MIME type. By default an intent has no type.
    ///
    /// An intent with a type matches only filters that list a matching [type](crate::Filter::mime_type).
    pub fn with_type(self, mime_type: impl Into<String>) -> Self {
        self.edit(|parts| parts.mime_type = Some(mime_type.into()))
    }

    /// Adds a category. By default an intent has no categories.
    ///
    /// An intent matches only filters that list all of its categories.
    pub fn with_category(self, category: impl Into<String>) -> Self {
        self.edit(|parts| parts.categories.extend([category.into()]))
    }

    /// Restricts the intent to the receivers of one package. By default it can reach any package.
    pub fn with_package(self, package: impl Into<String>) -> Self {
        self.edit(|parts| parts.package = Some(package.into()))
    }

    /// Addresses the intent to one manifest receiver, given as `package/Name`. That receiver's filters are then
    /// ignored. By default an intent goes to all receivers with a matching filter.
    ///
    /// "Component" is Android's term for the addressed receiver. It does not mean a WebAssembly component here.
    pub fn with_component(self, receiver: impl Into<String>) -> Self {
        self.edit(|parts| parts.component = Some(receiver.into()))
    }

    /// Sets a flag. By default no flags are set.
    pub fn with_flag(self, flag: Flag) -> Self {
        self.edit(|parts| parts.flags |= 1 << flag as u16)
    }

    /// Converts the intent into an [ordered](Broadcast::ordered) broadcast, which goes to one receiver at a time and
    /// produces a result.
    pub fn ordered(self) -> Broadcast {
        Broadcast::new(self).ordered()
    }

    /// Converts the intent into a [sticky](Broadcast::sticky) broadcast, which is also kept for receivers that register
    /// later.
    pub fn sticky(self) -> Broadcast {
        Broadcast::new(self).sticky()
    }

    /// Returns the action.
    pub fn action(&self) -> &str {
        &self.0.action
    }

    /// Returns the data URI, if there is one.
    pub fn data(&self) -> Option<&str> {
        self.0.data.as_deref()
    }

    /// Returns the MIME type, if there is one.
    pub fn mime_type(&self) -> Option<&str> {
        self.0.mime_type.as_deref()
    }

    /// Returns the categories, in sorted order.
    pub fn categories(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.categories.iter().map(String::as_str)
    }

    /// Returns the package that the intent is restricted to, if any.
    pub fn package(&self) -> Option<&str> {
        self.0.package.as_deref()
    }

    /// Returns the receiver that the intent is addressed to, as `package/Name`, if any.
    pub fn component(&self) -> Option<&str> {
        self.0.component.as_deref()
    }

    /// Returns the extras.
    pub fn extras(&self) -> &Extras {
        &self.0.extras
    }

    /// Returns the extra named `key`, or `None` if it is missing or is not a string. This is short for
    /// [`Extras::text`].
    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.extras.text(key)
    }

    /// Returns whether `flag` is set.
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

/// Wraps an intent for use as a map key. Equality and hashing ignore the extras and the flags.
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
