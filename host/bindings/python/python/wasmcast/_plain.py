"""Converts ordinary Python values to the plain data that the native module accepts.

This runs only after the native module has declined a value, so a send of plain data does not pay for it.
"""

import dataclasses
import json
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID

from ._native import MAX_DEPTH

SUPPORTED = (
    "None, a string, a number, a boolean, bytes, a list, a tuple, a mapping, a dataclass, a pydantic model, an enum, "
    "a datetime, a date, a time, a Decimal or a UUID"
)
NO_JSON_KEY = "has no JSON form as a key; use a string"
Fallback = Callable[[object], object]


class _Rules(NamedTuple):
    """The conversions that differ inside a pydantic model. Each may raise `_Unconvertible`."""

    # Converts a value of a type that this module does not know.
    other: Fallback
    # Converts a key that is not a string.
    key: Callable[[object], str]


class _Unconvertible(Exception):
    """A value that cannot be converted. The path to the value is built as the exception propagates."""

    def __init__(self, problem: str) -> None:
        self.problem = problem
        self.path = ""


class _TooDeep(Exception):
    pass


def plain_dict(value: object, label: str) -> dict[str, Any] | None:
    """Converts a mapping, a dataclass or a pydantic model. `label` names the value in error messages."""
    try:
        plain = _plain(value, 0, _OUTSIDE_MODELS)
    except _Unconvertible as error:
        raise TypeError(f"{label}{error.path} {error.problem}") from error.__cause__
    except _TooDeep:
        raise ValueError(f"{label} nest more than {MAX_DEPTH} levels deep, or contain themselves") from None
    if plain is None or isinstance(plain, dict):
        return plain
    raise TypeError(f"{label} must be a dict, a dataclass or a pydantic model, not {type(value).__name__}")


def seconds(name: str, duration: object) -> float:
    """Checks the argument `name`, which is a number of seconds or a `timedelta`."""
    value = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if isinstance(value, int | float) and 0 <= value < math.inf:
        return value
    shown = f"{value} seconds" if isinstance(duration, timedelta) else repr(duration)
    kind = ValueError if isinstance(value, int | float) else TypeError
    raise kind(f"`{name}` must be a non-negative, finite number of seconds or a timedelta, not {shown}")


def _plain(value: Any, depth: int, rules: _Rules) -> object:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise _Unconvertible("is an integer that does not fit in 64 bits; send it as a string")
    if value is None or isinstance(value, int | float | bytes):
        return value
    if isinstance(value, bytearray | memoryview):
        return bytes(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal | UUID):
        return str(value)
    if depth > MAX_DEPTH:
        raise _TooDeep
    if isinstance(value, Enum):
        return _plain(value.value, depth, rules)
    if isinstance(value, list | tuple):
        return [_item(index, item, depth, rules) for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        # The native module reads a dict's own entries, even if a subclass overrides `items`.
        return _entries(dict.items(value) if isinstance(value, dict) else value.items(), depth, rules)
    if model := _dump_model(value):
        return _plain(model[0], depth, model[1])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _entries(_fields(value).items(), depth, rules)
    return _plain(rules.other(value), depth + 1, rules)


def _fields(value: Any) -> dict[str, object]:
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _dump_model(value: Any) -> tuple[object, _Rules] | None:
    """Lets pydantic serialise one of its models or dataclasses. Returns the data, and the rules for what is in it."""
    # Models are recognised by their attributes, so that pydantic is never imported.
    kind = type(value)
    # The JSON mode would change bytes and infinite floats, so it is used only for keys and types such as URLs and sets.
    if hasattr(kind, "__pydantic_serializer__"):
        if dataclasses.is_dataclass(kind):
            return _dataclass_serializer(kind).to_python(value), _PYDANTIC_2
        if hasattr(kind, "model_dump"):
            return value.model_dump(), _PYDANTIC_2
    if hasattr(kind, "__pydantic_model__") and dataclasses.is_dataclass(kind):
        return _dump_model(value.__pydantic_model__.construct(**_fields(value)))
    if hasattr(kind, "__fields__") and hasattr(kind, "__json_encoder__"):
        fields, other = value.dict(), _checked(kind.__json_encoder__)
        return fields.get("__root__", fields), _Rules(other, partial(_pydantic_1_key, other))
    return None


def _dataclass_serializer(kind: type) -> Any:
    # An inherited serializer would drop the fields that a standard dataclass adds.
    return vars(kind).get("__pydantic_serializer__") or sys.modules["pydantic"].TypeAdapter(kind).serializer


def _checked(to_json: Fallback) -> Fallback:
    def convert(value: object) -> object:
        _refuse_secret(value)
        try:
            return list(value) if isinstance(value, set | frozenset) else to_json(value)
        except (TypeError, ValueError) as error:
            raise _Unconvertible(f"is of type {type(value).__name__}, which pydantic cannot serialise") from error

    return convert


def _refuse_secret(value: object) -> None:
    if hasattr(value, "get_secret_value"):
        raise _Unconvertible("is a secret, which pydantic would replace with asterisks; exclude it or reveal it")


def _pydantic_2_json(value: object) -> Any:
    return sys.modules["pydantic_core"].to_jsonable_python(value)


def _pydantic_2_key(key: object) -> str:
    for part in key if isinstance(key, tuple) else [key]:
        _refuse_secret(part)
    try:
        return str(next(iter(_pydantic_2_json({key: None}))))
    except (TypeError, ValueError) as error:
        raise _Unconvertible(NO_JSON_KEY) from error


def _pydantic_1_key(other: Fallback, key: object) -> str:
    plain = key if isinstance(key, int) else _plain(key, 0, _Rules(other, _refuse_key))
    if plain is not None and not isinstance(plain, str | int | float):
        raise _Unconvertible(NO_JSON_KEY)
    return plain if isinstance(plain, str) else json.dumps(plain)


def _refuse_key(key: object) -> str:
    fix = "its `value`, as a string" if isinstance(key, Enum) else "`str(key)`"
    raise _Unconvertible(f"is not a string; use {fix}")


def _refuse(value: object) -> object:
    if isinstance(value, timedelta):
        fix = "which has no agreed unit; pass its `total_seconds()`"
    else:
        fix = f"but must be {SUPPORTED}"
    raise _Unconvertible(f"is of type {type(value).__name__}, {fix}")


_OUTSIDE_MODELS = _Rules(_refuse, _refuse_key)
_PYDANTIC_2 = _Rules(_checked(_pydantic_2_json), _pydantic_2_key)


def _text(text: str) -> str:
    try:
        str.encode(text)
    except UnicodeEncodeError:
        raise _Unconvertible("has a lone surrogate, which cannot be encoded as UTF-8") from None
    return text


def _entries(entries: Iterable[tuple[object, object]], depth: int, rules: _Rules) -> dict[str, object]:
    plain = {}
    for key, item in entries:
        try:
            name = key if isinstance(key, str) else rules.key(key)
        except _Unconvertible as error:
            raise _Unconvertible(f"has the key {key!r}, which {error.problem}") from error.__cause__
        if name in plain and rules is not _OUTSIDE_MODELS:
            raise _Unconvertible(f"has two keys whose JSON form is {json.dumps(name)}; give the keys one type")
        plain[_text(name)] = _item(name, item, depth, rules)
    return plain


def _item(key: str | int, item: object, depth: int, rules: _Rules) -> object:
    try:
        return _plain(item, depth + 1, rules)
    except _Unconvertible as error:
        error.path = f"[{json.dumps(key, ensure_ascii=False)}]{error.path}"
        raise
