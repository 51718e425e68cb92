# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""The values that a host takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypedDict

from ._values import Extras, Users


class InitialResult(TypedDict, total=False):
    """The result that an ordered broadcast passes from receiver to receiver."""
    code: int
    data: str
    extras: Extras


class SendOptions(TypedDict, total=False):
    """The options of a broadcast."""
    categories: Sequence[str]
    # Only this manifest receiver: `package/Name`.
    component: str
    # A URI.
    data: str
    exclude_packages: Sequence[str]
    exclude_permissions: Sequence[str]
    # The broadcast is ordered, and a receiver that fails or is gone aborts it.
    fail_closed: bool
    flags: Sequence[str]
    # Also wait for everything that the broadcast causes, and report it.
    follow: bool
    # Send on behalf of `package` or `package@user`, and not as the host.
    sender: str
    # The result that the first receiver sees.
    initial: InitialResult
    ordered: bool
    # Only this package's receivers.
    package: str
    # Permissions that a receiver's package must hold.
    require: Sequence[str]
    sticky: bool
    # For the whole broadcast. Each delivery that has not ended by then fails as `expired`. In seconds.
    timeout: float
    type: str
    user: Users


class LogLine(TypedDict):
    """One line of a guest's output."""
    level: Literal["error", "warn", "info", "debug", "trace"]
    text: str


@dataclass
class Result:
    """The result of a broadcast. Receivers change it only in an ordered broadcast."""
    code: int = 0
    data: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)
    # Whether a receiver vetoed the broadcast, or a fail-closed chain broke.
    aborted: bool = False
    # Whether a later broadcast replaced this one before it started.
    cancelled: bool = False


class Crash(TypedDict):
    """A crash in a timer or a result callback, which fails no delivery."""
    process: str
    callback: Literal["timer", "result"]
    reason: str
    # The panic message or the like, with control characters escaped.
    message: str


class Why(TypedDict):
    """A decision in words: what decided, where that is written, and what would change it."""
    text: str
    # The `file:line` of the manifest or policy that decided, if one did.
    at: str | None
    fix: str | None


@dataclass
class Planned:
    """A receiver that matches."""
    receiver: str
    reason: str | None
    why: Why | None
    _: KW_ONLY
    action: str
    state: Literal["would-deliver", "skipped"]
    priority: int
    cold: bool
    fuel: int
    notes: list[str]


@dataclass
class Unlisted:
    """A receiver that does not match."""
    receiver: str
    reason: str
    why: Why
    _: KW_ONLY
    # Whether the receiver nearly matched, so that the miss is probably a mistake.
    near_miss: bool


@dataclass
class Explanation:
    """Who would get a broadcast, in what order, and why the others would not."""
    # The reason for which the send itself would be refused.
    rejected: str | None
    why: Why | None
    # The receivers that match, in order. Those without a `reason` would get the broadcast.
    deliveries: list[Planned]
    # The receivers that do not match, near misses first.
    missed: list[Unlisted]
    _: KW_ONLY
    action: str = ""
    sender: str = ""
    ordered: bool = False


class Filter(TypedDict, total=False):
    """Which intents a receiver wants. The answers are Android's, quirks included."""
    actions: Sequence[str]
    # Tested only if there are schemes.
    authorities: Sequence[Mapping[str, str | int]]
    categories: Sequence[str]
    # For each path through the extras, such as `repository.private`, a value or a list of them. All must hold.
    extras: Extras
    # Tested only if there are authorities.
    paths: Sequence[Mapping[str, str]]
    # Higher goes first.
    priority: int
    schemes: Sequence[str]
    # Patterns for the scheme-specific part.
    ssps: Sequence[Mapping[str, str]]
    # MIME types, such as `text/plain` or `image/*`.
    types: Sequence[str]


@dataclass
class Intent:
    """What happened: an action, with data and extras."""
    action: str
    extras: dict[str, Any]
    data: str | None
    type: str | None
    categories: list[str]
    package: str | None
    component: str | None
    flags: list[str]


class Identity(TypedDict, total=False):
    """The identity of a sticky broadcast: the parts that tell it from another."""
    categories: Sequence[str]
    component: str
    data: str
    sender: str
    package: str
    type: str
    user: Users


@dataclass
class Registered:
    """A receiver that has been registered."""
    name: str
    # `host/NAME`, as reports show it.
    receiver: str
    # The first sticky broadcast that matched. All that match are also replayed to the receiver.
    sticky: Intent | None


@dataclass
class InstallSummary:
    """What an install or an update did."""
    package: str
    version: str | None
    # The policy's name for the key that signed the package, or else the key's fingerprint.
    signer: str | None
    # Whether it replaced an installed version.
    updated: bool
    # What the package asks for, in words. After an update, this lists only what is new.
    asks: list[str]


@dataclass
class Package:
    """An installed package."""
    # The package's name.
    name: str
    # The version that its manifest states.
    version: str | None
    # The policy's name for the key that signed the package, or else the key's fingerprint.
    signer: str | None
    # Whether the policy marks the package as `system`.
    system: bool
    # Whether the package is stopped.
    stopped: bool
    # Whether the package is suspended.
    suspended: bool
    # The names of its manifest receivers.
    receivers: list[str]
    # The names of its manifest receivers that are disabled.
    disabled: list[str]
    # The permissions that the package both asks for and holds.
    permissions: list[str]
    _: KW_ONLY
    # The public key that signed the package, as a `.pub` file has it.
    key: str | None = None


@dataclass
class ProcessInfo:
    """A process and its mailbox."""
    # `package`, then `:name` and `@user` if the process has them; or `host/Name`.
    name: str
    # Whether the process has a running instance.
    running: bool
    # Whether the process is in a call.
    busy: bool
    # Whether the process waits for room, to begin a call or to grow in one.
    waiting: bool
    # Whether the process is in quarantine.
    quarantined: bool
    # The number of waiting calls in each lane that is not empty.
    queued: dict[str, int]
    # The number of deliveries that have gone async.
    async_deliveries: int
    # The number of pending timers.
    timers: int
    # The size of its memories and tables, in bytes.
    memory: int


@dataclass
class RegistrationInfo:
    """A receiver that was registered at run time."""
    # `package/Name`.
    receiver: str
    # The user that the receiver listens to.
    user: Users
    # Whether other packages may reach the receiver.
    exported: bool
    # A permission that senders must hold.
    permission: str | None
    # The receiver's filters.
    filters: list[Filter]


@dataclass
class StickyInfo:
    """A sticky broadcast."""
    # The intent that was sent.
    intent: Intent
    # The sender, which owns the sticky broadcast.
    sender: str
    # The user that the broadcast is for.
    user: Users


@dataclass
class UnloadedPackage:
    """A package that did not load, on a host that keeps going."""
    # The package's name, or its manifest's file if the name is unknown or taken. `uninstall` accepts either.
    name: str
    # The file of the package's manifest.
    file: str | None
    # What is wrong, and the fix. Control characters are already escaped.
    error: str
    # True if only the component is unusable, so that the package's deliveries fail as `start`.
    listed: bool


@dataclass
class Totals:
    """What became of all broadcasts with one action."""
    # Broadcasts that have ended. Replays count only for their deliveries.
    sent: int
    # Broadcasts that ended without any finished delivery.
    unreceived: int
    # Sends that were rejected.
    rejected: int
    # Deliveries that finished.
    delivered: int
    # Deliveries that were skipped.
    skipped: int
    # Deliveries that failed.
    failed: int


@dataclass
class BridgeStatus:
    """The state of the connection to other machines."""
    node: str
    group: str | None
    connected: bool
    # The `host:port` of the NATS server, while the bridge is connected.
    server: str | None
    # The stored messages that this node has yet to acknowledge.
    lag: int | None
    # What keeps the bridge from working, if anything does.
    problem: str | None


@dataclass
class Dump:
    """The host's whole state at one moment."""
    # Whether the host has booted.
    booted: bool
    # The running users.
    users: list[int]
    # Installed packages, by name.
    packages: list[Package]
    # Processes that run, have deliveries queued or are in quarantine, by name.
    processes: list[ProcessInfo]
    # Registered receivers, oldest first.
    registrations: list[RegistrationInfo]
    # Sticky broadcasts, oldest first.
    stickies: list[StickyInfo]
    # The number of broadcasts that are under way.
    unfinished: int
    # The number of entries in each lane of the serial queue that is not empty.
    serial_queue: dict[str, int]
    # Packages that did not load, on a host that keeps going.
    unloaded: list[UnloadedPackage]
    # Whether the state folder keeps installs, grants and package states.
    remembers: bool
    # What is wrong with the state folder: damage, changes that are not stored, or erased data that is not deleted.
    state_problems: list[str]
    # The reports of the latest 256 broadcasts to have ended, oldest first.
    history: list[dict[str, Any]]
    # The totals for each action.
    totals: dict[str, Totals]
    # The connection to other machines, if the policy has a `[bridge]`.
    bridge: BridgeStatus | None


@dataclass
class LoggedChange:
    """A line of the log of changes."""
    # The time in UTC, in the format of RFC 3339.
    at: str
    # Who made the change: a user id, `the application` or `a watched file`.
    by: str
    # A word such as `install` or `revoke`.
    change: str
    package: str
    # The version, permission, receiver or user that the change applies to.
    detail: str


@dataclass
class Event:
    """Something that happened in the host. Its `kind` decides which other fields it has."""
    kind: Literal["rejected", "delivery-ended", "broadcast-ended", "process-started", "process-ended", "quarantined", "log", "firewall", "reload", "lagged"]
    action: str | None = None
    broadcast: int | None = None
    sender: str | None = None
    receiver: str | None = None
    process: str | None = None
    state: str | None = None
    reason: str | None = None
    message: str | None = None
    level: str | None = None
    rule: str | None = None
    file: str | None = None
    lost: int | None = None


@dataclass
class ScenarioOutcome:
    """The outcome of one test in a scenario."""
    name: str
    file: str
    # The whole explanation, unless the test passed.
    failure: str | None


@dataclass
class Delivery(Intent):
    """One delivery to a registered receiver."""
    # The broadcast's id, which is the same for all of its receivers.
    id: str
    sender: str
    user: Users
    ordered: bool
    # Whether this is a sticky broadcast that is replayed to a new registration.
    replay: bool
    # The result so far.
    result: Result

    def abort(self) -> None:
        """Vetoes an ordered broadcast."""
        self.result.aborted = True


class Edit(TypedDict, total=False):
    """A client's answer to a delivery. The parts that it leaves out stay as they are."""
    abort: bool
    code: int
    data: str | None
    extras: Extras
