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
from typing import Any
from uuid import UUID

from ._native import MAX_DEPTH

SUPPORTED = (
    "None, a string, a number, a boolean, bytes, a list, a tuple, a mapping, a dataclass, a pydantic model, an enum, "
    "a datetime, a date, a time, a Decimal or a UUID"
)
# Converts a value of a type that this module does not know, or raises an exception.
Fallback = Callable[[object], object]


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
        plain = _plain(value, 0, _refuse)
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


def _plain(value: Any, depth: int, fallback: Fallback) -> object:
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
        return _plain(value.value, depth, fallback)
    if isinstance(value, list | tuple):
        return [_item(index, item, depth, fallback) for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        # The native module reads a dict's own entries, even if a subclass overrides `items`.
        return _entries(dict.items(value) if isinstance(value, dict) else value.items(), depth, fallback)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
        return _entries(fields, depth, fallback)
    return _model_or_other(value, depth, fallback)


def _model_or_other(value: Any, depth: int, fallback: Fallback) -> object:
    # Models are recognised by their attributes, so that pydantic is never imported.
    kind = type(value)
    if hasattr(kind, "__pydantic_serializer__") and hasattr(kind, "model_dump"):
        # The JSON mode would change bytes and infinite floats, so it is used only for types such as URLs and sets.
        return _plain(value.model_dump(), depth, _checked(sys.modules["pydantic_core"].to_jsonable_python))
    if hasattr(kind, "__fields__") and hasattr(kind, "__json_encoder__"):
        fields = value.dict()
        return _plain(fields.get("__root__", fields), depth, _checked(kind.__json_encoder__))
    return _plain(fallback(value), depth + 1, fallback)


def _checked(to_json: Fallback) -> Fallback:
    def convert(value: object) -> object:
        if hasattr(value, "get_secret_value"):
            raise _Unconvertible("is a secret, which pydantic would replace with asterisks; exclude it or reveal it")
        try:
            return list(value) if isinstance(value, set | frozenset) else to_json(value)
        except (TypeError, ValueError) as error:
            raise _Unconvertible(f"is of type {type(value).__name__}, which pydantic cannot serialise") from error

    return convert


def _refuse(value: object) -> object:
    if isinstance(value, timedelta):
        fix = "which has no agreed unit; pass its `total_seconds()`"
    else:
        fix = f"but must be {SUPPORTED}"
    raise _Unconvertible(f"is of type {type(value).__name__}, {fix}")


def _text(text: str) -> str:
    try:
        str.encode(text)
    except UnicodeEncodeError:
        raise _Unconvertible("has a lone surrogate, which cannot be encoded as UTF-8") from None
    return text


def _entries(entries: Iterable[tuple[object, object]], depth: int, fallback: Fallback) -> dict[str, object]:
    plain = {}
    for key, item in entries:
        if not isinstance(key, str):
            raise _Unconvertible(f"has the key {key!r}, which is not a string")
        plain[_text(key)] = _item(key, item, depth, fallback)
    return plain


def _item(key: str | int, item: object, depth: int, fallback: Fallback) -> object:
    try:
        return _plain(item, depth + 1, fallback)
    except _Unconvertible as error:
        error.path = f"[{json.dumps(key, ensure_ascii=False)}]{error.path}"
        raise
