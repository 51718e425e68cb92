# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""The methods of `Host` and `AsyncHost` that pass their arguments to the host unchanged."""

from typing import Any, Generic

from . import _requests, _types
from ._values import Done, Path, Request, T


class Commands(Generic[Done]):
    def _do(self, request: Request[Any]) -> Done:
        raise NotImplementedError

    def uninstall(self, package: str) -> Done:
        """Uninstalls a package, and deletes its data, sticky broadcasts and run-time grants.

        The package's name becomes available to another signer. A package that failed to load can be uninstalled too.

        Args:
            package: The name of the package, such as `org.example.tagger`.

        Raises:
            Refused: The package is not installed and has left no data behind (`unknown-package`).
            Error: The state folder cannot be updated.
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.uninstall(package))

    def clear_data(self, package: str) -> Done:
        """Terminates a package's processes, and empties its `/data` folder and its store for every user.

        Args:
            package: The name of the package, such as `org.example.tagger`.

        Raises:
            Refused: The package is not installed and has left no data behind (`unknown-package`).
            Error: The state folder cannot be updated.
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.clear_data(package))

    def kill(self, package: str) -> Done:
        """Terminates a package's processes.

        This does not count as a crash. Queued deliveries to the package's manifest receivers start new processes.

        Args:
            package: The name of the package, such as `org.example.tagger`.

        Raises:
            Refused: The package is not installed (`unknown-package`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.kill(package))

    def force_stop(self, package: str) -> Done:
        """Terminates a package's processes, skips its queued deliveries, and marks it as stopped.

        A stopped package receives nothing until a broadcast names one of its receivers or has the flag
        `include-stopped`.

        Args:
            package: The name of the package, such as `org.example.tagger`.

        Raises:
            Refused: The package is not installed (`unknown-package`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.force_stop(package))

    def suspend(self, package: str) -> Done:
        """Suspends a package, so that its deliveries are skipped until `unsuspend` is called.

        Args:
            package: The name of the package, such as `org.example.tagger`.

        Raises:
            Refused: The package is not installed (`unknown-package`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.suspend(package))

    def unsuspend(self, package: str) -> Done:
        """Lets a suspended package receive broadcasts again.

        Args:
            package: The name of the package, such as `org.example.tagger`.

        Raises:
            Refused: The package is not installed (`unknown-package`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.unsuspend(package))

    def enable(self, receiver: str) -> Done:
        """Enables a receiver that is declared in a manifest.

        Args:
            receiver: The receiver, as `package/Name`.

        Raises:
            Refused: No manifest declares the receiver (`unknown-receiver`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.enable(receiver))

    def disable(self, receiver: str) -> Done:
        """Disables a receiver that is declared in a manifest, so that its deliveries are skipped.

        Args:
            receiver: The receiver, as `package/Name`.

        Raises:
            Refused: No manifest declares the receiver (`unknown-receiver`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.disable(receiver))

    def grant(self, package: str, permission: str) -> Done:
        """Grants a package a dangerous permission that its manifest requests.

        Args:
            package: The name of the package, such as `org.example.tagger`.
            permission: The full name of the permission, such as `org.example.permission.READ_MAIL`.

        Raises:
            ValueError: The change would have no effect, because the package does not request the permission, the
                permission is not a dangerous one, or the package is a system package.
            Refused: The package is not installed (`unknown-package`).
            Refused: The grant would break one of the policy's assertions (`assertion`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.grant(package, permission))

    def revoke(self, package: str, permission: str) -> Done:
        """Revokes a dangerous permission from a package, even if the policy grants it.

        The revocation also applies to deliveries that are already queued.

        Args:
            package: The name of the package, such as `org.example.tagger`.
            permission: The full name of the permission, such as `org.example.permission.READ_MAIL`.

        Raises:
            ValueError: The change would have no effect, because the package does not request the permission, the
                permission is not a dangerous one, or the package is a system package.
            Refused: The package is not installed (`unknown-package`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.revoke(package, permission))

    def start_user(self, user: int) -> Done:
        """Starts a user: a tenant with its own processes, data and sticky broadcasts. The user may be running already.

        Args:
            user: The user's number.

        Raises:
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.start_user(user))

    def stop_user(self, user: int) -> Done:
        """Stops a user: terminates its processes, skips its queued deliveries and removes its sticky broadcasts.

        The user's data is kept.

        Args:
            user: The user's number.

        Raises:
            Refused: The user is 0, which cannot be stopped (`system-user`).
            Refused: The change cannot be stored in the state folder (`not-remembered`).
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.stop_user(user))

    def boot(self) -> Done:
        """Boots a host that was opened with booting deferred. Does nothing if the host has already booted.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.boot())

    def backup(self, path: Path) -> Done:
        """Copies a consistent snapshot of the state folder to a new folder, while the host keeps running.

        The copy appears only once it is complete. To use it, restore it with `wasmcast restore`.

        Args:
            path: The folder to create, which must not exist yet.

        Raises:
            Error: The path already exists, cannot be written, or is inside the state folder or a folder that the policy
                grants to a plugin.
            Error: The host was opened without a state folder.
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.backup(path))

    def idle(self) -> Done:
        """Waits until no broadcast is in progress and no plugin call is running or queued. Timers may still be pending.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._do(_requests.idle())


class Queries:
    def _run(self, request: Request[T]) -> T:
        raise NotImplementedError

    def packages(self) -> list[_types.Package]:
        """Returns the installed packages.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._run(_requests.packages())

    def dump(self) -> _types.Dump:
        """Returns a snapshot of the host's state: packages, processes, queues, recent reports and totals.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._run(_requests.dump())

    def snapshot(self) -> _types.Snapshot:
        """Returns the current state of the packages, processes, queues, registrations and sticky broadcasts.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._run(_requests.snapshot())

    def totals(self) -> dict[str, _types.Totals]:
        """Returns the counts of broadcasts and deliveries for each action.

        The host counts up to 4,096 different actions. Further actions, and actions longer than 256 bytes, are counted
        together under the key `(other)`.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._run(_requests.totals())

    def log(self) -> list[_types.LoggedChange]:
        """Returns the log of persisted changes, such as installs and grants, oldest first.

        The log keeps the latest 100,000 changes. The host records changes only if it has persistent settings
        (`remember`).

        Raises:
            Error: The state folder cannot be read.
            Refused: The host is closed (`shutting-down`).
        """
        return self._run(_requests.log())

    def metrics(self) -> str:
        """Returns this host's metrics in the Prometheus text format, as `wasmcast serve --metrics` serves them.

        Serve the text with the content type `text/plain; version=0.0.4; charset=utf-8`.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return self._run(_requests.metrics())


class AsyncQueries:
    async def _run(self, request: Request[T]) -> T:
        raise NotImplementedError

    async def packages(self) -> list[_types.Package]:
        """Returns the installed packages.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return await self._run(_requests.packages())

    async def dump(self) -> _types.Dump:
        """Returns a snapshot of the host's state: packages, processes, queues, recent reports and totals.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return await self._run(_requests.dump())

    async def snapshot(self) -> _types.Snapshot:
        """Returns the current state of the packages, processes, queues, registrations and sticky broadcasts.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return await self._run(_requests.snapshot())

    async def totals(self) -> dict[str, _types.Totals]:
        """Returns the counts of broadcasts and deliveries for each action.

        The host counts up to 4,096 different actions. Further actions, and actions longer than 256 bytes, are counted
        together under the key `(other)`.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return await self._run(_requests.totals())

    async def log(self) -> list[_types.LoggedChange]:
        """Returns the log of persisted changes, such as installs and grants, oldest first.

        The log keeps the latest 100,000 changes. The host records changes only if it has persistent settings
        (`remember`).

        Raises:
            Error: The state folder cannot be read.
            Refused: The host is closed (`shutting-down`).
        """
        return await self._run(_requests.log())

    async def metrics(self) -> str:
        """Returns this host's metrics in the Prometheus text format, as `wasmcast serve --metrics` serves them.

        Serve the text with the content type `text/plain; version=0.0.4; charset=utf-8`.

        Raises:
            Refused: The host is closed (`shutting-down`).
        """
        return await self._run(_requests.metrics())
