//! The list of operations. The manual's architecture page explains how to add one.
//!
//! Unless a binding's method is written by hand, a row's comment becomes that method's documentation. Each item under
//! `# Errors` starts with a variant of [`Error`](super::Error), which the generator replaces with the exception's name.

use std::collections::BTreeMap;

use super::event::EventJson;
use super::params::{
    BackupParams, GrantParams, IgnoredParams, InstallParams, NoParams, PackageParams, PeekParams, PolicyParams,
    ReceiverParams, RegisterParams, SendParams, SubscriptionParams, UnregisterParams, UserParams,
};
use super::recording::{RecordParams, Recorded};
use super::results::{Dump, InstallSummary, Registered, Sent};
use super::table::operations;
use crate::analysis::Explanation;
use crate::intent::{IdentitySpec, Intent};
use crate::report::{PackageInfo, Report, Snapshot, Totals};
use crate::state::LoggedChange;

operations! {
    Request => Response;

    /// Sends a broadcast, and returns its report when the last delivery has ended.
    Send(Box<SendParams>) -> Sent = "send", Waiting;

    /// Returns which receivers would receive a broadcast, and why the others would not. Nothing is sent.
    Explain(Box<SendParams>) -> Explanation = "explain", InOrder;

    /// Returns the oldest sticky broadcast that matches a filter.
    Peek(Box<PeekParams>) -> Option<Intent> = "peek", InOrder;

    /// Removes a sticky broadcast. Does nothing if there is no such broadcast.
    RemoveSticky(Box<IdentitySpec>) -> () = "remove-sticky", InOrder;

    /// Registers a receiver, or adds a filter to one that this client has registered.
    Register(Box<RegisterParams>) -> Registered = "register", Immediate;

    /// Unregisters one of this client's receivers.
    Unregister(UnregisterParams) -> () = "unregister", Immediate;

    /// Installs or updates a package.
    Install(InstallParams) -> InstallSummary = "install", Background;

    /// Uninstalls a package, and deletes its data, sticky broadcasts and run-time grants.
    ///
    /// The package's name becomes available to another signer. A package that failed to load can be uninstalled too.
    ///
    /// # Errors
    ///
    /// - `Refused`: The package is not installed and has left no data behind (`unknown-package`).
    /// - `Unusable`: The state folder cannot be updated.
    Uninstall(PackageParams) -> () = "uninstall", Background;

    /// Terminates a package's processes, and empties its `/data` folder and its store for every user.
    ///
    /// # Errors
    ///
    /// - `Refused`: The package is not installed and has left no data behind (`unknown-package`).
    /// - `Unusable`: The state folder cannot be updated.
    ClearData(PackageParams) -> () = "clear-data", Background;

    /// Replaces the policy. If this fails, nothing has changed.
    SetPolicy(PolicyParams) -> () = "set-policy", Background;

    /// Terminates a package's processes.
    ///
    /// This does not count as a crash. Queued deliveries to the package's manifest receivers start new processes.
    ///
    /// # Errors
    ///
    /// - `Refused`: The package is not installed (`unknown-package`).
    Kill(PackageParams) -> () = "kill", InOrder;

    /// Terminates a package's processes, skips its queued deliveries, and marks it as stopped.
    ///
    /// A stopped package receives nothing until a broadcast names one of its receivers or has the flag
    /// `include-stopped`.
    ///
    /// # Errors
    ///
    /// - `Refused`: The package is not installed (`unknown-package`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    ForceStop(PackageParams) -> () = "force-stop", InOrder;

    /// Suspends a package, so that its deliveries are skipped until `unsuspend` is called.
    ///
    /// # Errors
    ///
    /// - `Refused`: The package is not installed (`unknown-package`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    Suspend(PackageParams) -> () = "suspend", InOrder;

    /// Lets a suspended package receive broadcasts again.
    ///
    /// # Errors
    ///
    /// - `Refused`: The package is not installed (`unknown-package`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    Unsuspend(PackageParams) -> () = "unsuspend", InOrder;

    /// Enables a receiver that is declared in a manifest.
    ///
    /// # Errors
    ///
    /// - `Refused`: No manifest declares the receiver (`unknown-receiver`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    Enable(ReceiverParams) -> () = "enable", InOrder;

    /// Disables a receiver that is declared in a manifest, so that its deliveries are skipped.
    ///
    /// # Errors
    ///
    /// - `Refused`: No manifest declares the receiver (`unknown-receiver`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    Disable(ReceiverParams) -> () = "disable", InOrder;

    /// Grants a package a dangerous permission that its manifest requests.
    ///
    /// # Errors
    ///
    /// - `InvalidParams`: The change would have no effect, because the package does not request the permission, the
    ///   permission is not a dangerous one, or the package is a system package.
    /// - `Refused`: The package is not installed (`unknown-package`).
    /// - `Refused`: The grant would break one of the policy's assertions (`assertion`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    Grant(GrantParams) -> () = "grant", InOrder;

    /// Revokes a dangerous permission from a package, even if the policy grants it.
    ///
    /// The revocation also applies to deliveries that are already queued.
    ///
    /// # Errors
    ///
    /// - `InvalidParams`: The change would have no effect, because the package does not request the permission, the
    ///   permission is not a dangerous one, or the package is a system package.
    /// - `Refused`: The package is not installed (`unknown-package`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    Revoke(GrantParams) -> () = "revoke", InOrder;

    /// Starts a user: a tenant with its own processes, data and sticky broadcasts. The user may be running already.
    ///
    /// # Errors
    ///
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    StartUser(UserParams) -> () = "start-user", InOrder;

    /// Stops a user: terminates its processes, skips its queued deliveries and removes its sticky broadcasts.
    ///
    /// The user's data is kept.
    ///
    /// # Errors
    ///
    /// - `Refused`: The user is 0, which cannot be stopped (`system-user`).
    /// - `Refused`: The change cannot be stored in the state folder (`not-remembered`).
    StopUser(UserParams) -> () = "stop-user", InOrder;

    /// Boots a host that was opened with booting deferred. Does nothing if the host has already booted.
    Boot(IgnoredParams) -> () = "boot", InOrder;

    /// Returns the installed packages.
    Packages(NoParams) -> Vec<PackageInfo> = "packages", InOrder;

    /// Returns a snapshot of the host's state: packages, processes, queues, recent reports and totals.
    Dump(IgnoredParams) -> Box<Dump> = "dump", InOrder;

    /// Returns the current state of the packages, processes, queues, registrations and sticky broadcasts.
    Snapshot(NoParams) -> Box<Snapshot> = "snapshot", InOrder;

    /// Returns the reports of the most recently ended broadcasts, oldest first.
    ///
    /// The host keeps up to 256 reports, and fewer if they would use more than 16 MiB in total.
    History(NoParams) -> Vec<Report> = "history", InOrder;

    /// Returns the counts of broadcasts and deliveries for each action.
    ///
    /// The host counts up to 4,096 different actions. Further actions, and actions longer than 256 bytes, are counted
    /// together under the key `(other)`.
    Totals(NoParams) -> BTreeMap<String, Totals> = "totals", InOrder;

    /// Returns the log of persisted changes, such as installs and grants, oldest first.
    ///
    /// The log keeps the latest 100,000 changes. The host records changes only if it has persistent settings
    /// (`remember`).
    ///
    /// # Errors
    ///
    /// - `Unusable`: The state folder cannot be read.
    Log(IgnoredParams) -> Vec<LoggedChange> = "log", InOrder;

    /// Copies a consistent snapshot of the state folder to a new folder, while the host keeps running.
    ///
    /// The copy appears only once it is complete. To use it, restore it with `wasmcast restore`.
    ///
    /// # Errors
    ///
    /// - `Unusable`: The path already exists, cannot be written, or is inside the state folder or a folder that the
    ///   policy grants to a plugin.
    /// - `Unusable`: The host was opened without a state folder.
    Backup(BackupParams) -> () = "backup", Background;

    /// Waits until no broadcast is in progress and no plugin call is running or queued. Timers may still be pending.
    Idle(IgnoredParams) -> () = "idle", Waiting;

    /// Starts collecting events, and returns the number of the new subscription.
    Subscribe(NoParams) -> u64 = "subscribe", Immediate;

    /// Waits for a subscription's next event. Returns `None` once the subscription has ended.
    NextEvent(SubscriptionParams) -> Option<EventJson> = "next-event", Waiting;

    /// Ends a subscription.
    Unsubscribe(SubscriptionParams) -> () = "unsubscribe", Immediate;

    /// Performs one step of `wasmcast record`. The command must have the same version as the host.
    Record(RecordParams) -> Recorded = "record", InOrder;

    /// Asks the application that runs the server to shut down.
    Shutdown(IgnoredParams) -> () = "shutdown", Immediate;
}
