import asyncio
import inspect
import os
import time
import weakref
from collections.abc import Coroutine, Generator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ._errors import Refused, refused
from ._events import AsyncEvents, Events
from ._link import Link, OnReceive, Runner
from ._native import Report
from ._types import (
    Explanation,
    Extras,
    Filter,
    Identity,
    Intent,
    Package,
    Path,
    SendOptions,
    Users,
    explanation,
    record,
)

if TYPE_CHECKING:
    from typing_extensions import Unpack

# What a method without an answer returns: None, or something to await.
Done = TypeVar("Done")
GRACE = 5.0
# Short sends are answered at once, so a run of them must give the event loop a turn.
LONGEST_TURN = 0.002


def _options(given: Mapping[str, Any]) -> Mapping[str, Any]:
    timeout = given.get("timeout")
    return {**given, "timeout": f"{round(timeout * 1000)}ms"} if isinstance(timeout, int | float) else given


def _grace(seconds: float) -> Mapping[str, object]:
    if not seconds >= 0:
        raise ValueError(f"`grace` is a number of seconds from 0, not {seconds!r}")
    return {"grace": seconds}


def _filter(wanted: Filter | str) -> Filter:
    if not isinstance(wanted, str) and not (isinstance(wanted, Mapping) and wanted.get("actions")):
        raise TypeError(f'give an action, or a filter such as {{"actions": ["A", "B"]}}, not {wanted!r}')
    return {"actions": [wanted]} if isinstance(wanted, str) else wanted


def _path(path: Path | None) -> str | None:
    return None if path is None else os.fspath(path)


class Registration:
    """A registered function. It stays so until `close`, or the end of a `with`."""

    def __init__(self, link: Link, raw: dict[str, Any]) -> None:
        self._link: Link | None = link
        self.name: str = raw["name"]
        # The first sticky that matched. All of them are also replayed to it.
        self.sticky: Intent | None = raw["sticky"] and record(Intent, raw["sticky"])

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(Refused):
                link.session.call("unregister", {"name": self.name}, True)
            link.runners.pop(self.name, None)

    def __enter__(self) -> "Registration":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Base(Generic[Done]):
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
        self._settings: dict[str, object] = {
            "manifests": [os.fspath(path) for path in paths],
            "policy": _path(policy),
            "policy_text": policy_text,
            "state": _path(state),
            "cache": _path(cache),
            "remember": remember,
            "keep_going": keep_going,
            "defer_boot": defer_boot,
            "watch": watch,
        }
        self._link = Link()
        self._session = self._link.session
        # It also runs when the interpreter exits.
        self._abandon = weakref.finalize(self, self._link.abandon)
        self._made()

    def _made(self) -> None:
        pass

    def _do(self, method: str, params: Mapping[str, object]) -> Done:
        raise NotImplementedError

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
        params = {"filter": _filter(wanted), "name": name, "exported": exported, "permission": permission, "user": user}
        self._link.check_process()
        with self._link.lock:
            if name in self._link.runners:
                raise refused("name-taken", f"`{name}` is registered already; close that registration first")
            registration = Registration(self._link, self._session.call("register", params, True))
            self._link.runners[registration.name] = runner
        return registration

    def install(self, package: Path | bytes, *, allow_downgrade: bool = False) -> Done:
        """Installs or updates a package, from a manifest, a package file or that file's bytes."""
        if isinstance(package, bytes):
            return self._do("install-bytes", {"package": package, "allow_downgrade": allow_downgrade})
        return self._do("install", {"manifest": os.fspath(package), "allow_downgrade": allow_downgrade})

    def set_policy(self, path: Path | None = None, *, text: str | None = None) -> Done:
        """Replaces the policy. If that fails, nothing has changed."""
        return self._do("set-policy", {"path": _path(path), "text": text})

    def grant(self, package: str, permission: str) -> Done:
        """Grants a dangerous permission that the package asks for."""
        return self._do("grant", {"package": package, "permission": permission, "strict": True})

    def revoke(self, package: str, permission: str) -> Done:
        return self._do("revoke", {"package": package, "permission": permission, "strict": True})

    def remove_sticky(self, action: str, **identity: "Unpack[Identity]") -> Done:
        return self._do("remove-sticky", {"action": action, **identity})

    def uninstall(self, package: str) -> Done:
        """Removes a package with its data."""
        return self._do("uninstall", {"package": package})

    def clear_data(self, package: str) -> Done:
        """Empties a package's `/data` and its store."""
        return self._do("clear-data", {"package": package})

    def kill(self, package: str) -> Done:
        """Ends a package's processes."""
        return self._do("kill", {"package": package})

    def force_stop(self, package: str) -> Done:
        """Ends a package's processes, and stops it until an intent names it."""
        return self._do("force-stop", {"package": package})

    def suspend(self, package: str) -> Done:
        """Skips a package's deliveries until `unsuspend`."""
        return self._do("suspend", {"package": package})

    def unsuspend(self, package: str) -> Done:
        return self._do("unsuspend", {"package": package})

    def enable(self, receiver: str) -> Done:
        """Enables the manifest receiver `package/Name`."""
        return self._do("enable", {"receiver": receiver})

    def disable(self, receiver: str) -> Done:
        return self._do("disable", {"receiver": receiver})

    def start_user(self, user: int) -> Done:
        """Starts a tenant with processes, data and stickies of its own."""
        return self._do("start-user", {"user": user})

    def stop_user(self, user: int) -> Done:
        return self._do("stop-user", {"user": user})

    def boot(self) -> Done:
        """For a host with `defer_boot`."""
        return self._do("boot", {})

    def idle(self) -> Done:
        """Waits until no broadcast is under way."""
        return self._do("idle", {})


class Host(_Base[None]):
    """A host that any thread may use. Registered functions run on threads of its own."""

    def _made(self) -> None:
        try:
            self._do("open", self._settings)
        except BaseException:
            self._abandon()
            raise

    def _do(self, method: str, params: Mapping[str, object]) -> None:
        self._session.call(method, params, True)

    def _runner(self, on_receive: OnReceive) -> Runner:
        return self._link.on_thread(on_receive)

    def send(self, action: str, extras: Extras | None = None, **options: "Unpack[SendOptions]") -> Report:
        """Sends a broadcast, and returns when its last delivery has ended."""
        report: Report = self._session.send(action, extras, _options(options) if options else None, True)
        return report

    def explain(self, action: str, extras: Extras | None = None, **options: "Unpack[SendOptions]") -> Explanation:
        """Who would get this broadcast, and why the others would not. Nothing is sent."""
        return explanation(
            self._session.call("explain", {"action": action, "extras": extras, **_options(options)}, True)
        )

    def peek(self, wanted: Filter | str) -> Intent | None:
        """The oldest sticky that matches."""
        sticky = self._session.call("peek", {"filter": _filter(wanted)}, True)
        return record(Intent, sticky) if sticky else None

    def packages(self) -> list[Package]:
        return [record(Package, package) for package in self._session.call("packages", None, True)]

    def events(self) -> Events:
        return Events(self._link)

    def close(self, grace: float = GRACE) -> int:
        """Lets broadcasts go on for up to `grace` seconds, and ends every plugin. Returns how many were cut short."""
        params = _grace(grace)
        try:
            return int(self._session.call("close", params, True))
        finally:
            self._abandon()

    def __enter__(self) -> "Host":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(GRACE if kind is None else 0)


class AsyncHost(_Base[Coroutine[Any, Any, None]]):
    """A host for asyncio, opened by `async with` or `await`. Registered functions run on the loop."""

    _opening: "asyncio.Future[None] | None" = None
    _turn_ends = 0.0

    async def _ask(self, method: str, params: Mapping[str, object] | None) -> Any:
        return await self._link.answer(self._session.call, method, params)

    async def _do(self, method: str, params: Mapping[str, object]) -> None:
        await self._ask(method, params)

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
        """Who would get this broadcast, and why the others would not. Nothing is sent."""
        return explanation(await self._ask("explain", {"action": action, "extras": extras, **_options(options)}))

    async def peek(self, wanted: Filter | str) -> Intent | None:
        """The oldest sticky that matches."""
        sticky = await self._ask("peek", {"filter": _filter(wanted)})
        return record(Intent, sticky) if sticky else None

    async def packages(self) -> list[Package]:
        return [record(Package, package) for package in await self._ask("packages", None)]

    def events(self) -> AsyncEvents:
        return AsyncEvents(self._link)

    async def close(self, grace: float = GRACE) -> int:
        """Lets broadcasts go on for up to `grace` seconds, and ends every plugin. Returns how many were cut short."""
        params = _grace(grace)
        try:
            return int(await self._ask("close", params)) if self._abandon.alive else 0
        finally:
            self._abandon()

    async def __aenter__(self) -> "AsyncHost":
        self._opening = self._opening or asyncio.ensure_future(self._do("open", self._settings))
        await asyncio.shield(self._opening)
        return self

    def __await__(self) -> Generator[Any, None, "AsyncHost"]:
        return self.__aenter__().__await__()

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self.close(GRACE if kind is None else 0)
