"""A subscriber that falls 1,024 behind loses the oldest events, and gets one of the kind `lagged`."""

from contextlib import suppress

from . import _requests
from ._errors import Error, Refused
from ._link import Link
from ._types import Event
from ._values import decode


class _Subscription:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._number = link.run(_requests.subscribe())

    def close(self) -> None:
        """Ends the iteration, from any thread."""
        with suppress(Error, AttributeError, ImportError, TypeError):
            self._link.run(_requests.unsubscribe(self._number))

    def _unread(self, end: type[Exception]) -> Event:
        event: Event | None = decode(Event, self._link.session.unread_event(self._number))
        if event:
            return event
        raise end

    def __del__(self) -> None:
        self.close()


class Events(_Subscription):
    """The events since it was made, until it is closed, or the host is and all are read."""

    def __iter__(self) -> "Events":
        return self

    def __next__(self) -> Event:
        with suppress(Refused):
            if event := self._link.run(_requests.next_event(self._number)):
                return event
        return self._unread(StopIteration)


class AsyncEvents(_Subscription):
    """The events since it was made, until it is closed, or the host is and all are read."""

    def __aiter__(self) -> "AsyncEvents":
        return self

    async def __anext__(self) -> Event:
        with suppress(Refused):
            if event := await self._link.run_async(_requests.next_event(self._number)):
                return event
        return self._unread(StopAsyncIteration)
