"""Intents, results and filters, and the way between them and the generated bindings."""

import binascii
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from .bindings import types

Value = str | int | float | bool | bytes | None | Sequence["Value"] | Mapping[str, "Value"]
Pairs = list[tuple[str, types.Value]]
Path = tuple[str | int, ...]
Users = int | Literal["all"] | None
Pattern = tuple[Literal["literal", "prefix", "suffix", "glob", "advanced-glob"], str]

DEEPEST = 64
ESCAPE = "map:"
# The texts that the host takes for bytes and for a float, and no others: it would leave a needless escape in place.
BASE64 = re.compile(r"[A-Za-z0-9+/]*([AQgw]==|[AEIMQUYcgkosw048]=)?")
FLOAT = re.compile(r"[+-]?(inf|infinity|nan|(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?)", re.ASCII | re.IGNORECASE)
SURROGATE = re.compile(r"[\ud800-\udfff]")


class Refused(Exception):
    """The host refused a request. `reason` is a word such as `protected` or `quota`."""

    def __init__(self, refusal: object) -> None:
        name = type(refusal).__name__.rpartition("_")[2]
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

    def at(self, path: str, default: Value = None) -> Value:
        """The extra at a path such as `repository.owner.login`. While its delivery's call runs, this decodes no other.

        The answer may be a copy, so make changes through `extras`.
        """
        keys = path.split(".")
        if keys[0] not in self.extras:
            return self.extras.get(path, default)
        value: Value = self.extras
        for key in keys:
            if not isinstance(value, Mapping) or key not in value:
                return default
            value = value[key]
        return value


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
    """Which intents a receiver wants. An authority is a host and a port, and a pattern a kind and a text.

    `extras` gives paths, each with the text, number or boolean that must be there, or a list to choose from.
    """

    actions: Sequence[str]
    priority: int = 0
    categories: Sequence[str] = ()
    schemes: Sequence[str] = ()
    authorities: Sequence[tuple[str, int | None]] = ()
    paths: Sequence[Pattern] = ()
    ssps: Sequence[Pattern] = ()
    types: Sequence[str] = ()
    extras: Mapping[str, Value] = field(default_factory=dict)


def integer(number: int, bits: int) -> int:
    """The bindings would die of a number that does not fit, and say nothing of where it came from."""
    if not isinstance(number, int) or not -(2 ** (bits - 1)) <= number < 2 ** (bits - 1):
        raise ValueError(f"{number!r} is not a {bits}-bit integer")
    return number


def unsigned(number: object, bits: int, what: str) -> int:
    if not isinstance(number, int) or not 0 <= number < 2**bits:
        raise ValueError(f"{what} is a number from 0 to {2**bits - 1}, not {number!r}")
    return number


def checked_text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{what} is text, not {value!r}")
    value.encode()
    return value


def optional_text(value: object, what: str) -> str | None:
    return None if value is None else checked_text(value, what)


def names(items: Sequence[str]) -> list[str]:
    return [checked_text(item, "each name in a list") for item in ([items] if isinstance(items, str) else items)]


def is_special(key: str, text: str) -> bool:
    """Whether a map with only this entry stands for bytes or a float, once any escapes are taken off."""
    start = 0
    while text.startswith(ESCAPE, start):
        start += len(ESCAPE)
    if key == "base64":
        return (len(text) - start) % 4 == 0 and BASE64.fullmatch(text, start) is not None
    return key == "float" and FLOAT.fullmatch(text, start) is not None


def map_in(written: dict[str, Value]) -> Value:
    if len(written) != 1:
        return written
    [(key, text)] = written.items()
    if not isinstance(text, str) or not is_special(key, text):
        return written
    if text.startswith(ESCAPE):
        return {key: text.removeprefix(ESCAPE)}
    return binascii.a2b_base64(text) if key == "base64" else float(text)


def json_in(text: str) -> Any:
    # The hook costs a call for each map, and few payloads need it.
    return json.loads(text, object_hook=map_in if '"base64"' in text or '"float"' in text else None)


def place(path: Path) -> str:
    return "extras" + "".join(f"[{key!r}]" for key in path)


def text_out(text: str, path: Path) -> str:
    if not text.isascii() and SURROGATE.search(text):
        raise ValueError(f"{place(path)} has a lone surrogate, which UTF-8 cannot hold")
    return text


def key_out(key: object, path: Path) -> str:
    if not isinstance(key, str):
        raise TypeError(f"{place(path)} has the key {key!r}, which is not text")
    return key if key.isascii() else text_out(key, (*path, key))


def written(value: object, path: Path, parents: tuple[int, ...]) -> object:
    """What `json.dumps` must be given for the host to read `value`. `parents` has the ids of the containers above."""
    if isinstance(value, str):
        return text_out(value, path)
    if value is None:
        return None
    if isinstance(value, int):
        if not -(2**63) <= value < 2**64:
            raise ValueError(f"{place(path)} is an integer that does not fit in 64 bits")
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(float(value))}
    if isinstance(value, (bytes, bytearray)):
        return {"base64": binascii.b2a_base64(value, newline=False).decode()}
    if id(value) in parents:
        raise ValueError(f"{place(path)} contains itself")
    if len(path) > DEEPEST:
        raise ValueError(f"{place(path[:1])} nests over {DEEPEST} deep")
    parents = (*parents, id(value))
    match value:
        case [*items]:
            return [written(item, (*path, index), parents) for index, item in enumerate(items)]
        case Mapping():
            entries = {key_out(key, path): written(item, (*path, key), parents) for key, item in value.items()}
            if len(entries) == 1:
                [(key, text)] = entries.items()
                if isinstance(text, str) and is_special(key, text):
                    return {key: ESCAPE + text}
            return entries
    kinds = "None, text, a number, a boolean, bytes, a list or a dict"
    raise TypeError(f"{place(path)} is of type {type(value).__name__}, but an extra holds {kinds}")


def json_out(extras: Mapping[str, Value]) -> str:
    """The WIT's `more-extras` or `extras-tests`. The outermost map is never taken for bytes, so it has no escape."""
    entries = {key_out(key, ()): written(value, (key,), ()) for key, value in extras.items()}
    return json.dumps(entries, ensure_ascii=False, check_circular=False, separators=(",", ":")) if entries else ""


def is_int(item: object) -> bool:
    return isinstance(item, int) and not isinstance(item, bool) and -(2**63) <= item < 2**63


def suits_float_list(item: object) -> bool:
    """An integer does if that loses nothing, or if no other list could hold it either."""
    if isinstance(item, int) and not isinstance(item, bool):
        return float(item) == item if is_int(item) else not 0 <= item < 2**64 and item.bit_length() < 1024
    return isinstance(item, float)


def plain_out(value: Any, path: Path) -> types.Value | None:
    """None if the WIT's `value` cannot hold it."""
    match value:
        case bool():
            return types.Value_Boolean(value)
        case str():
            return types.Value_Text(text_out(value, path))
        case int() if is_int(value):
            return types.Value_Int(value)
        case float():
            return types.Value_Float(value)
        case bytes() | bytearray():
            return types.Value_Bytes(bytes(value))
        case [*items] if all(isinstance(item, str) for item in items):
            return types.Value_TextList([text_out(item, (*path, index)) for index, item in enumerate(items)])
        case [*items] if all(map(is_int, items)):
            return types.Value_IntList(items)
        case [*items] if any(isinstance(item, float) for item in items) and all(map(suits_float_list, items)):
            return types.Value_FloatList([float(item) for item in items])
    return None


def extras_in(pairs: Pairs, more: str) -> dict[str, Value]:
    return with_more({key: value.value for key, value in pairs}, more)


def with_more(plain: dict[str, Value], more: str) -> dict[str, Value]:
    """Both kinds of extra, in the order of their keys."""
    return dict(sorted((plain | json_in(more)).items())) if more else plain


def extras_out(extras: Mapping[str, Value]) -> tuple[Pairs, str]:
    if not hasattr(extras, "items"):
        raise TypeError(f"extras are a dict, not {extras!r}")
    pairs: Pairs = []
    more: dict[str, Value] = {}
    for key, value in extras.items():
        plain = plain_out(value, (key_out(key, ()),))
        if plain is None:
            more[key] = value
        else:
            pairs.append((key, plain))
    return pairs, json_out(more)


def intent_in(raw: types.Intent, more: str) -> Intent:
    flags = [str(flag.name).lower().replace("_", "-") for flag in raw.flags]
    extras = extras_in(raw.extras, more)
    return Intent(raw.action, extras, raw.data, raw.mime_type, raw.categories, raw.package_name, raw.component, flags)


def intent_out(intent: Intent) -> tuple[types.Intent, str]:
    if not isinstance(intent, Intent):
        raise TypeError(f"what is sent is an Intent, not {intent!r}")
    flags = types.IntentFlags(0)
    for flag in names(intent.flags):
        member = types.IntentFlags.__members__.get(flag.upper().replace("-", "_"))
        if member is None:
            raise KeyError(f"there is no flag {flag!r}; the flags are words such as 'foreground' and 'no-abort'")
        flags |= member
    pairs, more = extras_out(intent.extras)
    raw = types.Intent(
        checked_text(intent.action, "an intent's action"),
        optional_text(intent.data, "an intent's data"),
        optional_text(intent.type, "an intent's type"),
        names(intent.categories),
        optional_text(intent.package, "an intent's package"),
        optional_text(intent.component, "an intent's component"),
        pairs,
        flags,
    )
    return raw, more


def result_in(raw: types.BroadcastResult, more: str, aborted: bool = False, cancelled: bool = False) -> Result:
    return Result(raw.code, raw.data, extras_in(raw.extras, more), aborted, cancelled)


def result_out(result: Result) -> tuple[types.BroadcastResult, str]:
    if not isinstance(result.data, str | None):
        raise TypeError(f"a result's data is text or None, not {result.data!r}")
    pairs, more = extras_out(result.extras)
    return types.BroadcastResult(integer(result.code, 32), optional_text(result.data, "data"), pairs), more


def users_out(users: Users) -> types.Users:
    if users is None:
        return types.Users_Same()
    return types.Users_All() if users == "all" else types.Users_One(unsigned(users, 32, "a user"))


def filter_out(wanted: Filter | str) -> tuple[types.Filter, str]:
    def patterns(pairs: Sequence[Pattern]) -> list[types.Pattern]:
        kinds = [getattr(types, "Pattern_" + kind.title().replace("-", "")) for kind, _ in pairs]
        return [kind(checked_text(text, "a pattern")) for kind, (_, text) in zip(kinds, pairs, strict=True)]

    def authority(host: str, port: int | None) -> types.Authority:
        return types.Authority(checked_text(host, "a host"), None if port is None else unsigned(port, 16, "a port"))

    wanted = Filter([wanted]) if isinstance(wanted, str) else wanted
    raw = types.Filter(
        integer(wanted.priority, 32),
        names(wanted.actions),
        names(wanted.categories),
        names(wanted.schemes),
        [authority(host, port) for host, port in wanted.authorities],
        patterns(wanted.paths),
        patterns(wanted.ssps),
        names(wanted.types),
    )
    return raw, json_out(wanted.extras)
