"""The plain values that a host takes and gives."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypedDict, TypeVar

Value = str | int | float | bool | bytes | None | Sequence["Value"] | Mapping[str, "Value"]
Extras = Mapping[str, Any]
Path = str | os.PathLike[str]
Users = int | Literal["all"]
Record = TypeVar("Record")


class InitialResult(TypedDict, total=False):
    code: int
    data: str
    extras: Extras


class Identity(TypedDict, total=False):
    """With the action, what tells one sticky from another."""

    data: str
    type: str
    categories: Sequence[str]
    package: str
    component: str
    user: Users
    # On behalf of `package` or `package@user`.
    sender: str


class SendOptions(Identity, total=False):
    flags: Sequence[str]
    ordered: bool
    sticky: bool
    # Ordered, and a receiver that fails aborts it.
    fail_closed: bool
    # In seconds, for the whole broadcast.
    timeout: float
    initial: InitialResult
    require: Sequence[str]
    exclude_permissions: Sequence[str]
    exclude_packages: Sequence[str]
    # Also wait for, and report, all that it causes.
    follow: bool


class Filter(TypedDict, total=False):
    """A manifest's `[[receiver.filter]]`."""

    actions: Sequence[str]
    priority: int
    categories: Sequence[str]
    schemes: Sequence[str]
    authorities: Sequence[Mapping[str, str | int]]
    paths: Sequence[Mapping[str, str]]
    ssps: Sequence[Mapping[str, str]]
    types: Sequence[str]
    extras: Extras


class LogLine(TypedDict):
    level: Literal["error", "warn", "info", "debug", "trace"]
    text: str


class Why(TypedDict):
    text: str
    at: str | None
    fix: str | None


@dataclass
class Result:
    """What an ordered broadcast passes along."""

    code: int = 0
    data: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)
    aborted: bool = False
    cancelled: bool = False


@dataclass
class Intent:
    action: str
    extras: dict[str, Any]
    data: str | None
    type: str | None
    categories: list[str]
    package: str | None
    component: str | None
    flags: list[str]


@dataclass
class Delivery(Intent):
    """One call to a registered function. What it leaves in `result` counts, unless it raises."""

    # The same for all receivers of this broadcast.
    id: str
    sender: str
    user: Users
    ordered: bool
    replay: bool
    result: Result

    def abort(self) -> None:
        """Vetoes an ordered broadcast."""
        self.result.aborted = True


@dataclass
class Event:
    """Something that happened in the host. Its `kind` decides which other fields it has."""

    kind: Literal[
        "rejected",
        "delivery-ended",
        "broadcast-ended",
        "process-started",
        "process-ended",
        "quarantined",
        "log",
        "firewall",
        "reload",
        "lagged",
    ]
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
class Package:
    name: str
    version: str | None
    signer: str | None
    system: bool
    stopped: bool
    suspended: bool
    receivers: list[str]
    disabled: list[str]
    permissions: list[str]


@dataclass
class Verdict:
    """What would become of one receiver. It has no `reason` if it would get the broadcast."""

    receiver: str
    reason: str | None
    why: Why | None


@dataclass
class Explanation:
    rejected: str | None
    why: Why | None
    # Those that match, in order, and those that do not.
    deliveries: list[Verdict]
    missed: list[Verdict]


@dataclass
class ScenarioOutcome:
    name: str
    file: str
    # The whole explanation, or None if it passed.
    failure: str | None


def record(kind: type[Record], raw: Mapping[str, Any]) -> Record:
    """The host may say more than this package knows of."""
    known: Any = kind
    return kind(**{member.name: raw[member.name] for member in fields(known) if member.name in raw})


def explanation(raw: Mapping[str, Any]) -> Explanation:
    deliveries, missed = ([record(Verdict, verdict) for verdict in raw[key]] for key in ("deliveries", "missed"))
    return Explanation(raw["rejected"], raw["why"], deliveries, missed)
