"""Waits for requests, and handles the host's messages on a background thread: results, deliveries and log lines."""

import asyncio
import os
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from . import _requests
from ._errors import refused
from ._logging import LogForwarder
from ._native import Pending, Session
from ._plain import plain_dict
from ._threads import Hub, Worker, check_supported, real_lock, start_bare_thread
from ._values import Request, T

# How long closing a host waits for a log handler, in seconds. The handler may be waiting for the caller.
LOG_PATIENCE = 2

# Schedules one call of a registered function. The arguments are the delivery's ticket and its undecoded fields.
Runner = Callable[[int, dict[str, Any]], None]
# `("done", result)` or `("failed", exception)`.
Outcome = tuple[str, Any]


def call_on(loop: asyncio.AbstractEventLoop, function: Callable[..., object], *arguments: object) -> bool:
    """Schedules a call on `loop` from any thread. Returns `False` if the loop is closed."""
    with suppress(RuntimeError):
        loop.call_soon_threadsafe(function, *arguments)
        return True
    return False


def _unwrap(outcome: Outcome) -> Any:
    kind, content = outcome
    if kind == "failed":
        raise content
    return content


def _settle(future: "asyncio.Future[Outcome]", outcome: Outcome) -> None:
    if not future.done():
        future.set_result(outcome)


def _closed() -> Outcome:
    return "failed", refused("shutting-down", "the host is closed")


class Link:
    """The connection between a `Host` or `AsyncHost` and its native session.

    A link holds no reference to its host object, so that an unused host can be garbage-collected, which closes it.
    """

    def __init__(self) -> None:
        check_supported()
        self.session = Session()
        self.log = LogForwarder(self.session)
        self.runners: dict[str, Runner] = {}
        self.workers: weakref.WeakSet[Worker] = weakref.WeakSet()
        # The deliveries that need a reply, by ticket. The value cancels the registered function, if it is async.
        self.deliveries: dict[int, Callable[[], object] | None] = {}
        # Held while a new ticket or receiver name is recorded, since a message for it may arrive before that is done.
        self.lock = real_lock()
        self.hub: Hub | None = None
        self._waiters: dict[int, Callable[[Outcome], object]] = {}
        self._pid = os.getpid()
        self._has_ended = False
        self.current_hub()
        start_bare_thread(self._read_messages)

    def _read_messages(self) -> None:
        while message := self.session.next_message():
            if message[0] == "log":
                self.log.wake(self.hub)
            else:
                self._handle_message(*message)
        with self.lock:
            self._has_ended = True
            for worker in self.workers:
                worker.stop_lingering()
            self.runners.clear()
            while self._waiters:
                self._waiters.popitem()[1](_closed())
        self.log.stop()
        if self.hub:
            self.hub.close()

    def _handle_message(self, kind: str, ticket: int, content: Any) -> None:
        with self.lock:
            if kind == "deliver" and (runner := self.runners.get(content["name"])):
                self.deliveries[ticket] = None
                runner(ticket, content)
            elif kind == "deliver":
                self.session.fail(ticket, "the function has been unregistered")
            elif kind == "cancel":
                if cancel := self.deliveries.pop(ticket, None):
                    cancel()
            elif waiter := self._waiters.pop(ticket, None):
                waiter((kind, content))

    def check_not_forked(self) -> None:
        """Raises `Error` in a forked process.

        Call this before acquiring the lock, which after a fork may be held by a thread that no longer exists.
        """
        if os.getpid() != self._pid:
            # Any request makes the native module raise the error.
            self.start(_requests.idle())

    def current_hub(self) -> Hub | None:
        """Returns gevent's hub if the caller is one of its greenlets."""
        if not Hub.is_current():
            return None
        with self.lock:
            # gevent may have been set up after the host was opened.
            if not self.hub and not self._has_ended:
                self.hub = Hub()
            return self.hub

    def abandon(self, waits_for_backlog: bool = False) -> None:
        """Closes the host with no grace period, and stops its threads. Does nothing in a forked process."""
        if os.getpid() == self._pid:
            self.session.abandon()
            emitted = self.log.emitted
            while not self.log.flush(LOG_PATIENCE) and waits_for_backlog and self.log.emitted > emitted:
                emitted = self.log.emitted

    def start(self, request: Request[Any]) -> Any:
        """Returns a request's undecoded result if that is ready, and otherwise a `Pending`."""
        if (package := request.params.get("bytes")) is not None:
            return self.session.install(package, bool(request.params["allow-downgrade"]))
        started = self.session.call(request.method, request.params)
        if started is NotImplemented:
            started = self.session.call(request.method, plain_dict(request.params, "options"))
        return started

    def run(self, request: Request[T]) -> T:
        return request.decode(self.wait(self.start(request)))

    async def run_async(self, request: Request[T]) -> T:
        return request.decode(await self.wait_async(self.start(request)))

    def wait(self, started: Any, *, is_cancellable: bool = False) -> Any:
        """Blocks the calling thread or greenlet until a started request has finished.

        If the wait is interrupted, the request continues unless it `is_cancellable`.
        """
        if not isinstance(started, Pending):
            return started
        if hub := self.current_hub():
            outcome = sys.modules["gevent.event"].AsyncResult()
            ticket = self._detach(started, lambda it: hub.call_soon(outcome.set, it))
            try:
                return _unwrap(outcome.get())
            finally:
                self._stop_waiting(ticket, is_cancellable)
        try:
            while (result := started.wait()) is started:
                pass
            return result
        finally:
            started.discard()

    async def wait_async(self, started: Any, *, is_cancellable: bool = False) -> Any:
        """Awaits a started request. If the task is cancelled, the request continues unless it `is_cancellable`."""
        if not isinstance(started, Pending):
            return started
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[Outcome] = loop.create_future()
        ticket = self._detach(started, lambda it: call_on(loop, _settle, outcome, it))
        try:
            return _unwrap(await outcome)
        finally:
            self._stop_waiting(ticket, is_cancellable)

    def _detach(self, pending: Pending, waiter: Callable[[Outcome], object]) -> int:
        with self.lock:
            ticket = pending.detach()
            if self._has_ended:
                _unwrap(_closed())
            self._waiters[ticket] = waiter
        return ticket

    def _stop_waiting(self, ticket: int, is_cancellable: bool) -> None:
        if self._waiters.pop(ticket, None) and is_cancellable:
            self.session.cancel(ticket)
