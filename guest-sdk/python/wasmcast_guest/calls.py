"""Deliveries, and the functions with which a plugin calls the host."""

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


def _call_host(request: Callable[Params, Answer], *args: Params.args, **kwargs: Params.kwargs) -> Answer:
    """Calls a host function, and raises its error as `Refused`."""
    try:
        return request(*args, **kwargs)
    except Err as refusal:
        raise Refused(refusal.value) from None


class Delivery:
    """One broadcast, as it is delivered to one receiver.

    A delivery holds the intent and says who sent it. In an ordered broadcast, the receiver also uses the delivery to
    edit the result or to veto the broadcast. The delivery is finished when the receiver returns or its coroutine ends,
    unless the receiver has called `go_async`.

    Example:
        >>> from wasmcast_guest import Delivery, Intent, receiver
        >>> from wasmcast_guest.testing import TestHost
        >>> @receiver("Payments")
        ... def check_payment(delivery: Delivery) -> None:
        ...     if delivery.intent.at("card.country") != "NL":
        ...         delivery.edit_result(data="foreign card")
        ...         delivery.abort()
        >>> payment = Intent("org.example.PAY", {"card": {"country": "FR"}})
        >>> result = TestHost().deliver("Payments", payment, ordered=True).result
        >>> result.aborted, result.data
        (True, 'foreign card')
    """

    intent: Intent
    """The intent that was sent."""
    receiver: str
    """The receiver's name, from the manifest or from `register`."""
    user: int
    """The id of the user that this process runs in."""
    sender: str
    """The sender: a package's name, `host` for the application, or `bridge.NODE` for another machine."""
    sender_user: int
    """The id of the user that the sender runs in."""
    ordered: bool
    """Whether the broadcast is ordered. If it is not, edits to the result and aborts have no effect."""
    replay: bool
    """Whether this is an earlier sticky broadcast, replayed because the receiver has just registered."""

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
        """The broadcast's id, or `None` once the delivery has finished.

        The id is the same for all receivers, on every machine, and when the broadcast is redelivered. Use it to detect
        duplicates.
        """
        return host.broadcast_id(self._id)

    @property
    def aborted(self) -> NoReturn:
        """Do not use this property; call `abort()` to veto a broadcast.

        It exists so that `delivery.aborted = True` fails, instead of silently doing nothing.

        Raises:
            AttributeError: Always.
        """
        raise AttributeError("a delivery has no attribute `aborted`; call `abort()` to veto the broadcast")

    def result(self) -> Result:
        """Returns a copy of the current result, including this receiver's edits.

        Changing the copy has no effect until it is passed to `set_result`. The result is empty if the broadcast is
        unordered or the delivery has finished.
        """
        return values.result_in(*structured.get_result(self._id))

    def set_result(self, result: Result) -> None:
        """Replaces the result of an ordered broadcast. The change is discarded if the delivery later fails.

        Args:
            result: The new result. Its `aborted` and `cancelled` fields are ignored; call `abort` to veto.

        Raises:
            Refused: With the reason `too-large` if the result exceeds the `intent-size` limit, `quota` if the package
                would exceed its `held-size` limit, or `finished` if the delivery has already ended.
            TypeError: If the data or an extra has an unsupported type.
            ValueError: If the code does not fit in 32 bits, or an extra cannot be sent. See `Value`.
        """
        _call_host(structured.set_result, self._id, *values.result_out(result))

    def edit_result(
        self, *, code: int | None = None, data: str | None = None, extras: Mapping[str, Value] | None = None
    ) -> None:
        """Changes parts of the result of an ordered broadcast, and keeps the other parts.

        Args:
            code: The new code. The default, `None`, keeps the current code.
            data: The new data. The default, `None`, keeps the current data; use `set_result` to clear it.
            extras: Extras to add or replace. Extras under other keys are kept.

        Raises:
            Refused: With the reason `too-large`, `quota` or `finished`, as for `set_result`.
            TypeError: If the data or an extra has an unsupported type.
            ValueError: If the code does not fit in 32 bits, or an extra cannot be sent. See `Value`.
        """
        old, old_more = structured.get_result(self._id)
        merged = values.extras_in([], old_more) | dict(extras) if extras else {}
        edit = Result(old.code if code is None else code, old.data if data is None else data, merged)
        raw, more = values.result_out(edit)
        # The old extras are sent back unchanged. If a key occurs twice, the host keeps the later value.
        raw.extras = old.extras + raw.extras
        _call_host(structured.set_result, self._id, raw, more if extras else old_more)

    def abort(self) -> None:
        """Vetoes an ordered broadcast, so that the remaining receivers are skipped.

        This has no effect if the broadcast is unordered or has the flag `no-abort`, or if the delivery later fails.

        Raises:
            RuntimeError: If the delivery has already ended and the receiver never called `go_async` or `finish`. This
                usually means that an `await` is missing.
        """
        if not self._finishes_itself and self.broadcast_id is None:
            raise RuntimeError("this veto comes after its delivery has ended; await the code that calls `abort()`")
        host.abort(self._id)

    def go_async(self) -> None:
        """Keeps the delivery open after the receiver returns, until `finish` is called.

        Meanwhile the process handles other deliveries, and this delivery's deadline keeps running. An `async def`
        receiver does not need this method: its delivery stays open until the coroutine ends.

        Raises:
            Refused: With the reason `quota` if the process has reached its `async-deliveries` limit (4,096 by default),
                or `finished` if the delivery has already ended.
        """
        _call_host(host.go_async, self._id)
        self._finishes_itself = True

    def finish(self) -> None:
        """Finishes the delivery, usually after `go_async`. Does nothing if the delivery has already ended."""
        self._finishes_itself = True
        host.finish(self._id)


def receiver(name: str) -> Callable[[Receiver], Receiver]:
    """Returns a decorator that makes a function handle the deliveries to a receiver in the manifest.

    The function takes a `Delivery`, and may be `async`. If it raises an exception, the delivery fails and the process
    is terminated.

    Args:
        name: The receiver's `name` in the manifest.

    Raises:
        TypeError: If `name` is not a string, for example because `@receiver` was written without a name.

    Example:
        >>> from wasmcast_guest import Delivery, Intent, receiver
        >>> from wasmcast_guest.testing import TestHost
        >>> @receiver("Greeter")
        ... def greet(delivery: Delivery) -> None:
        ...     delivery.edit_result(data=f"Hello, {delivery.intent.text('name')}!")
        >>> TestHost().deliver("Greeter", Intent("org.example.HELLO", {"name": "Ada"}), ordered=True).result.data
        'Hello, Ada!'
    """
    checked_text(name, 'the name in @receiver("Name")')

    def declare(on_receive: Receiver) -> Receiver:
        _declared[name] = on_receive
        return on_receive

    return declare


def on_start(hook: Hook) -> Hook:
    """Decorates a function that runs once in each process, before the first delivery.

    This is the place to call `register`.

    Args:
        hook: A function without arguments. If it is `async`, deliveries wait until it has ended.

    Returns:
        `hook`, unchanged.
    """
    _start_hooks.append(hook)
    return hook


def _broadcast(
    intent: Intent,
    user: Users,
    sticky: bool,
    require: Sequence[str],
    exclude_permissions: Sequence[str],
    exclude_packages: Sequence[str],
) -> tuple[types.Broadcast, str]:
    raw, more = values.intent_out(intent)
    restrictions = values.names(require), values.names(exclude_permissions), values.names(exclude_packages)
    return types.Broadcast(raw, values.users_out(user), bool(sticky), *restrictions), more


def send(
    intent: Intent,
    *,
    user: Users = None,
    sticky: bool = False,
    require: Sequence[str] = (),
    exclude_permissions: Sequence[str] = (),
    exclude_packages: Sequence[str] = (),
) -> None:
    """Sends an unordered broadcast, which all matching receivers receive concurrently.

    The broadcast is only queued: no receiver runs inside this call.

    Args:
        intent: The intent to send.
        user: A user's id, or `"all"`. The default is this process's own user. Any other choice requires
            `wasmcast.permission.INTERACT_ACROSS_USERS`.
        sticky: Whether the host keeps the broadcast, and replays it to receivers that register later. This requires
            `wasmcast.permission.BROADCAST_STICKY`. The default is `False`.
        require: The permissions that a receiver's package must hold. By default there are none.
        exclude_permissions: Packages that hold any of these permissions are skipped, unless they are system packages.
        exclude_packages: The receivers of these packages are skipped.

    Raises:
        Refused: If the host refuses the broadcast. The reason is `invalid-intent`, `too-large`, `not-booted`,
            `cross-user`, `user-stopped`, `protected`, `quota`, `cascade`, or a word that starts with `sticky-`.
        TypeError: If a field of the intent or an extra has an unsupported type.
        ValueError: If `user` is out of range, or an extra cannot be sent. See `Value`.
        KeyError: If the intent has an unknown flag.
    """
    _call_host(structured.send, *_broadcast(intent, user, sticky, require, exclude_permissions, exclude_packages))


@overload
def send_ordered(
    intent: Intent,
    on_result: Callable[[Result], object],
    *,
    initial: Result | None = None,
    fail_closed: bool = False,
    user: Users = None,
    sticky: bool = False,
    require: Sequence[str] = (),
    exclude_permissions: Sequence[str] = (),
    exclude_packages: Sequence[str] = (),
) -> None: ...


@overload
def send_ordered(
    intent: Intent,
    *,
    initial: Result | None = None,
    fail_closed: bool = False,
    user: Users = None,
    sticky: bool = False,
    require: Sequence[str] = (),
    exclude_permissions: Sequence[str] = (),
    exclude_packages: Sequence[str] = (),
) -> "asyncio.Future[Result]": ...


def send_ordered(
    intent: Intent,
    on_result: Callable[[Result], object] | None = None,
    *,
    initial: Result | None = None,
    fail_closed: bool = False,
    user: Users = None,
    sticky: bool = False,
    require: Sequence[str] = (),
    exclude_permissions: Sequence[str] = (),
    exclude_packages: Sequence[str] = (),
) -> "asyncio.Future[Result] | None":
    """Sends an ordered broadcast, which visits the matching receivers one at a time, highest priority first.

    In an `async def`, get the final result with `await send_ordered(intent)`. Elsewhere, pass `on_result`.

    Args:
        intent: The intent to send.
        on_result: A function that is later called with the final `Result`, unless the process ends first.
        initial: The result that the first receiver sees. The default is `Result()`.
        fail_closed: Whether to abort the broadcast if a receiver fails, or disappears before its turn. By default the
            broadcast continues with the next receiver.
        user: A user's id, or `"all"`. The default is this process's own user. Any other choice requires
            `wasmcast.permission.INTERACT_ACROSS_USERS`.
        sticky: Whether the host also keeps the broadcast, as in `send`. The default is `False`.
        require: The permissions that a receiver's package must hold. By default there are none.
        exclude_permissions: Packages that hold any of these permissions are skipped, unless they are system packages.
        exclude_packages: The receivers of these packages are skipped.

    Returns:
        A future for the final `Result`, or `None` if `on_result` was given.

    Raises:
        Refused: If the host refuses the broadcast, for the same reasons as in `send`.
        RuntimeError: If it is called outside an `async def` and without `on_result`.
        TypeError: If a field of the intent or an extra has an unsupported type.
        ValueError: If `user` or the initial code is out of range, or an extra cannot be sent. See `Value`.
        KeyError: If the intent has an unknown flag.
    """
    future = None
    if on_result is None:
        future, on_result = _expect_result()
    broadcast, more = _broadcast(intent, user, sticky, require, exclude_permissions, exclude_packages)
    result, more_initial = values.result_out(initial or Result())
    _awaited[_call_host(structured.send_ordered, broadcast, more, result, more_initial, bool(fail_closed))] = on_result
    return future


class _ResultFuture(asyncio.Future[Result]):
    """A future that cannot be used as a condition, so that a missing `await` is noticed."""

    def __bool__(self) -> bool:
        raise TypeError("`send_ordered` returns a future, not the result; put `await` before the call")


def _expect_result() -> "tuple[asyncio.Future[Result], Callable[[Result], None]]":
    try:
        future = _ResultFuture(loop=asyncio.get_running_loop())
    except RuntimeError:
        raise RuntimeError(
            "`send_ordered` was called outside an `async def`; await it in one, or pass `on_result`"
        ) from None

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
    """Registers a receiver at run time. The receiver lasts until `unregister` is called or the process ends.

    Matching sticky broadcasts are replayed to the receiver. Registering the same name again adds the filter and
    replaces the function.

    Args:
        name: The receiver's name: 1 to 255 bytes, without white space, `/` or `@`.
        wanted: A `Filter`, or a single action.
        on_receive: The function that handles each `Delivery`. It may be `async`.
        exported: Whether other packages may send to the receiver. By default only this package, the host and system
            packages may.
        permission: A permission that senders must hold. By default none is required.
        user: The id of the user whose broadcasts to receive, or `"all"`. The default is this process's own user. Any
            other choice requires `wasmcast.permission.INTERACT_ACROSS_USERS`.

    Returns:
        The first matching sticky broadcast, or `None` if there is none.

    Raises:
        Refused: With the reason `invalid-name`, `name-taken`, `invalid-filter`, `too-large`, `too-many-receivers`,
            `cross-user`, `user-stopped` or `cascade`.
        TypeError: If an argument or a field of the filter has the wrong type.
        ValueError: If `user`, the priority or a port is out of range.
    """
    raw, tests = values.filter_out(wanted)
    needed = values.optional_text(permission, "a permission")
    registration = types.Registration(
        checked_text(name, "a receiver's name"), raw, values.users_out(user), bool(exported), needed
    )
    sticky = _call_host(structured.register, registration, tests)
    _registered[name] = on_receive
    return values.intent_in(*sticky) if sticky else None


def unregister(name: str) -> None:
    """Removes a receiver that `register` added. Its queued deliveries are skipped.

    Args:
        name: The name that was passed to `register`.

    Raises:
        Refused: With the reason `not-registered` if this process has no registered receiver with this name.
    """
    _call_host(host.unregister, checked_text(name, "a receiver's name"))
    _registered.pop(name, None)


def peek(wanted: Filter | str) -> Intent | None:
    """Reads a sticky broadcast without registering a receiver.

    Args:
        wanted: A `Filter`, or a single action.

    Returns:
        The first matching sticky broadcast, or `None` if there is none.

    Raises:
        Refused: With the reason `invalid-filter` or `too-large`.
    """
    sticky = _call_host(structured.peek, *values.filter_out(wanted))
    return values.intent_in(*sticky) if sticky else None


def remove_sticky(identity: Intent, *, user: Users = None) -> None:
    """Removes a sticky broadcast. Succeeds if there is no such broadcast.

    Args:
        identity: An intent that equals the sticky broadcast's intent. Extras and flags are ignored.
        user: The user that the broadcast was sent to: an id, or `"all"`. The default is this process's own user.

    Raises:
        Refused: With the reason `sticky-permission`, `sticky-owner`, `cross-user` or `user-stopped`.
    """
    _call_host(host.remove_sticky, values.intent_out(identity)[0], values.users_out(user))


def after(seconds: float, action: Callable[[], object]) -> Callable[[], None]:
    """Schedules a function to run once, after a delay. The function never runs if the process ends first.

    Args:
        seconds: The delay in seconds. It is rounded to whole milliseconds, and is at least 1 ms.
        action: A function without arguments. It may be `async`.

    Returns:
        A function that cancels the timer.

    Raises:
        Refused: With the reason `quota` if the process has reached its `timers` limit (1,024 by default).
    """
    timer = _call_host(host.set_timer, max(0, round(min(seconds * 1000, 2**63))))
    _timers[timer] = action

    def cancel() -> None:
        _timers.pop(timer, None)
        host.cancel_timer(timer)

    return cancel


def config(key: str) -> str | None:
    """Reads one of the plugin's settings.

    The policy's `config` for this package takes precedence over the manifest's `config`.

    Args:
        key: The setting's name.

    Returns:
        The value, or `None` if the setting is not set.
    """
    return host.config(checked_text(key, "a setting's key"))


def process_name() -> str | None:
    """Returns the name of this process, or `None` in the package's main process.

    The name is the `process` that the manifest gives the receiver. For a receiver that has `instances`, it is the
    receiver's name.
    """
    return process.name()


def instance() -> int:
    """Returns this process's index among the `instances` of its receiver, counting from 0.

    Any other process has index 0. Every instance runs the `@on_start` functions, so check for index 0 to do something
    in only one of them.
    """
    return process.instance()
