"""Intents, results and filters, and the way between them and the generated bindings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from wit_world.imports import types

Value = str | int | float | bool | bytes | list[str] | list[int] | list[float]
Users = int | Literal["all"] | None
Pattern = tuple[Literal["literal", "prefix", "suffix", "glob", "advanced-glob"], str]


class Refused(Exception):
    """The host refused a request. `reason` is a word such as `protected` or `quota`."""

    def __init__(self, refusal: types.Refusal) -> None:
        name = type(refusal).__name__.removeprefix("Refusal_")
        self.reason: str = getattr(refusal, "value", re.sub(r"\B([A-Z])", r"-\1", name).lower())
        super().__init__(self.reason)


@dataclass
class Intent:
    """What happened. Flags are words such as `foreground`."""

    action: str
    extras: dict[str, Value] = field(default_factory=dict)
    data: str | None = None
    type: str | None = None
    categories: Sequence[str] = ()
    package: str | None = None
    component: str | None = None
    flags: Sequence[str] = ()

    def text(self, key: str, default: str = "") -> str:
        """The extra under `key`, if it is text."""
        value = self.extras.get(key)
        return value if isinstance(value, str) else default


@dataclass
class Result:
    """What an ordered broadcast passes along. `aborted` and `cancelled` are set only for its sender."""

    code: int = 0
    data: str | None = None
    extras: dict[str, Value] = field(default_factory=dict)
    aborted: bool = False
    cancelled: bool = False


@dataclass
class Filter:
    """Which intents a receiver wants. An authority is a host and a port, and a pattern a kind and a text."""

    actions: Sequence[str]
    priority: int = 0
    categories: Sequence[str] = ()
    schemes: Sequence[str] = ()
    authorities: Sequence[tuple[str, int | None]] = ()
    paths: Sequence[Pattern] = ()
    ssps: Sequence[Pattern] = ()
    types: Sequence[str] = ()


def integer(number: int, bits: int) -> int:
    """The bindings would die of a number that does not fit, and say nothing of where it came from."""
    if not isinstance(number, int) or not -(2 ** (bits - 1)) <= number < 2 ** (bits - 1):
        raise ValueError(f"{number!r} is not a {bits}-bit integer")
    return number


def names(items: Sequence[str]) -> list[str]:
    return [items] if isinstance(items, str) else list(items)


def value_out(value: Any) -> types.Value:
    match value:
        case bool():
            return types.Value_Boolean(value)
        case str():
            return types.Value_Text(value)
        case int():
            return types.Value_Int(integer(value, 64))
        case float():
            return types.Value_Float(value)
        case bytes() | bytearray():
            return types.Value_Bytes(bytes(value))
        case [*items] if all(isinstance(item, str) for item in items):
            return types.Value_TextList(items)
        case [*items] if all(isinstance(item, int) for item in items):
            return types.Value_IntList([integer(item, 64) for item in items])
        case [*items] if all(isinstance(item, int | float) for item in items):
            return types.Value_FloatList([float(item) for item in items])
    raise TypeError(f"an extra holds text, a number, a boolean, bytes, or a list of text or numbers, not {value!r}")


def extras_in(extras: list[tuple[str, types.Value]]) -> dict[str, Value]:
    return {key: value.value for key, value in extras}


def extras_out(extras: dict[str, Value]) -> list[tuple[str, types.Value]]:
    return [(key, value_out(value)) for key, value in extras.items()]


def intent_in(raw: types.Intent) -> Intent:
    flags = [str(flag.name).lower().replace("_", "-") for flag in raw.flags]
    extras = extras_in(raw.extras)
    return Intent(raw.action, extras, raw.data, raw.mime_type, raw.categories, raw.package_name, raw.component, flags)


def intent_out(intent: Intent) -> types.Intent:
    flags = types.IntentFlags(0)
    for flag in names(intent.flags):
        flags |= types.IntentFlags[flag.upper().replace("-", "_")]
    categories, extras = names(intent.categories), extras_out(intent.extras)
    return types.Intent(
        intent.action, intent.data, intent.type, categories, intent.package, intent.component, extras, flags
    )


def result_in(raw: types.BroadcastResult, aborted: bool = False, cancelled: bool = False) -> Result:
    return Result(raw.code, raw.data, extras_in(raw.extras), aborted, cancelled)


def result_out(result: Result) -> types.BroadcastResult:
    if not isinstance(result.data, str | None):
        raise TypeError(f"a result's data is text or None, not {result.data!r}")
    return types.BroadcastResult(integer(result.code, 32), result.data, extras_out(result.extras))


def users_out(users: Users) -> types.Users:
    if users is None:
        return types.Users_Same()
    return types.Users_All() if users == "all" else types.Users_One(users)


def filter_out(wanted: Filter | str) -> types.Filter:
    def patterns(pairs: Sequence[Pattern]) -> list[types.Pattern]:
        return [getattr(types, "Pattern_" + kind.title().replace("-", ""))(text) for kind, text in pairs]

    wanted = Filter([wanted]) if isinstance(wanted, str) else wanted
    return types.Filter(
        integer(wanted.priority, 32),
        names(wanted.actions),
        names(wanted.categories),
        names(wanted.schemes),
        [types.Authority(host, port) for host, port in wanted.authorities],
        patterns(wanted.paths),
        patterns(wanted.ssps),
        names(wanted.types),
    )
