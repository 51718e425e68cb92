"""Calls to the host, and calls from it."""

import sys
import traceback
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import host, types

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


class Delivery:
    """One call to one receiver. It is finished on return, unless it went async."""

    def __init__(self, raw: types.Delivery) -> None:
        self._id = raw.id
        self.intent = values.intent_in(raw.intent)
        self.receiver, self.user = raw.receiver, raw.user
        self.sender, self.sender_user = raw.sender, raw.sender_user
        self.ordered, self.replay = raw.ordered, raw.replay

    @property
    def broadcast_id(self) -> str | None:
        """The same for all receivers of this broadcast, on every machine, and if it is redelivered."""
        return host.broadcast_id(self._id)

    def result(self) -> Result:
        """A copy of the result so far."""
        return values.result_in(host.get_result(self._id))

    def set_result(self, result: Result) -> None:
        _ask(host.set_result, self._id, values.result_out(result))

    def edit_result(
        self, *, code: int | None = None, data: str | None = None, extras: dict[str, Value] | None = None
    ) -> None:
        """Changes the parts that are given. Extras are merged."""
        old = self.result()
        merged = old.extras | (extras or {})
        self.set_result(Result(old.code if code is None else code, old.data if data is None else data, merged))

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


def _broadcast(intent: Intent, user: Users, sticky: bool, require: Sequence[str]) -> types.Broadcast:
    return types.Broadcast(values.intent_out(intent), values.users_out(user), sticky, values.names(require), [], [])


def send(intent: Intent, *, user: Users = None, sticky: bool = False, require: Sequence[str] = ()) -> None:
    """Queues an unordered broadcast."""
    _ask(host.send, _broadcast(intent, user, sticky, require))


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
    broadcast = _broadcast(intent, user, False, require)
    _awaited[_ask(host.send_ordered, broadcast, values.result_out(initial or Result()), fail_closed)] = on_result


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
    registration = types.Registration(name, values.filter_out(wanted), values.users_out(user), exported, permission)
    sticky = _ask(host.register, registration)
    _registered[name] = on_receive
    return values.intent_in(sticky) if sticky else None


def unregister(name: str) -> None:
    _ask(host.unregister, name)
    _registered.pop(name, None)


def peek(wanted: Filter | str) -> Intent | None:
    """The first matching sticky."""
    sticky = _ask(host.peek, values.filter_out(wanted))
    return values.intent_in(sticky) if sticky else None


def remove_sticky(identity: Intent, *, user: Users = None) -> None:
    _ask(host.remove_sticky, values.intent_out(identity), values.users_out(user))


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
        _run(lambda: on_receive(Delivery(delivery)))


class Hooks(exports.Hooks):
    def on_start(self) -> None:
        # Or every process would repeat the numbers that were seeded at build time.
        if "random" in sys.modules:
            sys.modules["random"].seed()
        for hook in _start_hooks:
            _run(hook)

    def on_timer(self, timer: int) -> None:
        _run(lambda: _timers.pop(timer)())

    def on_result(self, number: int, outcome: types.Outcome) -> None:
        _run(lambda: _awaited.pop(number)(values.result_in(outcome.result, outcome.aborted, outcome.cancelled)))

    def receivers(self) -> list[str]:
        return list(_declared)
