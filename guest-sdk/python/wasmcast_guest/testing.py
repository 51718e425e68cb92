"""Unit-test receivers in plain Python, without building a WebAssembly component. Start with `TestHost`."""

import json as json_module
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from . import calls, exports, mocks, values, web
from .mocks import types
from .mocks.host import DeliveryState
from .values import Intent, Result


@dataclass
class Request:
    """An HTTP request that the plugin made, as `TestHost.requests` records it."""

    method: str
    """The method, such as `GET`."""
    url: str
    """The URL, without the port if that is the scheme's default."""
    headers: dict[str, str]
    """The headers, with their names in lower case."""
    body: bytes
    """The body, which may be empty."""

    def json(self) -> Any:
        """Returns the body, parsed as JSON.

        Raises:
            ValueError: If the body is not valid JSON.
        """
        return json_module.loads(self.body)


class Outcome:
    """A live view of one delivery's state. It reflects later changes, such as those that a timer makes."""

    def __init__(self, progress: DeliveryState) -> None:
        self._progress = progress

    @property
    def result(self) -> Result:
        """The result that the receiver left. Its `aborted` field says whether the receiver vetoed the broadcast.

        Raises:
            AssertionError: If the delivery has not finished yet.
        """
        if not self.finished:
            raise AssertionError("the delivery is still open; call `advance` or `answer` first")
        return values.result_in(*self._progress.result, aborted=self._progress.aborted)

    @property
    def finished(self) -> bool:
        """Whether the delivery has finished. It is false while the receiver waits for a timer or a result."""
        return self._progress.finished


class TestHost:
    """A mock host for unit tests. It calls a receiver and records what the receiver does.

    The mock does not route broadcasts and has no policy; use scenarios and `wasmcast test` for those. Its clock moves
    only in `advance`. Its store starts empty, and a test fills and reads it through `wasmcast_guest.store`. The
    `@on_start` functions run before the first delivery. An exception in the plugin is raised in the test.

    Example:
        >>> import asyncio
        >>> from wasmcast_guest import Delivery, Intent, config, receiver, send
        >>> from wasmcast_guest.testing import TestHost
        >>> @receiver("Reminder")
        ... async def remind(delivery: Delivery) -> None:
        ...     await asyncio.sleep(5)
        ...     send(Intent("org.example.REMIND", {"text": config("text")}))
        >>> host = TestHost(config={"text": "Stand up"})
        >>> outcome = host.deliver("Reminder", Intent("org.example.START"))
        >>> outcome.finished
        False
        >>> host.advance(5)
        >>> outcome.finished, host.sent[0].extras
        (True, {'text': 'Stand up'})
    """

    # Stops pytest from collecting this class as a test.
    __test__ = False

    requests: list[Request]
    """Every HTTP request so far, oldest first."""

    def __init__(self, config: Mapping[str, str] | None = None) -> None:
        """Creates a mock host. It replaces any earlier one, and discards registered receivers and timers.

        Args:
            config: The settings that `wasmcast_guest.config` returns. By default there are none.
        """
        for callbacks in (calls._registered, calls._timers, calls._awaited):
            callbacks.clear()
        self._mock = mocks.connect()
        self._mock.settings = dict(config or {})
        self._mock.respond = self._respond
        self._runner = exports.Runner()
        self._has_started = False
        self._answers: list[Any] = []
        self._unanswered: str | None = None
        self.requests = []

    @property
    def sent(self) -> list[Intent]:
        """Every intent that the plugin has sent, oldest first."""
        return [values.intent_in(*sent) for sent in self._mock.sent]

    def sticky(self, intent: Intent) -> None:
        """Adds a sticky broadcast for `peek` and `register` to return.

        The mock keeps one sticky broadcast for each action, matches only the action and the extras, and makes no replay
        deliveries.

        Args:
            intent: The sticky broadcast's intent.
        """
        self._mock.stickies[intent.action] = values.intent_out(intent)

    def refuse_next(self, reason: str) -> None:
        """Makes the next request raise `Refused`.

        This applies to sending, registering, peeking, removing a sticky broadcast, setting a timer and changing a
        result. It does not apply to the store.

        Args:
            reason: The exception's `reason`, such as `quota`.
        """
        self._mock.next_refusal = reason

    def answer_http(
        self,
        status: int = 200,
        *,
        body: bytes | str = b"",
        json: object = None,
        headers: Mapping[str, str] | None = None,
        error: str | None = None,
    ) -> None:
        """Queues a response or an error for one HTTP request.

        Requests consume the queue in order. A request that finds the queue empty fails the test.

        Args:
            status: The status code. The default is 200.
            body: The body. The default is empty.
            json: A value to send as a JSON body, instead of `body`. It also sets `content-type`, unless `headers` does.
            headers: The response's headers. By default there are none.
            error: Makes the request fail with an `HttpError` that has this reason, such as `denied` or `timeout`. The
                other arguments are then ignored.
        """
        pairs = {name.lower(): value for name, value in (headers or {}).items()}
        if json is not None:
            body = json_module.dumps(json)
            pairs.setdefault("content-type", "application/json")
        response = types.Response(status, list(pairs.items()), body.encode() if isinstance(body, str) else body, "")
        self._answers.append(types.HttpError(error, "simulated by the test") if error else response)

    def _respond(self, request: Any) -> Any:
        parts = urlsplit(request.url)
        usual_port = ":443" if parts.scheme == "https" else ":80"
        url = parts._replace(netloc=parts.netloc.removesuffix(usual_port)).geturl()
        headers = {name.lower(): value for name, value in request.headers}
        self.requests.append(Request(request.method, url, headers, request.body))
        if not self._answers:
            self._unanswered = url
            return types.HttpError("denied", "the test has queued no response")
        return self._answers.pop(0)

    def _call(self, function: Callable[..., None], *arguments: object) -> None:
        with ExitStack() as patches, warnings.catch_warnings():
            exports.forbid_unawaited()
            patches.enter_context(mock.patch.object(sys, "unraisablehook", self._runner.note_unraisable))
            for owner, name, value in [*web.standard_patches(), *web.library_patches()]:
                patches.enter_context(mock.patch.object(owner, name, value))
            try:
                function(*arguments)
            finally:
                # Fail the test even if the receiver caught the request's error.
                url, self._unanswered = self._unanswered, None
                if url:
                    raise AssertionError(
                        f"nothing answers {url} in this test; queue a response with `answer_http` first"
                    )

    def deliver(
        self,
        receiver: str,
        intent: Intent,
        *,
        ordered: bool = False,
        result: Result | None = None,
        sender: str = "host",
    ) -> Outcome:
        """Calls a receiver, and returns when the receiver has ended or is waiting for a timer or a result.

        Args:
            receiver: A name that was passed to `@receiver` or `register`. The receiver's filters are not checked.
            intent: The intent to deliver.
            ordered: Whether edits to the result and aborts take effect. The default is `False`.
            result: The result that earlier receivers have left. Passing it makes the delivery ordered.
            sender: The sending package. The default is `host`.

        Returns:
            A live view of the delivery's state.

        Raises:
            LookupError: If there is no receiver with this name.
            AssertionError: If the receiver makes an HTTP request for which no response is queued.
            Exception: Any exception that the receiver or an `@on_start` function raises.
        """
        if not self._has_started:
            self._has_started = True
            self._call(self._runner.start)
        number = next(self._mock.numbers)
        progress = DeliveryState(values.result_out(result or Result()), ordered or result is not None)
        self._mock.deliveries[number] = progress
        raw, more = values.intent_out(intent)
        self._mock.call_extras = raw.extras, more
        self._call(self._runner.deliver, types.Delivery(number, receiver, raw, 0, sender, 0, progress.ordered, False))
        progress.finished |= not progress.went_async
        return Outcome(progress)

    def advance(self, seconds: float) -> None:
        """Moves the mock clock forward, and runs the timers and `asyncio.sleep` calls that become due.

        Args:
            seconds: The time to add, in seconds.

        Raises:
            Exception: Any exception that the plugin raises meanwhile.
        """
        end, timers = self._mock.milliseconds + round(seconds * 1000), self._mock.timers
        while timers and min(timers.values()) <= end:
            timer = min(timers, key=timers.__getitem__)
            self._mock.milliseconds = timers.pop(timer)
            self._call(self._runner.fire, timer)
        self._mock.milliseconds = end

    def answer(self, result: Result) -> None:
        """Completes the oldest pending `send_ordered`.

        Args:
            result: The broadcast's final result. Set its `aborted` field to simulate a veto.

        Raises:
            AssertionError: If no ordered broadcast is waiting for a result.
            Exception: Any exception that the plugin raises while it handles the result.
        """
        if not calls._awaited:
            raise AssertionError("no ordered broadcast is waiting for a result; call `send_ordered` before `answer`")
        raw, more = values.result_out(result)
        self._mock.call_extras = raw.extras, more
        self._call(self._runner.answer, min(calls._awaited), types.Outcome(raw, result.aborted, result.cancelled))
