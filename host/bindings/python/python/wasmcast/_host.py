"""`Host` and `AsyncHost`. The methods that need no conversion of arguments are generated, in `_operations`."""

import asyncio
import inspect
import os
import sys
import time
import weakref
from collections.abc import Callable, Coroutine, Generator, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from . import _requests
from ._errors import Refused, refused
from ._events import AsyncEvents, Events
from ._link import Link, Runner
from ._native import Report
from ._operations import AsyncQueries, Commands, Queries
from ._plain import plain_dict, seconds
from ._receivers import OnReceive, on_loop, on_thread
from ._tracing import TRACE_MODULE, active_trace
from ._types import Explanation, Filter, Identity, InstallSummary, Intent, Registered, SendOptionsKeywords
from ._values import Done, Path, Payload, Request, T, Users

if TYPE_CHECKING:
    from typing_extensions import Unpack

DEFAULT_GRACE = 5.0
# Short sends finish without suspending, so a series of them must yield to the event loop or hub this often, in seconds.
YIELD_INTERVAL = 0.002


def _wire_options(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Converts `timeout` to the protocol's format."""
    timeout = given.get("timeout")
    if timeout is None or not isinstance(timeout, int | float | timedelta):
        return given
    return {**given, "timeout": f"{seconds('timeout', timeout):.6f}s"}


def _send_options(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Converts the options of a send, and adds the active span unless the caller has chosen a trace."""
    if given.get("traceparent") is None and (trace := active_trace()):
        given = {**given, **trace, "tracestate": given.get("tracestate") or trace.get("tracestate")}
    return _wire_options(given)


def _retry_as_plain(send: Callable[..., Any], action: str, extras: object, options: object) -> Any:
    return send(action, plain_dict(extras, "extras"), plain_dict(options, "options"))


def _explain_request(action: str, extras: object, options: Mapping[str, Any]) -> Request[Explanation]:
    return _requests.explain(action, extras=plain_dict(extras, "extras"), **_wire_options(options))


def _as_filter(wanted: Filter | str) -> Filter:
    if not isinstance(wanted, str) and not (isinstance(wanted, Mapping) and wanted.get("actions")):
        raise TypeError(f'expected an action, or a filter such as {{"actions": ["A", "B"]}}, not {wanted!r}')
    return {"actions": [wanted]} if isinstance(wanted, str) else wanted


def _path(path: Path | None) -> str | None:
    return None if path is None else os.fspath(path)


def _install_request(package: Path | bytes, allow_downgrade: bool) -> Request[InstallSummary]:
    if isinstance(package, bytes | bytearray | memoryview):
        return _requests.install(bytes=bytes(package), allow_downgrade=allow_downgrade)
    return _requests.install(manifest=os.fspath(package), allow_downgrade=allow_downgrade)


class Registration:
    """A function's registration as a receiver, returned by `register`.

    The function stays registered until `close` is called, a `with` block on the registration ends, or the host is
    closed. Discarding this object does not unregister the function.
    """

    def __init__(self, link: Link, registered: Registered) -> None:
        self._link: Link | None = link
        self.name: str = registered.name
        """The receiver's name. Reports show the receiver as `host/NAME`."""
        self.sticky: Intent | None = registered.sticky
        """The first matching sticky broadcast, or `None`. Every matching one is also replayed to the function."""

    def close(self) -> None:
        """Unregisters the function. Does nothing if the registration or the host is already closed."""
        link, self._link = self._link, None
        if link:
            with suppress(Refused):
                link.run(_requests.unregister(self.name))
            link.runners.pop(self.name, None)

    def __enter__(self) -> "Registration":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Base(Commands[Done]):
    """The methods that `Host` and `AsyncHost` share."""

    _next_yield = 0.0

    def __init__(
        self,
        manifests: Path | Sequence[Path] = (),
        *,
        policy: Path | None = None,
        policy_text: str | None = None,
        state: Path | None = None,
        cache: Path | None = None,
        remember: bool = False,
        keep_going: bool = False,
        defer_boot: bool = False,
        watch: bool = False,
    ) -> None:
        """Creates a host. A `Host` loads its packages now, and an `AsyncHost` when it is awaited or entered.

        Args:
            manifests: The packages to install: one or more paths of manifests, of package files, or of folders that
                contain them. By default, the host starts with no packages.
            policy: The path of the policy file. Without `policy` or `policy_text`, the default policy applies.
            policy_text: The policy as a TOML string. It cannot be combined with `policy`.
            state: The state folder, which keeps plugins' data across restarts. Only one host can use it at a time.
                By default, the host uses a temporary folder.
            cache: The folder for compiled components. Defaults to `WASMCAST_CACHE`, or else `wasmcast` in the
                user's cache folder. The folder holds native code, so other users must not be able to write to it.
            remember: Whether to also persist installs, grants, package states and running users in the state
                folder. Once a folder has persistent settings, every host that opens it uses them. Defaults to
                `False`.
            keep_going: Whether to start even if some packages fail to load. Those are listed in `dump().unloaded`.
                Defaults to `False`.
            defer_boot: Whether to delay booting until `boot` is called, so that you can first register functions
                and grant permissions. Defaults to `False`.
            watch: Whether to reload packages and the policy when their files change. Defaults to `False`.

        Raises:
            Error: A manifest, a component, the policy or a folder cannot be used, or this process was forked from
                one that had already used wasmcast.
            ValueError: Both `policy` and `policy_text` were given.
        """
        paths = [manifests] if isinstance(manifests, str | os.PathLike) else manifests
        self._open_request = _requests.open(
            manifests=[os.fspath(path) for path in paths],
            policy=_path(policy),
            policy_text=policy_text,
            state=_path(state),
            cache=_path(cache),
            remember=remember,
            keep_going=keep_going,
            defer_boot=defer_boot,
            watch=watch,
        )
        self._link = Link()
        self._session = self._link.session
        # The finaliser runs when this object is garbage-collected, or when the interpreter exits.
        self._abandon = weakref.finalize(self, self._link.abandon)
        self._after_init()

    def _after_init(self) -> None:
        pass

    def _make_runner(self, on_receive: OnReceive) -> Runner:
        raise NotImplementedError

    def _finish_closing(self) -> None:
        if self._abandon.detach():
            self._link.abandon(waits_for_backlog=True)

    def post(self, action: str, extras: Payload | None = None, **options: "Unpack[SendOptionsKeywords]") -> None:
        """Queues a broadcast, and returns immediately without a report. Do not await this on an `AsyncHost`.

        If a process has reached its `mailbox` limit for this sender, the delivery to it fails as `overflow`.

        Args:
            action: The intent's action, such as `org.example.MAIL_RECEIVED`.
            extras: The intent's extras, as a mapping, a dataclass or a pydantic model. Empty by default.
            **options: The keys of `SendOptions`, such as `ordered`, `fail_closed`, `sticky`, `sender` and `timeout`
                (in seconds, or a `timedelta`).

        Raises:
            Refused: The host refused the broadcast, for example as `protected`, `too-large` or `not-booted`, or the
                host is closed (`shutting-down`).
            TypeError: An extra or an option has an unsupported type.
            ValueError: An option is unknown or invalid, or the extras contain themselves.
        """
        wired = _send_options(options) if options or TRACE_MODULE in sys.modules else None
        if self._session.post(action, extras, wired) is NotImplemented:
            _retry_as_plain(self._session.post, action, extras, wired)

    def register(
        self,
        wanted: Filter | str,
        on_receive: OnReceive,
        *,
        name: str | None = None,
        exported: bool = False,
        permission: str | None = None,
        user: Users | None = None,
    ) -> Registration:
        """Registers a function as a receiver of broadcasts. Do not await this on an `AsyncHost`.

        The function receives one `Delivery` at a time. In an ordered broadcast, it may change `delivery.result` and
        call `delivery.abort()`. If it raises an exception, the delivery fails as `trap`. At the policy's deadline,
        the delivery fails as `deadline`: a coroutine is cancelled, while a plain function keeps running and its
        changes are discarded.

        A `Host` runs the function on a dedicated thread, or on a greenlet under gevent. An `AsyncHost` runs it on the
        current event loop, so it should not block. The function may use the host, but must `post` any broadcast that
        it would receive itself, because `send` would wait until the deadline.

        Args:
            wanted: An action, or a `Filter` with at least one action.
            on_receive: A plain or async function. Its return value is ignored.
            name: The receiver's name, which reports show as `host/NAME`. Defaults to a numbered name, such as
                `Receiver1`.
            exported: Whether any plugin may send to the function. By default, only the host and system packages may.
            permission: A permission that senders must hold. By default, no permission is required.
            user: The user whose broadcasts to receive, or `"all"`. Defaults to user 0.

        Returns:
            The registration. To unregister, call its `close` method or use it in a `with` statement.

        Raises:
            Refused: The name is in use (`name-taken`) or malformed (`invalid-name`), the user is not running
                (`user-stopped`), 1,000 functions are already registered (`too-many-receivers`), or the host is
                closed (`shutting-down`).
            TypeError: `on_receive` is not callable or is a generator, or `wanted` has no action.
            ValueError: The filter is invalid.

        Example:
            >>> import wasmcast
            >>> def greet(delivery: wasmcast.Delivery) -> None:
            ...     delivery.result.data = f"Hello, {delivery.extras['name']}"
            >>> with wasmcast.Host() as host, host.register("org.example.GREET", greet):
            ...     host.send("org.example.GREET", {"name": "Ada"}, ordered=True).result.data
            'Hello, Ada'
        """
        if not callable(on_receive):
            raise TypeError(f"`on_receive` must be a function, not {on_receive!r}")
        if inspect.isgeneratorfunction(on_receive) or inspect.isasyncgenfunction(on_receive):
            raise TypeError("`on_receive` is a generator, which would never run; register a function without `yield`")
        request = _requests.register(_as_filter(wanted), name=name, exported=exported, permission=permission, user=user)
        self._link.check_not_forked()
        self._link.current_hub()
        with self._link.lock:
            runner = self._make_runner(on_receive)
            if name in self._link.runners:
                raise refused("name-taken", f"the name `{name}` is already registered; close that registration first")
            registration = Registration(self._link, self._link.run(request))
            self._link.runners[registration.name] = runner
        return registration

    def remove_sticky(self, action: str, **identity: "Unpack[Identity]") -> Done:
        """Removes a sticky broadcast. Does nothing if there is no such broadcast.

        Args:
            action: The action of the sticky broadcast.
            **identity: The `data`, `type`, `categories`, `package`, `component` and `user` that the broadcast was
                sent with, if any. `sender` removes the broadcast on behalf of `package` or `package@user`.

        Raises:
            Refused: `sender` may not remove the broadcast (such as `sticky-permission` or `sticky-owner`), the user
                is not running (`user-stopped`), or the host is closed (`shutting-down`).
            ValueError: A keyword is unknown or invalid.
        """
        return self._do(_requests.remove_sticky(action, **identity))

    def install(self, package: Path | bytes, *, allow_downgrade: bool = False) -> Done:
        """Installs a package, or updates the installed package that has the same name.

        An update keeps the package's data and grants, and queued deliveries go to the new version.

        Args:
            package: The path of a manifest or a package file, or the contents of a package file.
            allow_downgrade: Whether to accept a version that is lower than the installed, signed version. Defaults
                to `False`.

        Raises:
            Error: The package cannot be read, is invalid, or is not allowed, for example because of its signer, its
                version or an assertion in the policy. `reason` then says which. Nothing has changed.
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_install_request(package, allow_downgrade))

    def set_policy(self, path: Path | None = None, *, text: str | None = None) -> Done:
        """Replaces the policy. A package whose rules or limits change is restarted.

        Grants and revocations that were made at run time are kept.

        Args:
            path: The path of the policy file.
            text: The policy as a TOML string, instead of `path`.

        Raises:
            Error: The policy cannot be read, is invalid, conflicts with an installed package, has an assertion that
                does not hold, or changes `[bridge]`. Nothing has changed.
            Refused: The host is closed (`shutting-down`).
            ValueError: Neither or both of `path` and `text` were given.
        """
        return self._do(_requests.set_policy(path=_path(path), text=text))


class Host(_Base[None], Queries):
    """Runs WebAssembly plugins, and routes broadcasts between them and your application.

    Methods block until they are done and release the GIL while they wait. Any thread may call them. With asyncio,
    use `AsyncHost` instead. After gevent's monkey patching, a method blocks only the calling greenlet.

    Use the host in a `with` statement, or call `close`. Leaving the `with` block gives unfinished broadcasts 5
    seconds, or no time if an exception was raised. A host that is garbage-collected, or is still open when the
    interpreter exits, is closed without waiting.

    A process that is forked after its parent has used wasmcast cannot use it. With gunicorn or `multiprocessing`,
    open the first host in each worker, or use the `spawn` start method.

    Example:
        >>> import wasmcast
        >>> with wasmcast.Host("manifests") as host:
        ...     report = host.send("org.example.MAIL_RECEIVED", {"subject": "Lunch"}, ordered=True)
        >>> report.deliveries[0].receiver, report.deliveries[0].state
        ('org.example.spam-filter/Inbox', 'delivered')
    """

    def _after_init(self) -> None:
        try:
            self._run(self._open_request)
        except BaseException:
            self._abandon()
            raise

    def _run(self, request: Request[T]) -> T:
        return self._link.run(request)

    def _do(self, request: Request[Any]) -> None:
        self._run(request)

    def _make_runner(self, on_receive: OnReceive) -> Runner:
        return on_thread(self._link, on_receive)

    def send(self, action: str, extras: Payload | None = None, **options: "Unpack[SendOptionsKeywords]") -> Report:
        """Sends a broadcast, and waits until its last delivery has ended.

        A receiver that fails raises no exception: check each delivery's `state` in the report. Ctrl-C interrupts
        the wait, but does not cancel the broadcast.

        Args:
            action: The intent's action, such as `org.example.MAIL_RECEIVED`.
            extras: The intent's extras, as a mapping, a dataclass or a pydantic model. Empty by default.
            **options: The keys of `SendOptions`, such as `ordered`, `fail_closed`, `sticky`, `sender` and `timeout`
                (in seconds, or a `timedelta`).

        Returns:
            The report, with the outcome of each delivery and the final result.

        Raises:
            Refused: The host refused the broadcast, for example as `protected`, `too-large` or `not-booted`, or the
                host is closed (`shutting-down`).
            TypeError: An extra or an option has an unsupported type.
            ValueError: An option is unknown or invalid, or the extras contain themselves.
        """
        wired = _send_options(options) if options or TRACE_MODULE in sys.modules else None
        started = self._session.send(action, extras, wired)
        if type(started) is Report and not self._link.hub:
            return started
        if started is NotImplemented:
            started = _retry_as_plain(self._session.send, action, extras, wired)
        report: Report = self._link.wait(started)
        if self._link.hub and time.monotonic() > self._next_yield and (hub := self._link.current_hub()):
            hub.gevent.sleep(0)
            self._next_yield = time.monotonic() + YIELD_INTERVAL
        return report

    def explain(
        self, action: str, extras: Payload | None = None, **options: "Unpack[SendOptionsKeywords]"
    ) -> Explanation:
        """Works out which receivers would receive a broadcast, and why the others would not. Nothing is sent.

        Args:
            action: The intent's action, such as `org.example.MAIL_RECEIVED`.
            extras: The intent's extras, as a mapping, a dataclass or a pydantic model. Empty by default.
            **options: The keys of `SendOptions`, such as `ordered`, `fail_closed`, `sticky`, `sender` and `timeout`
                (in seconds, or a `timedelta`).

        Returns:
            The explanation. If the host would refuse the broadcast, its `rejected` field has the reason.

        Raises:
            Refused: `sender` is not installed (`unknown-package`), or the host is closed (`shutting-down`).
            TypeError: An extra or an option has an unsupported type.
            ValueError: An option is unknown or invalid, or the extras contain themselves.
        """
        return self._run(_explain_request(action, extras, options))

    def peek(self, wanted: Filter | str, *, sender: str | None = None) -> Intent | None:
        """Returns the oldest sticky broadcast that matches, or `None`, without registering a receiver.

        Args:
            wanted: An action, or a `Filter` with at least one action.
            sender: Looks on behalf of `package` or `package@user`. Defaults to the host, as user 0.

        Raises:
            Refused: `sender` is not installed (`unknown-package`), its user is not running (`user-stopped`), or the
                host is closed (`shutting-down`).
            TypeError: `wanted` is neither a string nor a filter with actions.
            ValueError: The filter is invalid.
        """
        return self._run(_requests.peek(_as_filter(wanted), sender=sender))

    def install_with_summary(self, package: Path | bytes, *, allow_downgrade: bool = False) -> InstallSummary:
        """Installs or updates a package like `install`, and describes the package.

        Args:
            package: The path of a manifest or a package file, or the contents of a package file.
            allow_downgrade: Whether to accept a version that is lower than the installed, signed version. Defaults
                to `False`.

        Returns:
            The package's name, version and signer, and what it requests.

        Raises:
            Error: The package cannot be read, is invalid, or is not allowed, for example because of its signer, its
                version or an assertion in the policy. `reason` then says which. Nothing has changed.
            Refused: The host is closed (`shutting-down`).
        """
        return self._run(_install_request(package, allow_downgrade))

    def history(self) -> list[Report]:
        """Returns the reports of the most recently ended broadcasts, oldest first.

        The host keeps up to 256 reports, and fewer if they would use more than 16 MiB in total.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._session.history()

    def events(self) -> Events:
        """Subscribes to the host's events from now on, such as crashes, refused sends and reloads.

        The subscription buffers 1,024 events until its first read, and up to 65,536 more afterwards. Beyond that,
        events are dropped, and an event of the kind `lagged` says how many.

        Returns:
            An iterator of `Event`s, which ends when the iterator or the host is closed.

        Raises:
            Refused: The host is closed (`shutting-down`).

        Example:
            >>> import wasmcast
            >>> with wasmcast.Host() as host:
            ...     events = host.events()
            ...     host.post("org.example.PING")
            ...     next(event.action for event in events if event.kind == "broadcast-ended")
            'org.example.PING'
        """
        return Events(self._link)

    def close(self, grace: float | timedelta = DEFAULT_GRACE) -> int:
        """Shuts the host down: refuses new sends, waits for unfinished broadcasts, and terminates every plugin.

        The host's last log lines are emitted, and its threads and files are released. Calling this again does nothing
        and returns 0. Buffered events can still be read afterwards.

        Args:
            grace: How long to wait for unfinished broadcasts, in seconds or as a `timedelta`. Defaults to 5 seconds.

        Returns:
            The number of broadcasts that did not finish in time. Their running deliveries fail as `killed`.

        Raises:
            ValueError: `grace` is negative or not finite.
        """
        request = _requests.close(seconds("grace", grace))
        try:
            return self._run(request)
        except Refused:
            return 0
        finally:
            self._finish_closing()

    def __enter__(self) -> "Host":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(DEFAULT_GRACE if kind is None else 0)


class AsyncHost(_Base[Coroutine[Any, Any, None]], AsyncQueries):
    """Runs WebAssembly plugins in an asyncio application. It has the same arguments and methods as `Host`.

    Open the host with `async with AsyncHost(...)` or `await AsyncHost(...)`. Until then, its methods raise `Error`.
    Await every method except `post`, `register` and `events`. Registered functions run on the event loop.

    Leaving the `async with` block gives unfinished broadcasts 5 seconds, or no time if an exception was raised.

    Changes and queries start in the order in which their coroutines start. A send never waits for a change, so await
    a change before a send that relies on it.

    Example:
        >>> import asyncio, wasmcast
        >>> async def main() -> None:
        ...     async with wasmcast.AsyncHost("manifests") as host:
        ...         report = await host.send("org.example.MAIL_RECEIVED", {"subject": "Lunch"}, ordered=True)
        ...     print(report.deliveries[0].receiver, report.deliveries[0].state)
        >>> asyncio.run(main())
        org.example.spam-filter/Inbox delivered
    """

    _opening: "asyncio.Future[None] | None" = None

    async def _run(self, request: Request[T]) -> T:
        return await self._link.run_async(request)

    async def _do(self, request: Request[Any]) -> None:
        await self._run(request)

    def _make_runner(self, on_receive: OnReceive) -> Runner:
        return on_loop(self._link, on_receive)

    async def send(
        self, action: str, extras: Payload | None = None, **options: "Unpack[SendOptionsKeywords]"
    ) -> Report:
        """Sends a broadcast, and waits until its last delivery has ended.

        A receiver that fails raises no exception: check each delivery's `state` in the report. Cancelling the
        task interrupts the wait, but does not cancel the broadcast.

        Args:
            action: The intent's action, such as `org.example.MAIL_RECEIVED`.
            extras: The intent's extras, as a mapping, a dataclass or a pydantic model. Empty by default.
            **options: The keys of `SendOptions`, such as `ordered`, `fail_closed`, `sticky`, `sender` and `timeout`
                (in seconds, or a `timedelta`).

        Returns:
            The report, with the outcome of each delivery and the final result.

        Raises:
            Refused: The host refused the broadcast, for example as `protected`, `too-large` or `not-booted`, or the
                host is closed (`shutting-down`).
            TypeError: An extra or an option has an unsupported type.
            ValueError: An option is unknown or invalid, or the extras contain themselves.
        """
        wired = _send_options(options) if options or TRACE_MODULE in sys.modules else None
        started = self._session.send(action, extras, wired)
        if started is NotImplemented:
            started = _retry_as_plain(self._session.send, action, extras, wired)
        report: Report = started if type(started) is Report else await self._link.wait_async(started)
        if time.monotonic() > self._next_yield:
            await asyncio.sleep(0)
            self._next_yield = time.monotonic() + YIELD_INTERVAL
        return report

    async def explain(
        self, action: str, extras: Payload | None = None, **options: "Unpack[SendOptionsKeywords]"
    ) -> Explanation:
        """Works out which receivers would receive a broadcast, and why the others would not. Nothing is sent.

        Args:
            action: The intent's action, such as `org.example.MAIL_RECEIVED`.
            extras: The intent's extras, as a mapping, a dataclass or a pydantic model. Empty by default.
            **options: The keys of `SendOptions`, such as `ordered`, `fail_closed`, `sticky`, `sender` and `timeout`
                (in seconds, or a `timedelta`).

        Returns:
            The explanation. If the host would refuse the broadcast, its `rejected` field has the reason.

        Raises:
            Refused: `sender` is not installed (`unknown-package`), or the host is closed (`shutting-down`).
            TypeError: An extra or an option has an unsupported type.
            ValueError: An option is unknown or invalid, or the extras contain themselves.
        """
        return await self._run(_explain_request(action, extras, options))

    async def peek(self, wanted: Filter | str, *, sender: str | None = None) -> Intent | None:
        """Returns the oldest sticky broadcast that matches, or `None`, without registering a receiver.

        Args:
            wanted: An action, or a `Filter` with at least one action.
            sender: Looks on behalf of `package` or `package@user`. Defaults to the host, as user 0.

        Raises:
            Refused: `sender` is not installed (`unknown-package`), its user is not running (`user-stopped`), or the
                host is closed (`shutting-down`).
            TypeError: `wanted` is neither a string nor a filter with actions.
            ValueError: The filter is invalid.
        """
        return await self._run(_requests.peek(_as_filter(wanted), sender=sender))

    async def install_with_summary(self, package: Path | bytes, *, allow_downgrade: bool = False) -> InstallSummary:
        """Installs or updates a package like `install`, and describes the package.

        Args:
            package: The path of a manifest or a package file, or the contents of a package file.
            allow_downgrade: Whether to accept a version that is lower than the installed, signed version. Defaults
                to `False`.

        Returns:
            The package's name, version and signer, and what it requests.

        Raises:
            Error: The package cannot be read, is invalid, or is not allowed, for example because of its signer, its
                version or an assertion in the policy. `reason` then says which. Nothing has changed.
            Refused: The host is closed (`shutting-down`).
        """
        return await self._run(_install_request(package, allow_downgrade))

    async def history(self) -> list[Report]:
        """Returns the reports of the most recently ended broadcasts, oldest first.

        The host keeps up to 256 reports, and fewer if they would use more than 16 MiB in total.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._session.history()

    def events(self) -> AsyncEvents:
        """Subscribes to the host's events from now on, such as crashes, refused sends and reloads.

        The subscription buffers 1,024 events until its first read, and up to 65,536 more afterwards. Beyond that,
        events are dropped, and an event of the kind `lagged` says how many.

        Returns:
            An iterator of `Event`s, which ends when the iterator or the host is closed.

        Raises:
            Refused: The host is closed (`shutting-down`).

        Example:
            >>> import asyncio, wasmcast
            >>> async def main() -> None:
            ...     async with wasmcast.AsyncHost() as host:
            ...         events = host.events()
            ...         host.post("org.example.PING")
            ...         async for event in events:
            ...             if event.kind == "broadcast-ended":
            ...                 print(event.action)
            ...                 break
            >>> asyncio.run(main())
            org.example.PING
        """
        return AsyncEvents(self._link)

    async def close(self, grace: float | timedelta = DEFAULT_GRACE) -> int:
        """Shuts the host down: refuses new sends, waits for unfinished broadcasts, and terminates every plugin.

        The host's last log lines are emitted, and its threads and files are released. Calling this again does nothing
        and returns 0. Buffered events can still be read afterwards.

        Args:
            grace: How long to wait for unfinished broadcasts, in seconds or as a `timedelta`. Defaults to 5 seconds.

        Returns:
            The number of broadcasts that did not finish in time. Their running deliveries fail as `killed`.

        Raises:
            ValueError: `grace` is negative or not finite.
        """
        request = _requests.close(seconds("grace", grace))
        try:
            return await self._run(request)
        except Refused:
            return 0
        finally:
            self._finish_closing()

    async def __aenter__(self) -> "AsyncHost":
        self._opening = self._opening or asyncio.ensure_future(self._run(self._open_request))
        await asyncio.shield(self._opening)
        return self

    def __await__(self) -> Generator[Any, None, "AsyncHost"]:
        return self.__aenter__().__await__()

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self.close(DEFAULT_GRACE if kind is None else 0)
