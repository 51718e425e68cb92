//! The list of operations. docs/architecture.md has the recipe for adding one.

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
use crate::report::PackageInfo;
use crate::state::LoggedChange;

operations! {
    Request => Response;

    /// Sends a broadcast, and returns when its last delivery has ended.
    Send(Box<SendParams>) -> Sent = "send", Waiting;
    /// Says who would get a broadcast, and why the others would not. Nothing is sent.
    Explain(Box<SendParams>) -> Explanation = "explain", InOrder;
    /// Returns the oldest sticky broadcast that matches.
    Peek(Box<PeekParams>) -> Option<Intent> = "peek", InOrder;
    /// Removes a sticky broadcast. It is no error if there is none.
    RemoveSticky(Box<IdentitySpec>) -> () = "remove-sticky", InOrder;
    /// Registers a receiver, or adds a filter to one that this client has registered.
    Register(Box<RegisterParams>) -> Registered = "register", Immediate;
    /// Ends one of this client's registrations.
    Unregister(UnregisterParams) -> () = "unregister", Immediate;

    /// Installs or updates a package.
    Install(InstallParams) -> InstallSummary = "install", Background;
    /// Removes a package with its data.
    Uninstall(PackageParams) -> () = "uninstall", Background;
    /// Empties a package's `/data` and its store.
    ClearData(PackageParams) -> () = "clear-data", Background;
    /// Replaces the policy. If that fails, nothing has changed.
    SetPolicy(PolicyParams) -> () = "set-policy", Background;
    /// Ends a package's processes.
    Kill(PackageParams) -> () = "kill", InOrder;
    /// Ends a package's processes, and stops the package until an intent names it.
    ForceStop(PackageParams) -> () = "force-stop", InOrder;
    /// Skips a package's deliveries until it is unsuspended.
    Suspend(PackageParams) -> () = "suspend", InOrder;
    /// Ends a package's suspension.
    Unsuspend(PackageParams) -> () = "unsuspend", InOrder;
    /// Enables the manifest receiver `package/Name`.
    Enable(ReceiverParams) -> () = "enable", InOrder;
    /// Disables the manifest receiver `package/Name`.
    Disable(ReceiverParams) -> () = "disable", InOrder;
    /// Grants a dangerous permission that the package asks for.
    Grant(GrantParams) -> () = "grant", InOrder;
    /// Revokes a dangerous permission, even if the policy grants it.
    Revoke(GrantParams) -> () = "revoke", InOrder;
    /// Starts a user: a tenant with its own processes, data and sticky broadcasts.
    StartUser(UserParams) -> () = "start-user", InOrder;
    /// Ends a user's processes and removes its sticky broadcasts. Its data stays.
    StopUser(UserParams) -> () = "stop-user", InOrder;
    /// Boots a host whose boot was deferred.
    Boot(IgnoredParams) -> () = "boot", InOrder;

    /// Lists the installed packages.
    Packages(NoParams) -> Vec<PackageInfo> = "packages", InOrder;
    /// Returns the host's whole state: packages, processes, queues, recent reports and totals.
    Dump(IgnoredParams) -> Box<Dump> = "dump", InOrder;
    /// Lists the changes that the state folder remembers, oldest first.
    Log(IgnoredParams) -> Vec<LoggedChange> = "log", InOrder;
    /// Copies the state folder, as it is at one moment, to a new folder. The host keeps running meanwhile.
    Backup(BackupParams) -> () = "backup", Background;
    /// Waits until no broadcast is under way.
    Idle(IgnoredParams) -> () = "idle", Waiting;
    /// Starts collecting events, and returns the number of the subscription.
    Subscribe(NoParams) -> u64 = "subscribe", Immediate;
    /// Waits for a subscription's next event. There is none once the subscription has ended.
    NextEvent(SubscriptionParams) -> Option<EventJson> = "next-event", Waiting;
    /// Ends a subscription.
    Unsubscribe(SubscriptionParams) -> () = "unsubscribe", Immediate;

    /// Serves `wasmcast record`, and only a command of the host's own version.
    Record(RecordParams) -> Recorded = "record", InOrder;
    /// Asks the application that runs the server to shut down.
    Shutdown(IgnoredParams) -> () = "shutdown", Immediate;
}
