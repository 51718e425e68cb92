"""Evaluates a filter's conditions on extras by the same rules as the host."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from .. import values
from .types import refusal

MAX_PATH_BYTES = 1024


def scalar(value: object) -> tuple[bool, object] | None:
    """Returns a key under which 1 equals 1.0 but not `True`, or `None` if a filter cannot compare the value."""
    if not isinstance(value, str | int | float) or (isinstance(value, float) and math.isnan(value)):
        return None
    return isinstance(value, bool), value


def flatten(path: str, wanted: object) -> Iterator[tuple[str, object]]:
    """Yields each path with each value that it accepts. A dict holds conditions on longer paths."""
    if len(path.encode()) > MAX_PATH_BYTES:
        raise refusal("invalid-filter")
    if isinstance(wanted, dict) and wanted:
        for key, inner in wanted.items():
            yield from flatten(f"{path}.{key}", inner)
        return
    for value in wanted if isinstance(wanted, list) and wanted else [wanted]:
        if scalar(value) is None:
            raise refusal("invalid-filter")
        yield path, scalar(value)


def extras_matcher(conditions: str) -> Callable[[Any, str], bool]:
    """Parses the WIT's `extras-tests`, and returns a function that tests an intent and its structured extras."""
    accepted: dict[str, set[object]] = {}
    for key, wanted in values.extras_in([], conditions).items():
        for path, value in flatten(key, wanted):
            accepted.setdefault(path, set()).add(value)

    def matches(raw: Any, more: str) -> bool:
        intent = values.intent_in(raw, more)
        return all(scalar(intent.at(path)) in allowed for path, allowed in accepted.items())

    return matches
