"""The basic types, and how the host's answers become the dataclasses of `_types`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any, Generic, Literal, TypeVar, cast, get_args, get_origin

Value = str | int | float | bool | bytes | None | Sequence["Value"] | Mapping[str, "Value"]
Extras = Mapping[str, Any]
Path = str | os.PathLike[str]
Users = int | Literal["all"]
T = TypeVar("T")
# What a method without a result returns: None on a `Host`, and something to await on an `AsyncHost`.
Done = TypeVar("Done")


@dataclass
class Request(Generic[T]):
    method: str
    params: Mapping[str, object]
    # The same as `T`, which is not known at run time.
    result_type: Any

    def decode(self, raw: object) -> T:
        return cast(T, decode(self.result_type, raw))


def decode(kind: Any, raw: object) -> Any:
    decoder = _decoder(kind)
    return raw if decoder is None or raw is None else decoder(raw)


@cache
def _decoder(kind: Any) -> Callable[[Any], Any] | None:
    """Returns `None` for a type with no dataclass in it, whose values are already in their final form."""
    if isinstance(kind, type) and is_dataclass(kind):
        members = [(member.name, member.type) for member in fields(kind)]
        return lambda raw: kind(**{name: decode(inner, raw[name]) for name, inner in members if name in raw})
    inner = next(filter(None, map(_decoder, get_args(kind))), None)
    if inner and get_origin(kind) is list:
        return lambda raw: [inner(item) for item in raw]
    if inner and get_origin(kind) is dict:
        return lambda raw: {key: inner(item) for key, item in raw.items()}
    return inner
