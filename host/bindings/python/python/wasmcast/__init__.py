"""Android's broadcast system, as a host for WebAssembly plugins.

Start with `Host`, or with `AsyncHost` if you use asyncio. To test plugins and policies, use `assert_scenarios`.
Times are in seconds, except in fields whose names end in `_us`. The host's log goes to the logger `wasmcast`.
"""

from ._errors import Error, Refused
from ._events import AsyncEvents, Events
from ._host import AsyncHost, Host, Registration
from ._native import DeliveryReport, Report
from ._scenarios import assert_scenarios, run_scenarios
from ._types import (
    BridgeStatus,
    Crash,
    Delivery,
    Dump,
    Event,
    Explanation,
    Filter,
    Identity,
    InitialResult,
    InstallSummary,
    Intent,
    LoggedChange,
    LogLine,
    Package,
    Planned,
    ProcessInfo,
    RegistrationInfo,
    Result,
    ScenarioOutcome,
    SendOptions,
    Snapshot,
    StickyInfo,
    Totals,
    Unlisted,
    UnloadedPackage,
    Why,
)
from ._values import Value

__all__ = [
    "AsyncEvents",
    "AsyncHost",
    "BridgeStatus",
    "Crash",
    "Delivery",
    "DeliveryReport",
    "Dump",
    "Error",
    "Event",
    "Events",
    "Explanation",
    "Filter",
    "Host",
    "Identity",
    "InitialResult",
    "InstallSummary",
    "Intent",
    "LogLine",
    "LoggedChange",
    "Package",
    "Planned",
    "ProcessInfo",
    "Refused",
    "Registration",
    "RegistrationInfo",
    "Report",
    "Result",
    "ScenarioOutcome",
    "SendOptions",
    "Snapshot",
    "StickyInfo",
    "Totals",
    "Unlisted",
    "UnloadedPackage",
    "Value",
    "Why",
    "assert_scenarios",
    "run_scenarios",
]
