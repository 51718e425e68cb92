"""Calls to the host, and calls from it."""

import sys
import traceback
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import host, process, structured, types

from . import values
from .values import Filter, Intent, Refused, Result, Users, Value

Params = ParamSpec("Params")
Answer = TypeVar("Answer")
OnReceive = Callable[["Delivery"], None]

_declared: dict[str, OnReceive] = {}
_registered: dict[str, OnReceive] = {}
_start_hooks: list[Callable[[], None]] = []
_timers: dict[int, Callable[[], None]] = {}
_awaited: dict[int, Callable[[Result], None]] = {}


def _ask(request: Callable[Params, Answer], *args: Params.args, **kwargs: Params.kwargs) -> Answer:
    try:
        return request(*args, **kwargs)
    except Err as refusal:
        raise Refused(refusal.value) from None


class _DeferredIntent(Intent):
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
        if type(self) is not _DeferredIntent or self._more is not None:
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


def _complete(intent: _DeferredIntent) -> None:
    fields = _fields(intent)
    more = fields.pop("_more") if "_more" in fields else structured.deferred()
    fields["extras"] = values.with_more(fields["extras"], more)
    object.__setattr__(intent, "__class__", Intent)


class Delivery:
    """One call to one receiver. It is finished on return, unless it went async."""

    def __init__(self, raw: types.Delivery) -> None:
        self._id = raw.id
        self.intent = values.intent_in(raw.intent, "")
        self.intent.__class__ = _DeferredIntent
        self.receiver, self.user = raw.receiver, raw.user
        self.sender, self.sender_user = raw.sender, raw.sender_user
        self.ordered, self.replay = raw.ordered, raw.replay

    @property
    def broadcast_id(self) -> str | None:
        """The same for all receivers of this broadcast, on every machine, and if it is redelivered."""
        return host.broadcast_id(self._id)

    def result(self) -> Result:
        """A copy of the result so far."""
        return values.result_in(*structured.get_result(self._id))

    def set_result(self, result: Result) -> None:
        _ask(structured.set_result, self._id, *values.result_out(result))

    def edit_result(
        self, *, code: int | None = None, data: str | None = None, extras: Mapping[str, Value] | None = None
    ) -> None:
        """Changes the parts that are given. Extras are merged."""
        old, old_more = structured.get_result(self._id)
        merged = values.extras_in([], old_more) | dict(extras) if extras else {}
        edit = Result(old.code if code is None else code, old.data if data is None else data, merged)
        raw, more = values.result_out(edit)
        # The old extras go back as they came, and the later of two equal keys stays.
        raw.extras = old.extras + raw.extras
        _ask(structured.set_result, self._id, raw, more if extras else old_more)

    def abort(self) -> None:
        """Vetoes an ordered broadcast."""
        host.abort(self._id)

    def go_async(self) -> None:
        """Keeps the delivery open until `finish`. Its deadline keeps running."""
        _ask(host.go_async, self._id)

    def finish(self) -> None:
        host.finish(self._id)


def receiver(name: str) -> Callable[[OnReceive], OnReceive]:
    """Makes a function the manifest's receiver of this name."""

    def declare(on_receive: OnReceive) -> OnReceive:
        _declared[name] = on_receive
        return on_receive

    return declare


def on_start(hook: Callable[[], None]) -> Callable[[], None]:
    """Runs a function once in each process, before anything else."""
    _start_hooks.append(hook)
    return hook


def _broadcast(intent: Intent, user: Users, sticky: bool, require: Sequence[str]) -> tuple[types.Broadcast, str]:
    raw, more = values.intent_out(intent)
    return types.Broadcast(raw, values.users_out(user), sticky, values.names(require), [], []), more


def send(intent: Intent, *, user: Users = None, sticky: bool = False, require: Sequence[str] = ()) -> None:
    """Queues an unordered broadcast."""
    _ask(structured.send, *_broadcast(intent, user, sticky, require))


def send_ordered(
    intent: Intent,
    on_result: Callable[[Result], None],
    *,
    initial: Result | None = None,
    fail_closed: bool = False,
    user: Users = None,
    require: Sequence[str] = (),
) -> None:
    """Queues an ordered broadcast, and later calls `on_result`."""
    broadcast, result = _broadcast(intent, user, False, require), values.result_out(initial or Result())
    _awaited[_ask(structured.send_ordered, *broadcast, *result, fail_closed)] = on_result


def register(
    name: str,
    wanted: Filter | str,
    on_receive: OnReceive,
    *,
    exported: bool = False,
    permission: str | None = None,
    user: Users = None,
) -> Intent | None:
    """Registers a receiver for a filter or an action, until the process ends. Returns the first matching sticky."""
    raw, tests = values.filter_out(wanted)
    registration = types.Registration(name, raw, values.users_out(user), exported, permission)
    sticky = _ask(structured.register, registration, tests)
    _registered[name] = on_receive
    return values.intent_in(*sticky) if sticky else None


def unregister(name: str) -> None:
    _ask(host.unregister, name)
    _registered.pop(name, None)


def peek(wanted: Filter | str) -> Intent | None:
    """The first matching sticky."""
    sticky = _ask(structured.peek, *values.filter_out(wanted))
    return values.intent_in(*sticky) if sticky else None


def remove_sticky(identity: Intent, *, user: Users = None) -> None:
    _ask(host.remove_sticky, values.intent_out(identity)[0], values.users_out(user))


def after(seconds: float, action: Callable[[], None]) -> Callable[[], None]:
    """Calls `action` later. Returns a function that cancels it."""
    timer = _ask(host.set_timer, max(0, round(seconds * 1000)))
    _timers[timer] = action

    def cancel() -> None:
        _timers.pop(timer, None)
        host.cancel_timer(timer)

    return cancel


def config(key: str) -> str | None:
    """A value from the policy's `config` for this package, or else from its manifest's."""
    return host.config(key)


def process_name() -> str | None:
    """The manifest's `process`, or the name of a receiver that has `instances`. The main process has none."""
    return process.name()


def instance() -> int:
    """This process's number among those of a receiver that has `instances`, from 0. Any other process is 0."""
    return process.instance()


def _deliver(on_receive: OnReceive, raw: types.Delivery) -> None:
    delivery = Delivery(raw)
    intent = weakref.ref(delivery.intent)
    on_receive(delivery)
    del delivery
    # The host forgets the extras when the call ends, so an intent that is still held takes them along.
    kept = intent()
    if kept is not None and type(kept) is _DeferredIntent:
        _fields(kept)["_more"] = structured.deferred()


def _run(call: Callable[[], object]) -> None:
    last_words = None
    try:
        call()
    except BaseException as error:
        # The component has no source files, so the traceback module's own format would only search for them.
        frames = reversed(list(traceback.walk_tb(error.__traceback__)))
        places = [(frame.f_code.co_name, frame.f_code.co_filename, line) for frame, line in frames]
        lines = [f"  at {name} ({file.split('/', 2)[-1]}:{line})" for name, file, line in places if file != __file__]
        last_words = "\n".join([f"{type(error).__name__}: {error}", *lines[:16]])
    sys.stdout.flush()
    sys.stderr.flush()
    if last_words is not None:
        host.crash(last_words.encode(errors="replace").decode())


class Handler(exports.Handler):
    def on_receive(self, delivery: types.Delivery) -> None:
        on_receive = _declared.get(delivery.receiver) or _registered.get(delivery.receiver)
        if on_receive is None:
            return host.crash(f'the component has no receiver `{delivery.receiver}`; add @receiver("…") to a function')
        _run(lambda: _deliver(on_receive, delivery))


class Hooks(exports.Hooks):
    def on_start(self) -> None:
        structured.defer()
        # Or every process would repeat the numbers that were seeded at build time.
        if "random" in sys.modules:
            sys.modules["random"].seed()
        for hook in _start_hooks:
            _run(hook)

    def on_timer(self, timer: int) -> None:
        _run(lambda: _timers.pop(timer)())

    def on_result(self, number: int, outcome: types.Outcome) -> None:
        ending = outcome.aborted, outcome.cancelled
        _run(lambda: _awaited.pop(number)(values.result_in(outcome.result, structured.deferred(), *ending)))

    def receivers(self) -> list[str]:
        return list(_declared)
