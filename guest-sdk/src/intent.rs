use crate::{BroadcastResult, Extras, Value};

/// Changes how an intent is routed or queued.
// In the order of the WIT's flags, whose bits these are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flag {
    /// The lane that is served first, with the shorter limits.
    Foreground,
    /// The lane that is served last.
    Offload,
    /// The offload lane that has the foreground limits.
    OffloadForeground,
    /// Leaves manifest receivers out.
    RegisteredOnly,
    /// May be sent before boot, and then leaves manifest receivers out.
    RegisteredOnlyBeforeBoot,
    /// Takes the place of an equal broadcast that is still waiting.
    ReplacePending,
    /// Aborts are ignored.
    NoAbort,
    /// Reaches stopped packages too.
    IncludeStopped,
    /// Passes the background limit. Counts only from a system sender.
    IncludeBackground,
    /// Applies the background limit whatever the policy says.
    ExcludeBackground,
}

/// Whom a broadcast is for, or a registration listens to. Any but the process's own user takes
/// `wasmcast.permission.INTERACT_ACROSS_USERS`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Users {
    /// The user that this process runs in.
    #[default]
    Own,
    /// One user.
    One(u32),
    /// Every running user.
    All,
}

/// What happened: an action, with data and extras.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Intent {
    pub(crate) action: String,
    pub(crate) data: Option<String>,
    pub(crate) mime_type: Option<String>,
    pub(crate) categories: Vec<String>,
    pub(crate) package: Option<String>,
    pub(crate) component: Option<String>,
    pub(crate) extras: Extras,
    pub(crate) flags: u16,
}

impl Intent {
    /// An intent with only an action.
    pub fn new(action: impl Into<String>) -> Self {
        Self { action: action.into(), ..Self::default() }
    }

    /// Sets one extra.
    pub fn extra(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.extras.insert(key, value);
        self
    }

    /// Replaces all extras.
    pub fn with_extras(self, extras: Extras) -> Self {
        Self { extras, ..self }
    }

    /// Sets the data, a URI.
    pub fn with_data(self, uri: impl Into<String>) -> Self {
        Self { data: Some(uri.into()), ..self }
    }

    /// Sets the MIME type.
    pub fn with_type(self, mime_type: impl Into<String>) -> Self {
        Self { mime_type: Some(mime_type.into()), ..self }
    }

    /// Adds a category, which a filter must then list.
    pub fn with_category(mut self, category: impl Into<String>) -> Self {
        self.categories.push(category.into());
        self
    }

    /// Limits the intent to one package's receivers.
    pub fn with_package(self, package: impl Into<String>) -> Self {
        Self { package: Some(package.into()), ..self }
    }

    /// Addresses one manifest receiver, `package/Name`, whatever its filters.
    pub fn with_component(self, receiver: impl Into<String>) -> Self {
        Self { component: Some(receiver.into()), ..self }
    }

    /// Adds a flag.
    pub fn with_flag(self, flag: Flag) -> Self {
        Self { flags: self.flags | 1 << flag as u16, ..self }
    }

    /// A broadcast that is also kept for receivers that register later.
    pub fn sticky(self) -> Broadcast {
        Broadcast::new(self).sticky()
    }

    /// The action.
    pub fn action(&self) -> &str {
        &self.action
    }

    /// The data, a URI.
    pub fn data(&self) -> Option<&str> {
        self.data.as_deref()
    }

    /// The MIME type.
    pub fn mime_type(&self) -> Option<&str> {
        self.mime_type.as_deref()
    }

    /// The categories.
    pub fn categories(&self) -> &[String] {
        &self.categories
    }

    /// The package that the intent is limited to.
    pub fn package(&self) -> Option<&str> {
        self.package.as_deref()
    }

    /// The receiver that the intent addresses.
    pub fn component(&self) -> Option<&str> {
        self.component.as_deref()
    }

    /// The extras.
    pub fn extras(&self) -> &Extras {
        &self.extras
    }

    /// The extra under `key`, if it is text.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.extras.text(key)
    }

    /// The extra under `key`, if it is an integer.
    pub fn int(&self, key: &str) -> Option<i64> {
        self.extras.int(key)
    }

    /// Whether the flag is set.
    pub fn has_flag(&self, flag: Flag) -> bool {
        self.flags & 1 << flag as u16 != 0
    }
}

/// An intent and how to send it. A bare [`Intent`] converts to one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Broadcast {
    pub(crate) intent: Intent,
    pub(crate) users: Users,
    pub(crate) sticky: bool,
    pub(crate) required: Vec<String>,
    pub(crate) excluded_permissions: Vec<String>,
    pub(crate) excluded_packages: Vec<String>,
    pub(crate) initial: BroadcastResult,
    pub(crate) fail_closed: bool,
}

impl Broadcast {
    /// A broadcast for this process's own user.
    pub fn new(intent: Intent) -> Self {
        Self { intent, ..Self::default() }
    }

    /// Is also kept for later registrations. Takes `wasmcast.permission.BROADCAST_STICKY`.
    pub fn sticky(self) -> Self {
        Self { sticky: true, ..self }
    }

    /// Is for another user, or for all.
    pub fn for_users(self, users: Users) -> Self {
        Self { users, ..self }
    }

    /// Reaches only packages that hold this permission.
    pub fn require(mut self, permission: impl Into<String>) -> Self {
        self.required.push(permission.into());
        self
    }

    /// Skips packages that hold this permission and are not system.
    pub fn exclude_permission(mut self, permission: impl Into<String>) -> Self {
        self.excluded_permissions.push(permission.into());
        self
    }

    /// Skips this package.
    pub fn exclude_package(mut self, package: impl Into<String>) -> Self {
        self.excluded_packages.push(package.into());
        self
    }

    /// In [`send_ordered`](crate::send_ordered), the result that the first receiver sees.
    pub fn initial(self, initial: BroadcastResult) -> Self {
        Self { initial, ..self }
    }

    /// In [`send_ordered`](crate::send_ordered), a receiver that fails or is gone aborts it.
    pub fn fail_closed(self) -> Self {
        Self { fail_closed: true, ..self }
    }

    /// The intent.
    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    /// Whether it is sticky.
    pub fn is_sticky(&self) -> bool {
        self.sticky
    }
}

impl From<Intent> for Broadcast {
    fn from(intent: Intent) -> Self {
        Self::new(intent)
    }
}
