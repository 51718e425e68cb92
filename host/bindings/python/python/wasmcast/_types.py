# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""The types of a host's arguments and results."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import timedelta
from typing import Any, Literal, TypedDict

from ._values import Extras, Record, Users


class InitialResult(TypedDict, total=False):
    """The result that an ordered broadcast passes from receiver to receiver."""
    code: int
    """The result code, whose meaning the sender and the receivers agree on. The default is 0."""
    data: str
    """The result data: an optional string."""
    extras: Extras
    """The result's extras: named values, which are empty by default."""


class _SendOptions(TypedDict, total=False):
    categories: Sequence[str]
    """The intent's categories. A filter matches only if it lists all of them."""
    component: str
    """Sends only to this manifest receiver, given as `package/Name`, and ignores its filters."""
    data: str
    """The URI of the thing that the event is about."""
    exclude_packages: Sequence[str]
    """Skips these packages."""
    exclude_permissions: Sequence[str]
    """Skips packages that hold any of these permissions, except for system packages."""
    fail_closed: bool
    """Makes the broadcast ordered, and aborts it if a receiver fails or is gone. Defaults to `False`."""
    flags: Sequence[str]
    """Flags that change how the broadcast is delivered, such as `foreground`, `no-abort`, `replace-pending` or
    `include-stopped`. There are none by default.
    """
    follow: bool
    """Whether to also wait for the broadcasts that this broadcast causes, and to include their deliveries in the
    report. Only `send` uses this option. Defaults to `False`.
    """
    sender: str
    """Sends on behalf of `package` or `package@user`. By default the sender is the host."""
    initial: InitialResult
    """The result that the first receiver sees."""
    ordered: bool
    """Delivers to one receiver at a time, by priority. Each receiver can edit the result or abort the broadcast.
    Defaults to `False`.
    """
    package: str
    """Restricts the broadcast to the receivers of this package."""
    require: Sequence[str]
    """The permissions that a package must hold to receive the broadcast."""
    sticky: bool
    """Also keeps the broadcast, and replays it to receivers that register later. Defaults to `False`."""
    traceparent: str
    """The W3C trace context, as the value of a `traceparent` header. It follows the broadcasts that this one causes,
    crosses the bridge, and is added to plugins' HTTP requests.
    """
    tracestate: str
    """The value of the `tracestate` header that belongs to `traceparent`. Up to 512 characters are passed on."""
    type: str
    """The MIME type of the data."""
    user: Users
    """The user to send to, or `all`. The default is the sender's own user."""


class SendOptions(_SendOptions, total=False):
    """The options for sending a broadcast. All are optional: by default, the host sends an unordered broadcast to every
    matching receiver of user 0.
    """
    timeout: float
    """A time limit for the whole broadcast. Every delivery that has not ended by then fails as `expired`. In seconds.
    """


class SendOptionsKeywords(_SendOptions, total=False):
    """The options for sending a broadcast. All are optional: by default, the host sends an unordered broadcast to every
    matching receiver of user 0.
    """
    timeout: float | timedelta
    """A time limit for the whole broadcast. Every delivery that has not ended by then fails as `expired`. In seconds.
    """


class LogLine(TypedDict):
    """One line that a plugin logged or printed."""
    level: Literal["error", "warn", "info", "debug", "trace"]
    """The line's severity."""
    text: str
    """The text of the line."""


@dataclass
class Result(Record):
    """The final result of a broadcast. Receivers can change the result only in an ordered broadcast."""
    code: int = 0
    """The result code, whose meaning the sender and the receivers agree on. The default is 0."""
    data: str | None = None
    """The result data: an optional string."""
    extras: dict[str, Any] = field(default_factory=dict)
    """The result's extras: named values, which are empty by default."""
    aborted: bool = False
    """Whether a receiver vetoed the broadcast, or the broadcast was fail-closed and a receiver failed or was gone."""
    cancelled: bool = False
    """Whether a later broadcast replaced this one before it started."""


class Crash(TypedDict):
    """A crash in a timer or a result callback. Such a crash does not fail any delivery."""
    process: str
    """The name of the process that crashed."""
    callback: Literal["timer", "result"]
    """The kind of callback that crashed."""
    reason: str
    """The reason for the crash, such as `trap` or `fuel`."""
    message: str
    """The details of the crash, such as the panic message, with control characters escaped."""


class Why(TypedDict):
    """An explanation of one of the host's decisions: the cause, the place in a manifest or the policy that is
    responsible, and the fix.
    """
    text: str
    """The cause of the decision."""
    at: str | None
    """The `file:line` in the manifest or policy that is responsible, if any."""
    fix: str | None
    """The change that would lead to a different decision, if any."""


@dataclass
class Planned(Record):
    """A receiver that matches the broadcast. A delivery check may still skip it."""
    receiver: str
    """The receiver, as `package/Name`, followed by `@user` if the user is not 0."""
    reason: str | None
    """The reason why the receiver would be skipped, or `None` if it would be called."""
    why: Why | None
    """The explanation of the skip, or `None` if the receiver would be called."""
    _: KW_ONLY
    action: str
    """The intent's action."""
    state: Literal["would-deliver", "skipped"]
    """Whether the receiver would be called or skipped."""
    priority: int
    """The receiver's effective priority."""
    cold: bool
    """Whether a process would have to be started for the delivery."""
    fuel: int
    """Always 0, because nothing runs."""
    notes: list[str]
    """Other facts about the delivery, such as a limited priority or a process in quarantine."""


@dataclass
class Unlisted(Record):
    """A receiver that does not match the broadcast."""
    receiver: str
    """The receiver, as `package/Name`."""
    reason: str
    """The reason for the miss, such as `action`, `package` or `user`."""
    why: Why
    """Why the receiver does not match, and how to make it match."""
    _: KW_ONLY
    near_miss: bool
    """Whether the receiver nearly matched, so that the miss is probably a mistake."""


@dataclass
class Explanation(Record):
    """Which receivers would receive a broadcast, in what order, and why the others would not."""
    rejected: str | None
    """The reason why the send itself would be refused."""
    why: Why | None
    """The explanation of a problem with the whole broadcast, such as a refusal, or `None` if there is no such problem.
    """
    deliveries: list[Planned]
    """The receivers that match, in delivery order. Those without a `reason` would receive the broadcast."""
    missed: list[Unlisted]
    """The receivers that do not match, near misses first."""
    _: KW_ONLY
    action: str = ""
    """The intent's action."""
    sender: str = ""
    """The sending package, or `host`."""
    ordered: bool = False
    """Whether the broadcast would be delivered to one receiver at a time."""


class Filter(TypedDict, total=False):
    """Selects the intents that a receiver receives."""
    actions: Sequence[str]
    """The actions that the filter accepts. There are no wildcards."""
    authorities: Sequence[Mapping[str, str | int]]
    """The accepted hosts and ports of the data URI. They are tested only if the filter has `schemes`."""
    categories: Sequence[str]
    """The categories that an intent may have. An intent with any other category does not match."""
    extras: Extras
    """Tests on the intent's extras, all of which must pass. Each key is a path, such as `repository.private`. Each
    value is the value that the extra must equal, or a list of accepted values.
    """
    paths: Sequence[Mapping[str, str]]
    """Patterns for the path of the data URI. They are tested only if the filter has `authorities`."""
    priority: int
    """The receiver's priority. Receivers with a higher priority are called first. The default is 0."""
    schemes: Sequence[str]
    """The accepted schemes of the intent's data URI, such as `https`."""
    ssps: Sequence[Mapping[str, str]]
    """Patterns for the scheme-specific part of the data URI: everything after the scheme, up to any `#`."""
    types: Sequence[str]
    """The accepted MIME types, such as `text/plain` or `image/*`."""


@dataclass
class Intent(Record):
    """A description of an event: an action that names it, and optionally a payload (the extras), a data URI, a MIME
    type and categories.
    """
    action: str
    """The name of the event, such as `org.example.MAIL_RECEIVED`."""
    extras: dict[str, Any]
    """The intent's payload, as named values."""
    data: str | None
    """The URI of the thing that the event is about, if any."""
    type: str | None
    """The MIME type of the data, if any."""
    categories: list[str]
    """The intent's categories."""
    package: str | None
    """The package that the intent is restricted to, if any."""
    component: str | None
    """The manifest receiver that the intent is addressed to, as `package/Name`, if any."""
    flags: list[str]
    """The intent's flags, such as `foreground` or `no-abort`."""


class Identity(TypedDict, total=False):
    """The fields that identify a sticky broadcast. Extras and flags are not part of its identity."""
    categories: Sequence[str]
    """The categories that the sticky broadcast was sent with, if any."""
    component: str
    """The `component` that the sticky broadcast was sent with, if any."""
    data: str
    """The data URI that the sticky broadcast was sent with, if any."""
    sender: str
    """Acts on behalf of `package` or `package@user`. By default the host acts."""
    package: str
    """The `package` that the sticky broadcast was sent with, if any."""
    type: str
    """The MIME type that the sticky broadcast was sent with, if any."""
    user: Users
    """The user that the sticky broadcast was sent to, or `all`. The default is the sender's own user."""


@dataclass
class Registered(Record):
    """A receiver that has been registered."""
    name: str
    """The receiver's name."""
    receiver: str
    """The receiver as reports show it: `host/NAME`."""
    sticky: Intent | None
    """The first matching sticky broadcast, or `None`. Every matching one is also replayed to the receiver."""


@dataclass
class InstallSummary(Record):
    """A summary of the package that was installed or updated."""
    package: str
    """The name of the package."""
    version: str | None
    """The version in the package's manifest, or `None` if the manifest has no version."""
    signer: str | None
    """The policy's name for the key that signed the package, or else the key's fingerprint. `None` if the package is
    not signed.
    """
    updated: bool
    """Whether the package replaced an installed version."""
    asks: list[str]
    """Descriptions of what the package requests, such as permissions, for display to a person. After an update, the
    list has only the new requests.
    """


@dataclass
class Package(Record):
    """An installed package."""
    name: str
    """The package's name."""
    version: str | None
    """The version in the package's manifest."""
    signer: str | None
    """The name that the policy gives to the key that signed the package, or else the key's fingerprint."""
    system: bool
    """Whether the policy marks the package as a system package."""
    stopped: bool
    """Whether the package is stopped."""
    suspended: bool
    """Whether the package is suspended."""
    receivers: list[str]
    """The names of the receivers that the manifest declares."""
    disabled: list[str]
    """The names of the manifest receivers that are disabled."""
    permissions: list[str]
    """The permissions that the package requests and also holds."""
    _: KW_ONLY
    key: str | None = None
    """The public key that signed the package, in the format of an SSH `.pub` file."""


@dataclass
class ProcessInfo(Record):
    """A process, which is an instance of a plugin, and its queue of calls (its mailbox)."""
    name: str
    """The name of the process: `package`, followed by `:name` for a named process and `@user` for a user other than 0.
    A receiver that the application registered appears as `host/Name`.
    """
    running: bool
    """Whether the process has a running instance."""
    busy: bool
    """Whether the process is running a call."""
    waiting: bool
    """Whether the process is waiting for free memory or a free process slot, either to start a call or to grow its
    memory during one.
    """
    quarantined: bool
    """Whether the process is in quarantine."""
    queued: dict[str, int]
    """The number of queued calls in each non-empty lane."""
    async_deliveries: int
    """The number of async deliveries: those whose call has returned, but which the receiver has not finished yet."""
    timers: int
    """The number of pending timers."""
    memory: int
    """The size of the process's WebAssembly memories and tables, in bytes."""


@dataclass
class RegistrationInfo(Record):
    """A receiver that was registered at run time."""
    receiver: str
    """The receiver, as `package/Name`."""
    user: Users
    """The user whose broadcasts the receiver receives, or all users."""
    exported: bool
    """Whether other packages can send broadcasts to the receiver."""
    permission: str | None
    """The permission that senders must hold, if any."""
    filters: list[Filter]
    """The receiver's filters."""


@dataclass
class StickyInfo(Record):
    """A sticky broadcast, which the host keeps for receivers that register later."""
    intent: Intent
    """The intent that was sent."""
    sender: str
    """The sender, which owns the sticky broadcast."""
    user: Users
    """The user that the broadcast is for."""


@dataclass
class UnloadedPackage(Record):
    """A package that failed to load, on a host that was started with the keep-going option."""
    name: str
    """The package's name, or the path of its manifest if the name is unknown or already in use. `uninstall` accepts
    either.
    """
    file: str | None
    """The path of the package's manifest."""
    error: str
    """The cause of the failure, and the fix. Control characters are already escaped."""
    listed: bool
    """Whether the package's receivers are known, because only its component is unusable. If true, deliveries to them
    fail as `start`. If false, every fail-closed broadcast is aborted.
    """


@dataclass
class Totals(Record):
    """The counts of all broadcasts with one action, and of their deliveries."""
    sent: int
    """The number of broadcasts that have ended. Replays of sticky broadcasts are not counted here, but their deliveries
    are counted in the other fields.
    """
    unreceived: int
    """The number of broadcasts that ended without a successful delivery."""
    rejected: int
    """The number of broadcasts that the host rejected."""
    delivered: int
    """The number of deliveries that succeeded."""
    skipped: int
    """The number of deliveries that were skipped."""
    failed: int
    """The number of deliveries that failed."""


@dataclass
class BridgeStatus(Record):
    """The state of the bridge, which connects the host to other machines."""
    node: str
    """This host's node name."""
    group: str | None
    """The group that this node belongs to, if any."""
    connected: bool
    """Whether the bridge is connected to the NATS server."""
    server: str | None
    """The `host:port` of the NATS server, while the bridge is connected."""
    lag: int | None
    """The number of stored messages that this node has not acknowledged yet."""
    problem: str | None
    """The error that is preventing the bridge from working, if any."""


@dataclass
class Dump(Record):
    """A snapshot of the host's state."""
    booted: bool
    """Whether the host has booted."""
    users: list[int]
    """The running users."""
    packages: list[Package]
    """The installed packages, sorted by name."""
    processes: list[ProcessInfo]
    """The processes that are running, have queued deliveries or are in quarantine, sorted by name."""
    registrations: list[RegistrationInfo]
    """The receivers that were registered at run time, oldest first."""
    stickies: list[StickyInfo]
    """The sticky broadcasts, oldest first."""
    unfinished: int
    """The number of broadcasts that are in progress."""
    serial_queue: dict[str, int]
    """The number of entries in each non-empty lane of the serial queue."""
    unloaded: list[UnloadedPackage]
    """The packages that failed to load, if the host was started with the keep-going option."""
    remembers: bool
    """Whether the host persists installs, grants and package states in its state folder."""
    state_problems: list[str]
    """Problems with the state folder: damage, changes that could not be stored, or erased data that is still on disk.
    """
    history: list[dict[str, Any]]
    """The reports of the last 256 finished broadcasts, oldest first. There are fewer if they hold over 16 MiB. Each is
    a dict, as `Report.to_dict` returns it.
    """
    totals: dict[str, Totals]
    """The counts of broadcasts and deliveries, by action."""
    bridge: BridgeStatus | None
    """The status of the connection to other machines, or `None` if the policy has no `[bridge]`."""


@dataclass
class Snapshot(Record):
    """The state of a host at one moment."""
    booted: bool
    """Whether the host has booted."""
    users: list[int]
    """The running users."""
    packages: list[Package]
    """The installed packages, sorted by name."""
    processes: list[ProcessInfo]
    """The processes that are running, have queued deliveries or are in quarantine, sorted by name."""
    registrations: list[RegistrationInfo]
    """The receivers that were registered at run time, oldest first."""
    stickies: list[StickyInfo]
    """The sticky broadcasts, oldest first."""
    unfinished: int
    """The number of broadcasts that are in progress."""
    serial_queue: dict[str, int]
    """The number of entries in each non-empty lane of the serial queue."""
    unloaded: list[UnloadedPackage]
    """The packages that failed to load, if the host was started with the keep-going option."""


@dataclass
class LoggedChange(Record):
    """A line of the log of changes."""
    at: str
    """The time in UTC, in the format of RFC 3339."""
    by: str
    """Who made the change: a user id, `the application` or `a watched file`."""
    change: str
    """A word such as `install` or `revoke`."""
    package: str
    """The package that was changed. It is empty for a change to a user."""
    detail: str
    """The version, permission, receiver or user that the change applies to."""


@dataclass
class Event(Record):
    """Something that happened in the host. Its `kind` decides which other fields it has. Later releases may add kinds.
    """
    kind: Literal["rejected", "delivery-ended", "broadcast-ended", "process-started", "process-ended", "quarantined", "log", "firewall", "reload", "lagged"]
    """The kind of event:

    - `rejected`: The host refused a send.
    - `delivery-ended`: A delivery finished, failed or was skipped.
    - `broadcast-ended`: The last delivery of a broadcast ended.
    - `process-started`: A plugin's process is starting.
    - `process-ended`: A plugin's process crashed or was terminated.
    - `quarantined`: A process crashed too often, and will not be started for a while.
    - `log`: A plugin logged a line outside any delivery, such as in a timer.
    - `firewall`: A firewall rule matched a delivery.
    - `reload`: A watched file changed.
    - `lagged`: The subscriber fell too far behind, so events were dropped.
    """
    action: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `rejected`, `firewall`: The broadcast's action, truncated to 256 bytes.
    - `delivery-ended`, `broadcast-ended`: The broadcast's action.
    """
    broadcast: int | None = None
    """Set only for these kinds, and otherwise `None`:

    - `delivery-ended`, `broadcast-ended`: The `id` of the broadcast's report.
    """
    sender: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `rejected`, `broadcast-ended`, `firewall`: The name of the sending package, or `host`.
    """
    receiver: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `delivery-ended`, `firewall`: The receiver, as `package/Name`.
    """
    process: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `process-started`, `process-ended`, `quarantined`, `log`: The name of the process: `package`, followed by `:name`
      and `@user` if the process has them.
    """
    state: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `delivery-ended`: How the delivery ended: `delivered`, `skipped` or `failed`.
    """
    reason: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `rejected`: Why the send was refused, such as `protected`.
    - `delivery-ended`: Why the delivery was skipped or failed, such as `aborted` or `deadline`. `None` if it was
      delivered.
    - `process-ended`: Why the process ended: `killed`, `idle`, `evicted`, or the reason for a crash, such as `trap`.
    - `firewall`: `block` if the rule blocked the delivery, or `log` if the rule only logs.
    """
    message: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `delivery-ended`, `process-ended`: Details of a failure, such as the panic message, or `None`.
    - `log`: The logged text.
    - `reload`: Why the file was not reloaded, or `None` if the reload succeeded.
    """
    level: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `log`: The log level: `error`, `warn`, `info`, `debug` or `trace`.
    """
    rule: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `firewall`: The name of the firewall rule.
    """
    file: str | None = None
    """Set only for these kinds, and otherwise `None`:

    - `reload`: The path of the package's file or of the policy.
    """
    lost: int | None = None
    """Set only for these kinds, and otherwise `None`:

    - `lagged`: The number of dropped events.
    """


@dataclass
class ScenarioOutcome(Record):
    """The outcome of one test in a scenario."""
    name: str
    """The name of the test."""
    file: str
    """The path of the scenario file that contains the test."""
    failure: str | None
    """The full explanation of the failure, or `None` if the test passed."""


@dataclass
class Delivery(Intent):
    """A broadcast that is being delivered to a registered function. It has the fields of the intent, and the result so
    far.

    Example:
        >>> import wasmcast
        >>> def check(delivery: wasmcast.Delivery) -> None:
        ...     if delivery.extras["size"] > 1000:
        ...         delivery.result.data = "too large"
        ...         delivery.abort()
        >>> with wasmcast.Host() as host, host.register("org.example.UPLOAD", check):
        ...     result = host.send("org.example.UPLOAD", {"size": 5000}, ordered=True).result
        >>> result.aborted, result.data
        (True, 'too large')
    """
    id: str
    """A unique string that identifies the broadcast, and is the same for all of its receivers. It is not the numeric
    `id` of the report.
    """
    sender: str
    """The name of the sending package, or `host`."""
    user: Users
    """The user that the broadcast was sent to, or `"all"`."""
    ordered: bool
    """Whether the broadcast is ordered. Changing the result and aborting only have an effect if it is."""
    replay: bool
    """Whether this is an earlier sticky broadcast that is being replayed to a new registration."""
    result: Result
    """The result as the previous receiver left it. In an ordered broadcast, changes to it are passed to the next
    receiver, and finally to the sender.
    """
    _: KW_ONLY
    traceparent: str | None = None
    """The delivery's W3C trace context, as the value of a `traceparent` header. This is set only if the broadcast is
    part of a trace.
    """
    tracestate: str | None = None
    """The value of the `tracestate` header that belongs to `traceparent`, if there is one."""

    def abort(self) -> None:
        """Vetoes an ordered broadcast, so that the remaining receivers are skipped once this function returns.

        This has no effect on an unordered broadcast, or on one with the flag `no-abort`.
        """
        self.result.aborted = True


class Edit(TypedDict, total=False):
    """A client's answer to a delivery. Omitted parts of the result stay unchanged."""
    abort: bool
    """Whether to veto the broadcast. Defaults to `False`."""
    code: int
    """The new result code."""
    data: str | None
    """The new result data. `None` clears the data."""
    extras: Extras
    """The new result extras, which replace all previous extras."""
