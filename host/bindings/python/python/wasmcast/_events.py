"""A subscriber that falls 1,024 behind loses the oldest events, and gets one of the kind `lagged`."""

from contextlib import suppress

from ._errors import Error, Refused
from ._link import Link
from ._types import Event, record


class _Subscription:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._params = {"subscription": link.session.call("subscribe", None, True)}

    def close(self) -> None:
        """Ends the iteration, from any thread."""
        with suppress(Error, AttributeError, ImportError):
            self._link.session.call("unsubscribe", self._params, True)

    def _unread(self, end: type[Exception]) -> Event:
        if event := self._link.session.unread_event(self._params["subscription"]):
            return record(Event, event)
        raise end

    def __del__(self) -> None:
        self.close()


class Events(_Subscription):
    """The events since it was made, until it is closed, or the host is and all are read."""

    def __iter__(self) -> "Events":
        return self

    def __next__(self) -> Event:
        with suppress(Refused):
            if event := self._link.session.call("next-event", self._params, True):
                return record(Event, event)
        return self._unread(StopIteration)


class AsyncEvents(_Subscription):
    """The events since it was made, until it is closed, or the host is and all are read."""

    def __aiter__(self) -> "AsyncEvents":
        return self

    async def __anext__(self) -> Event:
        with suppress(Refused):
            if event := await self._link.answer(self._link.session.call, "next-event", self._params):
                return record(Event, event)
        return self._unread(StopAsyncIteration)
