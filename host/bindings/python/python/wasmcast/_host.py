"""`Host` and `AsyncHost`. Their plainer methods are generated, in `_operations`."""

import asyncio
import inspect
import os
import time
import weakref
from collections.abc import Coroutine, Generator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from . import _requests
from ._errors import Refused, refused
from ._events import AsyncEvents, Events
from ._link import Link, OnReceive, Runner
from ._native import Report
from ._operations import AsyncQueries, Commands, Queries
from ._types import Explanation, Filter, Identity, InstallSummary, Intent, Registered, SendOptions
from ._values import Done, Extras, Path, Request, T, Users

if TYPE_CHECKING:
    from typing_extensions import Unpack

GRACE = 5.0
# Short sends are answered at once, so a run of them must give the event loop a turn.
LONGEST_TURN = 0.002


def _options(given: Mapping[str, Any]) -> Mapping[str, Any]:
    timeout = given.get("timeout")
    return {**given, "timeout": f"{round(timeout * 1000)}ms"} if isinstance(timeout, int | float) else given


def _close(grace: float) -> Request[int]:
    if not grace >= 0:
        raise ValueError(f"`grace` is a number of seconds from 0, not {grace!r}")
    return _requests.close(grace)


def _filter(wanted: Filter | str) -> Filter:
    if not isinstance(wanted, str) and not (isinstance(wanted, Mapping) and wanted.get("actions")):
        raise TypeError(f'give an action, or a filter such as {{"actions": ["A", "B"]}}, not {wanted!r}')
    return {"actions": [wanted]} if isinstance(wanted, str) else wanted


def _path(path: Path | None) -> str | None:
    return None if path is None else os.fspath(path)


def _install(package: Path | bytes, allow_downgrade: bool) -> Request[InstallSummary]:
    if isinstance(package, bytes):
        return _requests.install(bytes=package, allow_downgrade=allow_downgrade)
    return _requests.install(manifest=os.fspath(package), allow_downgrade=allow_downgrade)


class Registration:
    """A registered function. It stays so until `close`, or the end of a `with`."""

    def __init__(self, link: Link, registered: Registered) -> None:
        self._link: Link | None = link
        self.name: str = registered.name
        # The first sticky that matched. All of them are also replayed to it.
        self.sticky: Intent | None = registered.sticky

    def close(self) -> None:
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
        """`manifests` are manifests, package files or folders of them. Without `state`, plugins' data is temporary."""
        paths = [manifests] if isinstance(manifests, str | os.PathLike) else manifests
        self._open = _requests.open(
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
        # It also runs when the interpreter exits.
        self._abandon = weakref.finalize(self, self._link.abandon)
        self._made()

    def _made(self) -> None:
        pass

    def _runner(self, on_receive: OnReceive) -> Runner:
        raise NotImplementedError

    def post(self, action: str, extras: Extras | None = None, **options: "Unpack[SendOptions]") -> None:
        """Queues a broadcast, and returns at once."""
        self._session.post(action, extras, _options(options))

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
        """Registers a plain or async function for an action or a filter. It gets one delivery at a time.

        Plugins reach it only if it is `exported`. If it raises, its delivery fails as `trap`.
        """
        if not callable(on_receive):
            raise TypeError(f"what is registered is a function, not {on_receive!r}")
        if inspect.isgeneratorfunction(on_receive) or inspect.isasyncgenfunction(on_receive):
            raise TypeError("a generator would never run; register a function without `yield`")
        runner = self._runner(on_receive)
        request = _requests.register(_filter(wanted), name=name, exported=exported, permission=permission, user=user)
        self._link.check_process()
        with self._link.lock:
            if name in self._link.runners:
                raise refused("name-taken", f"`{name}` is registered already; close that registration first")
            registration = Registration(self._link, self._link.run(request))
            self._link.runners[registration.name] = runner
        return registration

    def remove_sticky(self, action: str, **identity: "Unpack[Identity]") -> Done:
        """Removes a sticky broadcast. It is no error if there is none."""
        return self._do(_requests.remove_sticky(action, **identity))

    def install(self, package: Path | bytes, *, allow_downgrade: bool = False) -> Done:
        """Installs or updates a package, from a manifest, a package file or that file's bytes."""
        return self._do(_install(package, allow_downgrade))

    def set_policy(self, path: Path | None = None, *, text: str | None = None) -> Done:
        """Replaces the policy. If that fails, nothing has changed."""
        return self._do(_requests.set_policy(path=_path(path), text=text))


class Host(_Base[None], Queries):
    """A host that any thread may use. Registered functions run on threads of its own."""

    def _made(self) -> None:
        try:
            self._run(self._open)
        except BaseException:
            self._abandon()
            raise

    def _run(self, request: Request[T]) -> T:
        return self._link.run(request)

    def _do(self, request: Request[Any]) -> None:
        self._run(request)

    def _runner(self, on_receive: OnReceive) -> Runner:
        return self._link.on_thread(on_receive)

    def send(self, action: str, extras: Extras | None = None, **options: "Unpack[SendOptions]") -> Report:
        """Sends a broadcast, and returns when its last delivery has ended."""
        report: Report = self._session.send(action, extras, _options(options) if options else None, True)
        return report

    def explain(self, action: str, extras: Extras | None = None, **options: "Unpack[SendOptions]") -> Explanation:
        """Says who would get this broadcast, and why the others would not. Nothing is sent."""
        return self._run(_requests.explain(action, extras=extras, **_options(options)))

    def peek(self, wanted: Filter | str, *, sender: str | None = None) -> Intent | None:
        """Returns the oldest sticky broadcast that matches. `sender` asks on behalf of `package` or `package@user`."""
        return self._run(_requests.peek(_filter(wanted), sender=sender))

    def install_with_summary(self, package: Path | bytes, *, allow_downgrade: bool = False) -> InstallSummary:
        """Like `install`, but returns the package's name, version and signer, and what it asks for."""
        return self._run(_install(package, allow_downgrade))

    def events(self) -> Events:
        return Events(self._link)

    def close(self, grace: float = GRACE) -> int:
        """Lets broadcasts go on for up to `grace` seconds, and ends every plugin. Returns how many were cut short."""
        request = _close(grace)
        try:
            return self._run(request)
        finally:
            self._abandon()

    def __enter__(self) -> "Host":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(GRACE if kind is None else 0)


class AsyncHost(_Base[Coroutine[Any, Any, None]], AsyncQueries):
    """A host for asyncio, opened by `async with` or `await`. Registered functions run on the loop."""

    _opening: "asyncio.Future[None] | None" = None
    _turn_ends = 0.0

    async def _run(self, request: Request[T]) -> T:
        return await self._link.run_async(request)

    async def _do(self, request: Request[Any]) -> None:
        await self._run(request)

    def _runner(self, on_receive: OnReceive) -> Runner:
        return self._link.on_loop(on_receive)

    async def send(self, action: str, extras: Extras | None = None, **options: "Unpack[SendOptions]") -> Report:
        """Sends a broadcast, and returns when its last delivery has ended. Cancelling does not stop the broadcast."""
        report: Report = await self._link.answer(self._session.send, action, extras, _options(options))
        if time.monotonic() > self._turn_ends:
            await asyncio.sleep(0)
            self._turn_ends = time.monotonic() + LONGEST_TURN
        return report

    async def explain(self, action: str, extras: Extras | None = None, **options: "Unpack[SendOptions]") -> Explanation:
        """Says who would get this broadcast, and why the others would not. Nothing is sent."""
        return await self._run(_requests.explain(action, extras=extras, **_options(options)))

    async def peek(self, wanted: Filter | str, *, sender: str | None = None) -> Intent | None:
        """Returns the oldest sticky broadcast that matches. `sender` asks on behalf of `package` or `package@user`."""
        return await self._run(_requests.peek(_filter(wanted), sender=sender))

    async def install_with_summary(self, package: Path | bytes, *, allow_downgrade: bool = False) -> InstallSummary:
        """Like `install`, but returns the package's name, version and signer, and what it asks for."""
        return await self._run(_install(package, allow_downgrade))

    def events(self) -> AsyncEvents:
        return AsyncEvents(self._link)

    async def close(self, grace: float = GRACE) -> int:
        """Lets broadcasts go on for up to `grace` seconds, and ends every plugin. Returns how many were cut short."""
        request = _close(grace)
        try:
            return await self._run(request) if self._abandon.alive else 0
        finally:
            self._abandon()

    async def __aenter__(self) -> "AsyncHost":
        self._opening = self._opening or asyncio.ensure_future(self._run(self._open))
        await asyncio.shield(self._opening)
        return self

    def __await__(self) -> Generator[Any, None, "AsyncHost"]:
        return self.__aenter__().__await__()

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self.close(GRACE if kind is None else 0)
