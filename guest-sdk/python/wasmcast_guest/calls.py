"""What a receiver can ask of the host."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn, ParamSpec, TypeVar, overload

from . import values
from .bindings import Err, host, process, structured, types
from .lazy import DeferredIntent
from .values import Filter, Intent, Refused, Result, Users, Value, checked_text

Params = ParamSpec("Params")
Answer = TypeVar("Answer")
OnReceive = Callable[["Delivery"], object]
Receiver = TypeVar("Receiver", bound=OnReceive)
Hook = TypeVar("Hook", bound=Callable[[], object])

_declared: dict[str, OnReceive] = {}
_registered: dict[str, OnReceive] = {}
_start_hooks: list[Callable[[], object]] = []
_timers: dict[int, Callable[[], object]] = {}
_awaited: dict[int, Callable[[Result], object]] = {}


def _ask(request: Callable[Params, Answer], *args: Params.args, **kwargs: Params.kwargs) -> Answer:
    try:
        return request(*args, **kwargs)
    except Err as refusal:
        raise Refused(refusal.value) from None


class Delivery:
    """One call to a receiver. It is finished when that returns or its coroutine ends, unless `go_async` was called."""

    def __init__(self, raw: types.Delivery) -> None:
        self._id = raw.id
        self._finishes_itself = False
        self.intent = values.intent_in(raw.intent, "")
        self.intent.__class__ = DeferredIntent
        self.receiver, self.user = raw.receiver, raw.user
        self.sender, self.sender_user = raw.sender, raw.sender_user
        self.ordered, self.replay = raw.ordered, raw.replay

    @property
    def broadcast_id(self) -> str | None:
        """The same for all receivers of this broadcast, on every machine, and if it is redelivered."""
        return host.broadcast_id(self._id)

    @property
    def aborted(self) -> NoReturn:
        """Only here so that setting it fails, and does not pass for a veto."""
        raise AttributeError("a delivery has no `aborted`; to veto, call `abort()`")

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
        if not self._finishes_itself and self.broadcast_id is None:
            raise RuntimeError("this veto comes after its delivery has ended; await the code that decides")
        host.abort(self._id)

    def go_async(self) -> None:
        """Keeps the delivery open until `finish`. Its deadline keeps running."""
        _ask(host.go_async, self._id)
        self._finishes_itself = True

    def finish(self) -> None:
        self._finishes_itself = True
        host.finish(self._id)


def receiver(name: str) -> Callable[[Receiver], Receiver]:
    """Makes a function, plain or `async`, the manifest's receiver of this name."""
    checked_text(name, 'the name in @receiver("Name")')

    def declare(on_receive: Receiver) -> Receiver:
        _declared[name] = on_receive
        return on_receive

    return declare


def on_start(hook: Hook) -> Hook:
    """Runs a function once in each process, before anything else."""
    _start_hooks.append(hook)
    return hook


def _broadcast(intent: Intent, user: Users, sticky: bool, require: Sequence[str]) -> tuple[types.Broadcast, str]:
    raw, more = values.intent_out(intent)
    return types.Broadcast(raw, values.users_out(user), bool(sticky), values.names(require), [], []), more


def send(intent: Intent, *, user: Users = None, sticky: bool = False, require: Sequence[str] = ()) -> None:
    """Queues an unordered broadcast."""
    _ask(structured.send, *_broadcast(intent, user, sticky, require))


@overload
def send_ordered(
    intent: Intent,
    on_result: Callable[[Result], object],
    *,
    initial: Result | None = None,
    fail_closed: bool = False,
    user: Users = None,
    require: Sequence[str] = (),
) -> None: ...


@overload
def send_ordered(
    intent: Intent,
    *,
    initial: Result | None = None,
    fail_closed: bool = False,
    user: Users = None,
    require: Sequence[str] = (),
) -> "asyncio.Future[Result]": ...


def send_ordered(
    intent: Intent,
    on_result: Callable[[Result], object] | None = None,
    *,
    initial: Result | None = None,
    fail_closed: bool = False,
    user: Users = None,
    require: Sequence[str] = (),
) -> "asyncio.Future[Result] | None":
    """Queues an ordered broadcast. Await its result, or give a function to call with it."""
    future = None
    if on_result is None:
        future, on_result = _expect_result()
    broadcast, more = _broadcast(intent, user, False, require)
    result, more_initial = values.result_out(initial or Result())
    _awaited[_ask(structured.send_ordered, broadcast, more, result, more_initial, bool(fail_closed))] = on_result
    return future


class _Answer(asyncio.Future[Result]):
    def __bool__(self) -> bool:
        raise TypeError("`send_ordered` gives its result later; put `await` before it")


def _expect_result() -> "tuple[asyncio.Future[Result], Callable[[Result], None]]":
    try:
        future = _Answer(loop=asyncio.get_running_loop())
    except RuntimeError:
        raise RuntimeError("await `send_ordered` in an `async def`, or give it a function to call") from None

    def resolve(result: Result) -> None:
        if not future.cancelled():
            future.set_result(result)

    return future, resolve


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
    needed = values.optional_text(permission, "a permission")
    registration = types.Registration(checked_text(name, "a name"), raw, values.users_out(user), bool(exported), needed)
    sticky = _ask(structured.register, registration, tests)
    _registered[name] = on_receive
    return values.intent_in(*sticky) if sticky else None


def unregister(name: str) -> None:
    _ask(host.unregister, checked_text(name, "a name"))
    _registered.pop(name, None)


def peek(wanted: Filter | str) -> Intent | None:
    """The first matching sticky."""
    sticky = _ask(structured.peek, *values.filter_out(wanted))
    return values.intent_in(*sticky) if sticky else None


def remove_sticky(identity: Intent, *, user: Users = None) -> None:
    _ask(host.remove_sticky, values.intent_out(identity)[0], values.users_out(user))


def after(seconds: float, action: Callable[[], object]) -> Callable[[], None]:
    """Calls `action` later. Returns a function that cancels it."""
    timer = _ask(host.set_timer, max(0, round(min(seconds * 1000, 2**63))))
    _timers[timer] = action

    def cancel() -> None:
        _timers.pop(timer, None)
        host.cancel_timer(timer)

    return cancel


def config(key: str) -> str | None:
    """A value from the policy's `config` for this package, or else from its manifest's."""
    return host.config(checked_text(key, "a key"))


def process_name() -> str | None:
    """The manifest's `process`, or the name of a receiver that has `instances`. The main process has none."""
    return process.name()


def instance() -> int:
    """This process's number among those of a receiver that has `instances`, from 0. Any other process is 0."""
    return process.instance()
