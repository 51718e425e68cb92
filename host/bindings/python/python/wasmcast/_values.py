"""The basic type aliases, and the decoding of the host's results into the dataclasses of `_types`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import cache
from typing import Any, ClassVar, Generic, Literal, Protocol, TypeVar, cast, get_args, get_origin

Value = str | int | float | bool | bytes | None | Sequence["Value"] | Mapping[str, "Value"]
"""A value in extras. Integers must fit in 64 bits, a sequence must be a list or a tuple, and keys must be strings."""
Extras = Mapping[str, Any]
"""The named values that an intent or a result carries: `Value`s, or ordinary objects that convert to them."""
Path = str | os.PathLike[str]
"""A file system path."""
Users = int | Literal["all"]
"""A user's number, or `"all"` for every running user. The default user is 0."""
T = TypeVar("T")
Done = TypeVar("Done")
"""The return type of a method that has no result: `None` on a `Host`, and a coroutine to await on an `AsyncHost`."""


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]


class _Model(Protocol):
    """A model of pydantic 1 or 2."""

    @classmethod
    def parse_obj(cls, obj: Any, /) -> Any: ...


Payload = Extras | _Dataclass | _Model
"""The extras of a send: a mapping, or a dataclass or a pydantic model whose fields become the extras."""


class Record:
    """The base class of the dataclasses that a host returns."""

    def to_dict(self) -> dict[str, Any]:
        """Returns a copy of the fields as plain data: dicts, lists, strings, numbers, booleans, bytes and `None`."""
        return asdict(cast(Any, self))


@dataclass
class Request(Generic[T]):
    """A request to the host, whose result has the type `T`."""

    method: str
    params: Mapping[str, object]
    # The value of `T`, which is otherwise not available at run time.
    result_type: Any

    def decode(self, raw: object) -> T:
        return cast(T, decode(self.result_type, raw))


def decode(kind: Any, raw: object) -> Any:
    decoder = _decoder(kind)
    return raw if decoder is None or raw is None else decoder(raw)


@cache
def _decoder(kind: Any) -> Callable[[Any], Any] | None:
    """Returns the function that decodes a type, or `None` if the type contains no dataclass and needs no decoding."""
    if isinstance(kind, type) and is_dataclass(kind):
        members = [(member.name, member.type) for member in fields(kind)]
        return lambda raw: kind(**{name: decode(inner, raw[name]) for name, inner in members if name in raw})
    inner = next(filter(None, map(_decoder, get_args(kind))), None)
    if inner and get_origin(kind) is list:
        return lambda raw: [inner(item) for item in raw]
    if inner and get_origin(kind) is dict:
        return lambda raw: {key: inner(item) for key, item in raw.items()}
    return inner
