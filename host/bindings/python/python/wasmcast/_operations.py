# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""The methods of `Host` and `AsyncHost` that only pass their arguments on."""

from . import _requests, _types
from ._values import Request, T


class Operations:
    def _run(self, request: Request[T]) -> T:
        raise NotImplementedError

    def uninstall(self, package: str) -> None:
        """Removes a package with its data."""
        return self._run(_requests.uninstall(package))

    def clear_data(self, package: str) -> None:
        """Empties a package's `/data` and its store."""
        return self._run(_requests.clear_data(package))

    def kill(self, package: str) -> None:
        """Ends a package's processes."""
        return self._run(_requests.kill(package))

    def force_stop(self, package: str) -> None:
        """Ends a package's processes, and stops the package until an intent names it."""
        return self._run(_requests.force_stop(package))

    def suspend(self, package: str) -> None:
        """Skips a package's deliveries until it is unsuspended."""
        return self._run(_requests.suspend(package))

    def unsuspend(self, package: str) -> None:
        """Ends a package's suspension."""
        return self._run(_requests.unsuspend(package))

    def enable(self, receiver: str) -> None:
        """Enables the manifest receiver `package/Name`."""
        return self._run(_requests.enable(receiver))

    def disable(self, receiver: str) -> None:
        """Disables the manifest receiver `package/Name`."""
        return self._run(_requests.disable(receiver))

    def grant(self, package: str, permission: str) -> None:
        """Grants a dangerous permission that the package asks for."""
        return self._run(_requests.grant(package, permission))

    def revoke(self, package: str, permission: str) -> None:
        """Revokes a dangerous permission, even if the policy grants it."""
        return self._run(_requests.revoke(package, permission))

    def start_user(self, user: int) -> None:
        """Starts a user: a tenant with its own processes, data and sticky broadcasts."""
        return self._run(_requests.start_user(user))

    def stop_user(self, user: int) -> None:
        """Ends a user's processes and removes its sticky broadcasts. Its data stays."""
        return self._run(_requests.stop_user(user))

    def boot(self) -> None:
        """Boots a host whose boot was deferred."""
        return self._run(_requests.boot())

    def packages(self) -> list[_types.Package]:
        """Lists the installed packages."""
        return self._run(_requests.packages())

    def dump(self) -> _types.Dump:
        """Returns the host's whole state: packages, processes, queues, recent reports and totals."""
        return self._run(_requests.dump())

    def log(self) -> list[_types.LoggedChange]:
        """Lists the changes that the state folder remembers, oldest first."""
        return self._run(_requests.log())

    def idle(self) -> None:
        """Waits until no broadcast is under way."""
        return self._run(_requests.idle())


class AsyncOperations:
    async def _run(self, request: Request[T]) -> T:
        raise NotImplementedError

    async def uninstall(self, package: str) -> None:
        """Removes a package with its data."""
        return await self._run(_requests.uninstall(package))

    async def clear_data(self, package: str) -> None:
        """Empties a package's `/data` and its store."""
        return await self._run(_requests.clear_data(package))

    async def kill(self, package: str) -> None:
        """Ends a package's processes."""
        return await self._run(_requests.kill(package))

    async def force_stop(self, package: str) -> None:
        """Ends a package's processes, and stops the package until an intent names it."""
        return await self._run(_requests.force_stop(package))

    async def suspend(self, package: str) -> None:
        """Skips a package's deliveries until it is unsuspended."""
        return await self._run(_requests.suspend(package))

    async def unsuspend(self, package: str) -> None:
        """Ends a package's suspension."""
        return await self._run(_requests.unsuspend(package))

    async def enable(self, receiver: str) -> None:
        """Enables the manifest receiver `package/Name`."""
        return await self._run(_requests.enable(receiver))

    async def disable(self, receiver: str) -> None:
        """Disables the manifest receiver `package/Name`."""
        return await self._run(_requests.disable(receiver))

    async def grant(self, package: str, permission: str) -> None:
        """Grants a dangerous permission that the package asks for."""
        return await self._run(_requests.grant(package, permission))

    async def revoke(self, package: str, permission: str) -> None:
        """Revokes a dangerous permission, even if the policy grants it."""
        return await self._run(_requests.revoke(package, permission))

    async def start_user(self, user: int) -> None:
        """Starts a user: a tenant with its own processes, data and sticky broadcasts."""
        return await self._run(_requests.start_user(user))

    async def stop_user(self, user: int) -> None:
        """Ends a user's processes and removes its sticky broadcasts. Its data stays."""
        return await self._run(_requests.stop_user(user))

    async def boot(self) -> None:
        """Boots a host whose boot was deferred."""
        return await self._run(_requests.boot())

    async def packages(self) -> list[_types.Package]:
        """Lists the installed packages."""
        return await self._run(_requests.packages())

    async def dump(self) -> _types.Dump:
        """Returns the host's whole state: packages, processes, queues, recent reports and totals."""
        return await self._run(_requests.dump())

    async def log(self) -> list[_types.LoggedChange]:
        """Lists the changes that the state folder remembers, oldest first."""
        return await self._run(_requests.log())

    async def idle(self) -> None:
        """Waits until no broadcast is under way."""
        return await self._run(_requests.idle())
