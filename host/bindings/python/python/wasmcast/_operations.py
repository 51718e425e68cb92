# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""The methods of `Host` and `AsyncHost` that only pass their arguments on."""

from typing import Any, Generic

from . import _requests, _types
from ._values import Done, Path, Request, T


class Commands(Generic[Done]):
    def _do(self, request: Request[Any]) -> Done:
        raise NotImplementedError

    def uninstall(self, package: str) -> Done:
        """Removes a package with its data."""
        return self._do(_requests.uninstall(package))

    def clear_data(self, package: str) -> Done:
        """Empties a package's `/data` and its store."""
        return self._do(_requests.clear_data(package))

    def kill(self, package: str) -> Done:
        """Ends a package's processes."""
        return self._do(_requests.kill(package))

    def force_stop(self, package: str) -> Done:
        """Ends a package's processes, and stops the package until an intent names it."""
        return self._do(_requests.force_stop(package))

    def suspend(self, package: str) -> Done:
        """Skips a package's deliveries until it is unsuspended."""
        return self._do(_requests.suspend(package))

    def unsuspend(self, package: str) -> Done:
        """Ends a package's suspension."""
        return self._do(_requests.unsuspend(package))

    def enable(self, receiver: str) -> Done:
        """Enables the manifest receiver `package/Name`."""
        return self._do(_requests.enable(receiver))

    def disable(self, receiver: str) -> Done:
        """Disables the manifest receiver `package/Name`."""
        return self._do(_requests.disable(receiver))

    def grant(self, package: str, permission: str) -> Done:
        """Grants a dangerous permission that the package asks for."""
        return self._do(_requests.grant(package, permission))

    def revoke(self, package: str, permission: str) -> Done:
        """Revokes a dangerous permission, even if the policy grants it."""
        return self._do(_requests.revoke(package, permission))

    def start_user(self, user: int) -> Done:
        """Starts a user: a tenant with its own processes, data and sticky broadcasts."""
        return self._do(_requests.start_user(user))

    def stop_user(self, user: int) -> Done:
        """Ends a user's processes and removes its sticky broadcasts. Its data stays."""
        return self._do(_requests.stop_user(user))

    def boot(self) -> Done:
        """Boots a host whose boot was deferred."""
        return self._do(_requests.boot())

    def backup(self, path: Path) -> Done:
        """Copies the state folder, as it is at one moment, to a new folder. The host keeps running meanwhile."""
        return self._do(_requests.backup(path))

    def idle(self) -> Done:
        """Waits until no broadcast is under way."""
        return self._do(_requests.idle())


class Queries:
    def _run(self, request: Request[T]) -> T:
        raise NotImplementedError

    def packages(self) -> list[_types.Package]:
        """Lists the installed packages."""
        return self._run(_requests.packages())

    def dump(self) -> _types.Dump:
        """Returns the host's whole state: packages, processes, queues, recent reports and totals."""
        return self._run(_requests.dump())

    def log(self) -> list[_types.LoggedChange]:
        """Lists the changes that the state folder remembers, oldest first."""
        return self._run(_requests.log())


class AsyncQueries:
    async def _run(self, request: Request[T]) -> T:
        raise NotImplementedError

    async def packages(self) -> list[_types.Package]:
        """Lists the installed packages."""
        return await self._run(_requests.packages())

    async def dump(self) -> _types.Dump:
        """Returns the host's whole state: packages, processes, queues, recent reports and totals."""
        return await self._run(_requests.dump())

    async def log(self) -> list[_types.LoggedChange]:
        """Lists the changes that the state folder remembers, oldest first."""
        return await self._run(_requests.log())
