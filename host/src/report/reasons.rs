//! The fixed words for every outcome.

use std::fmt;

use crate::text::named_enum;

named_enum! {
    /// Why the host refused a request. Nothing was stored or queued.
    pub enum Refusal {
        /// The intent has no action, or a malformed component.
        InvalidIntent = "invalid-intent",
        /// Over the `intent-size` or `uri-size` limit, or with extras that nest over 64 deep.
        TooLarge = "too-large",
        /// The host has not booted.
        NotBooted = "not-booted",
        /// For another user, without INTERACT_ACROSS_USERS.
        CrossUser = "cross-user",
        /// For a user who is not running.
        UserStopped = "user-stopped",
        /// A protected action, from a sender that is not system.
        Protected = "protected",
        /// Sticky, without BROADCAST_STICKY.
        StickyPermission = "sticky-permission",
        /// Sticky, and requires a permission of its receivers.
        StickyRequiresPermission = "sticky-requires-permission",
        /// Sticky, and names a component.
        StickyComponent = "sticky-component",
        /// Sticky for one user, with the identity of a sticky for all.
        StickyConflict = "sticky-conflict",
        /// The sticky belongs to another sender.
        StickyOwner = "sticky-owner",
        /// The package would hold more than its limits allow.
        Quota = "quota",
        /// Past `cascade-depth` or `cascade-size`.
        Cascade = "cascade",
        /// Past `receivers`, `filters` or `patterns`, or 64 filters on one name.
        TooManyReceivers = "too-many-receivers",
        /// The name belongs to another receiver or package.
        NameTaken = "name-taken",
        /// No receiver is registered under the name.
        NotRegistered = "not-registered",
        /// The package defines a permission that is already defined.
        DuplicatePermission = "duplicate-permission",
        /// The name cannot name a receiver.
        InvalidName = "invalid-name",
        /// The filter has a malformed type or pattern.
        InvalidFilter = "invalid-filter",
        /// No such package is installed.
        UnknownPackage = "unknown-package",
        /// No manifest declares such a receiver.
        UnknownReceiver = "unknown-receiver",
        /// User 0 cannot be stopped.
        SystemUser = "system-user",
        /// The process is in quarantine, or could not start.
        BadProcess = "bad-process",
        /// The delivery or its process has already ended.
        Finished = "finished",
        /// The host is shutting down.
        ShuttingDown = "shutting-down",
        /// The package lacks the signer that the policy or its installed version demands.
        WrongSigner = "wrong-signer",
        /// The package's version is below that of the signed one that is installed.
        Downgrade = "downgrade",
        /// The state folder could not take the change, so it was not made.
        NotRemembered = "not-remembered",
        /// The change would break an assertion of the policy.
        Assertion = "assertion",
    }
}

impl std::error::Error for Refusal {}

/// Turns a condition into an early return with `?`.
pub(crate) fn refuse_if(condition: bool, refusal: Refusal) -> Result<(), Refusal> {
    if condition { Err(refusal) } else { Ok(()) }
}

impl Refusal {
    /// The cause and the fix, in a sentence.
    pub fn advice(self) -> &'static str {
        match self {
            Self::InvalidIntent => "an intent needs an action, and a component is written package/Name",
            Self::TooLarge => {
                "it is past `intent-size` or `uri-size`, nests over 64 deep or lists over 256 names; send less, or raise the limit"
            }
            Self::NotBooted => "the host has not booted; boot it, or set the flag registered-only",
            Self::CrossUser => {
                "reaching other users takes wasmcast.permission.INTERACT_ACROSS_USERS; ask for it and grant it"
            }
            Self::UserStopped => "that user is not running; start it, or add it to the policy's `users`",
            Self::Protected => {
                "only system may send this action; mark the sender `system`, or change `protected-actions`"
            }
            Self::StickyPermission => "stickies take wasmcast.permission.BROADCAST_STICKY; ask for it and grant it",
            Self::StickyRequiresPermission => "a sticky cannot require a permission; drop one of the two",
            Self::StickyComponent => "a sticky cannot name a component; name its package instead",
            Self::StickyConflict => "an equal sticky exists for all users; remove it first",
            Self::StickyOwner => "this sticky belongs to another sender; only its owner or system may change it",
            Self::Quota => {
                "the package is at `stickies`, `unfinished`, `held-size`, `timers` or `async-deliveries`; wait, or raise the limit"
            }
            Self::Cascade => {
                "sends that cause one another passed `cascade-depth` or `cascade-size`; break the loop, or raise the limit"
            }
            Self::TooManyReceivers => {
                "it is past `receivers`, `filters`, `patterns` or `held-size`, or 64 filters on a name; unregister some"
            }
            Self::NameTaken => "the name is in use; choose another",
            Self::NotRegistered => "nothing is registered under this name; a registration ends with its process",
            Self::DuplicatePermission => "the permission is already defined; remove one definition",
            Self::InvalidName => "a receiver's name has 1 to 255 bytes, without spaces, `/` or `@`",
            Self::InvalidFilter => "the filter has a malformed MIME type, advanced glob or test on an extra",
            Self::UnknownPackage => "no such package is installed; check the name",
            Self::UnknownReceiver => "no manifest declares this receiver; write package/Name",
            Self::SystemUser => "user 0 always runs",
            Self::BadProcess => "the process is in quarantine or cannot start; wait, or update the package",
            Self::Finished => "the delivery or its process has already ended",
            Self::ShuttingDown => "the host is shutting down",
            Self::WrongSigner => "the name takes another signature; get the package from its signer, or list its key",
            Self::Downgrade => "a higher version is installed; install a later one, or allow the downgrade",
            Self::Assertion => "it would break an assertion of the policy; `why_not_granted` and the log show how",
            Self::NotRemembered => {
                "the change cannot be stored in the state folder, so it was not made; the log has the cause"
            }
        }
    }
}

named_enum! {
    /// Why a listed receiver was not called.
    pub enum Skip {
        /// The manifest receiver is disabled.
        Disabled = "disabled",
        /// Its package is stopped.
        Stopped = "stopped",
        /// Its package is suspended.
        Suspended = "suspended",
        /// The announcement is about its own package.
        Subject = "subject",
        /// The sender excluded its package.
        Excluded = "excluded",
        /// It listens to other users, and no longer may.
        CrossUser = "cross-user",
        /// It runs only in user 0.
        SystemUserOnly = "system-user-only",
        /// It is single-user, without INTERACT_ACROSS_USERS.
        SingleUser = "single-user",
        /// It hears only its own package and system.
        NotExported = "not-exported",
        /// The sender lacks its permission.
        SenderPermission = "sender-permission",
        /// Its package lacks a permission that the broadcast requires.
        ReceiverPermission = "receiver-permission",
        /// Its package holds a permission that the broadcast excludes.
        ExcludedPermission = "excluded-permission",
        /// A needed permission is in its holder's `deny-ops`.
        AppOp = "app-op",
        /// A firewall rule blocks it.
        Firewall = "firewall",
        /// The background limit applies.
        Background = "background",
        /// The chain ended before its turn.
        Aborted = "aborted",
        /// A newer broadcast took its place.
        Replaced = "replaced",
        /// The receiver went away while the delivery waited.
        Gone = "gone",
    }
}

named_enum! {
    /// Why a delivery failed.
    pub enum Failure {
        /// The receiver trapped or panicked.
        Trap = "trap",
        /// It used up its fuel.
        Fuel = "fuel",
        /// Its time ran out.
        Deadline = "deadline",
        /// It died at the `memory` limit, or `total-memory` had no room for it.
        Memory = "memory",
        /// Its process could not start.
        Start = "start",
        /// Its process was ended while it ran or was async.
        Killed = "killed",
        /// Its process is in quarantine.
        BadProcess = "bad-process",
        /// Its process already had `mailbox` deliveries from this sender.
        Overflow = "overflow",
        /// The broadcast's timeout passed before it had ended.
        Expired = "expired",
    }
}

/// How a delivery ended. Every listed receiver ends in exactly one state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// The receiver was called, and finished.
    Delivered,
    /// The receiver was not called.
    Skipped(Skip),
    /// The receiver should have been called, and did not finish.
    Failed(Failure),
}

impl State {
    /// `delivered`, `skipped` or `failed`.
    pub fn as_str(self) -> &'static str {
        super::StateName::from(self).as_str()
    }

    /// The name of the skip or the failure.
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::Delivered => None,
            Self::Skipped(skip) => Some(skip.as_str()),
            Self::Failed(failure) => Some(failure.as_str()),
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.reason() {
            Some(reason) => f.pad(&format!("{} ({reason})", self.as_str())),
            None => f.pad(self.as_str()),
        }
    }
}
