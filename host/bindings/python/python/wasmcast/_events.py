"""The iterators that `Host.events` and `AsyncHost.events` return.

An event leaves the buffer only in the step that returns it, so a wait that is cancelled or interrupted loses nothing.
"""

from collections import deque
from contextlib import suppress
from typing import Any

from . import _requests
from ._errors import Refused
from ._link import Link
from ._types import Event
from ._values import decode


class _Subscription:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._unread: deque[dict[str, Any]] = deque()
        self._number = link.run(_requests.subscribe())

    def close(self) -> None:
        """Unsubscribes, which ends the iteration. Any thread may call this, and calling it again does nothing."""
        # `__del__` may call this after `__init__` has failed, or while the interpreter is shutting down.
        with suppress(AttributeError, TypeError):
            self._link.session.unsubscribe(self._number)
            self._unread.clear()

    def _next_buffered(self) -> Event | None:
        if not self._unread:
            self._unread.extend(self._link.session.take_events(self._number))
        try:
            event: Event = decode(Event, self._unread.popleft())
        except IndexError:
            return None
        return event

    def _start_wait(self) -> Any:
        """Returns the started request, whose result is `False` if no more events will arrive."""
        return self._link.session.wait_for_events(self._number)

    def __del__(self) -> None:
        self.close()


class Events(_Subscription):
    """An iterator over a host's events, returned by `Host.events`. Each step blocks until there is an event.

    The iteration ends when `close` is called, or when the host is closed and all buffered events have been read.
    """

    def __iter__(self) -> "Events":
        return self

    def __next__(self) -> Event:
        may_arrive = True
        while not (event := self._next_buffered()):
            if not may_arrive:
                raise StopIteration
            try:
                may_arrive = self._link.wait(self._start_wait(), is_cancellable=True)
            except Refused:
                may_arrive = False
        return event


class AsyncEvents(_Subscription):
    """An async iterator over a host's events, returned by `AsyncHost.events`. Cancelling a step loses no event.

    The iteration ends when `close` is called, or when the host is closed and all buffered events have been read.
    """

    def __aiter__(self) -> "AsyncEvents":
        return self

    async def __anext__(self) -> Event:
        may_arrive = True
        while not (event := self._next_buffered()):
            if not may_arrive:
                raise StopAsyncIteration
            try:
                may_arrive = await self._link.wait_async(self._start_wait(), is_cancellable=True)
            except Refused:
                may_arrive = False
        return event
