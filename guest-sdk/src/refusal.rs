use std::fmt;

use crate::wasm::types;

macro_rules! refusals {
    ($($(#[$doc:meta])* $member:ident = $name:literal,)*) => {
        /// Why the host refused a request. Nothing was stored or queued.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Refusal {
            $($(#[$doc])* $member,)*
            /// A reason that is newer than this crate, by its name.
            Other(String),
        }

        impl Refusal {
            /// The name that reports and the manual use.
            pub fn as_str(&self) -> &str {
                match self {
                    $(Self::$member => $name,)*
                    Self::Other(name) => name,
                }
            }

            pub(crate) fn from_wit(refusal: types::Refusal) -> Self {
                match refusal {
                    $(types::Refusal::$member => Self::$member,)*
                    types::Refusal::Other(name) => Self::Other(name),
                }
            }
        }
    };
}

refusals! {
    /// No action, or a malformed component.
    InvalidIntent = "invalid-intent",
    /// Past the `intent-size` or `uri-size` limit, or nested more than 64 deep.
    TooLarge = "too-large",
    /// The host has not booted.
    NotBooted = "not-booted",
    /// For another user, without the permission.
    CrossUser = "cross-user",
    /// For a user who is not running.
    UserStopped = "user-stopped",
    /// Only system may send this action.
    Protected = "protected",
    /// Sticky, without the permission.
    StickyPermission = "sticky-permission",
    /// Sticky, and requires a permission of its receivers.
    StickyRequiresPermission = "sticky-requires-permission",
    /// Sticky, and names a component.
    StickyComponent = "sticky-component",
    /// For one user, with the identity of a sticky for all.
    StickyConflict = "sticky-conflict",
    /// The sticky belongs to another sender.
    StickyOwner = "sticky-owner",
    /// The package would hold more broadcasts, stickies, timers, async deliveries or bytes than it may.
    Quota = "quota",
    /// Past `cascade-depth` or `cascade-size`.
    Cascade = "cascade",
    /// Past the limits on receivers, filters or patterns.
    TooManyReceivers = "too-many-receivers",
    /// The name belongs to one of the package's manifest receivers.
    NameTaken = "name-taken",
    /// Nothing is registered under the name.
    NotRegistered = "not-registered",
    /// The name is empty or too long, or has a space, `/` or `@`.
    InvalidName = "invalid-name",
    /// The filter has a malformed MIME type, advanced glob or test on extras.
    InvalidFilter = "invalid-filter",
    /// The delivery has already ended.
    Finished = "finished",
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl std::error::Error for Refusal {}
