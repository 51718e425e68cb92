"""An intent whose structured extras stay with the host until they are wanted."""

from typing import Any

from . import values
from .bindings import structured
from .values import Intent, Value


class DeferredIntent(Intent):
    """A delivered intent that still lacks its structured extras.

    Anything that could notice, such as `extras`, `==`, `vars` or a copy, first turns it into a whole, plain `Intent`.
    """

    # Their JSON once the call has ended. Until then, the host has them.
    _more: str | None = None

    def __getattribute__(self, name: str) -> Any:
        if name not in _WITHOUT_EXTRAS:
            _complete(self)
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: object) -> None:
        _complete(self)
        setattr(self, name, value)

    def text(self, key: str, default: str = "") -> str:
        value = _fields(self)["extras"].get(key)
        return value if isinstance(value, str) else default

    def at(self, path: str, default: Value = None) -> Value:
        if type(self) is not DeferredIntent or self._more is not None:
            return Intent.at(self, path, default)
        match structured.find(path):
            case structured.Item_Plain(plain):
                return plain.value
            case structured.Item_Json(text):
                found: Value = values.json_in(text)
                return found
        return default


_WITHOUT_EXTRAS = {"_more", "at", "text", *Intent.__dataclass_fields__} - {"extras"}


def _fields(intent: Intent) -> dict[str, Any]:
    fields: dict[str, Any] = object.__getattribute__(intent, "__dict__")
    return fields


def _complete(intent: DeferredIntent) -> None:
    fields = _fields(intent)
    more = fields.pop("_more") if "_more" in fields else structured.deferred()
    fields["extras"] = values.with_more(fields["extras"], more)
    object.__setattr__(intent, "__class__", Intent)


def outlive_call(intent: Intent | None) -> None:
    """The host forgets the extras when the call ends, so an intent that is still held takes them along."""
    if intent is not None and type(intent) is DeferredIntent:
        _fields(intent)["_more"] = structured.deferred()
