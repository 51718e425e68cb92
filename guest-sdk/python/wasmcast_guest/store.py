"""Keys and values, private to this package and user, and shared by its processes.

Each call is atomic. A change is on the disk once it returns, and one that raises `Refused` has changed nothing.
"""

import json
from dataclasses import dataclass
from typing import Any

from .bindings import store
from .calls import _ask


@dataclass
class Page:
    """Keys in the order of their UTF-8 bytes. If there are more, `next` is the `after` that gives them."""

    keys: list[str]
    next: str | None


def _key(key: str) -> str:
    """The bindings would end the process, with no traceback, on a key that they cannot encode."""
    if not isinstance(key, str):
        raise TypeError(f"a key is a str, not {type(key).__name__}")
    key.encode()
    return key


def _bytes(value: bytes | str) -> bytes:
    if not isinstance(value, str | bytes | bytearray | memoryview):
        raise TypeError(f"a value is bytes or a str, not {type(value).__name__}; use `set_json`")
    return value.encode() if isinstance(value, str) else bytes(value)


def get(key: str) -> bytes | None:
    return _ask(store.get, _key(key))


def get_text(key: str) -> str | None:
    value = get(key)
    return None if value is None else value.decode()


def get_json(key: str, default: Any = None) -> Any:
    value = get_text(key)
    return default if value is None else json.loads(value)


def set(key: str, value: bytes | str) -> None:
    _ask(store.set, _key(key), _bytes(value))


def set_json(key: str, value: object) -> None:
    set(key, json.dumps(value, separators=(",", ":"), allow_nan=False))


def delete(key: str) -> bool:
    """Returns whether the key was there."""
    return _ask(store.delete_key, _key(key))


def list_keys(prefix: str = "", *, after: str | None = None, limit: int = 1000) -> Page:
    """The keys that begin with `prefix` and sort after `after`. `limit` is brought within 1 to 1,000."""
    page = _ask(store.list_keys, _key(prefix), _key(after or ""), max(1, min(int(limit), 1000)))
    return Page(page.keys, page.next)


def compare_and_swap(key: str, expected: bytes | str | None, value: bytes | str | None) -> bool:
    """Puts `value` in place of `expected`, and says whether that was there. On either side, `None` is an absent key."""
    old = None if expected is None else _bytes(expected)
    new = None if value is None else _bytes(value)
    return _ask(store.compare_and_swap, _key(key), old, new)


def increment(key: str, amount: int = 1) -> int:
    """Adds to a number that is kept as decimal text, and returns the sum. An absent key counts as 0."""
    if not isinstance(amount, int) or not -(2**63) <= amount < 2**63:
        raise ValueError(f"the amount {amount!r} is not an integer that fits in 64 bits")
    return _ask(store.increment, _key(key), amount)
