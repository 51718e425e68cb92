"""Takes the host's messages on a thread of its own: answers for asyncio, and deliveries for registered functions."""

import asyncio
import inspect
import os
import queue
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from . import _requests
from ._errors import refused
from ._native import Session, Ticket
from ._types import Delivery, Edit
from ._values import Request, T, decode

OnReceive = Callable[[Delivery], object]
# It is told the ticket, and what the host said of the delivery.
Runner = Callable[[int, dict[str, Any]], None]


def _describe(error: BaseException) -> str:
    places = reversed(traceback.extract_tb(error.__traceback__))
    own = [f"at {place.name} ({place.filename}:{place.lineno})" for place in places if place.filename != __file__]
    return " ".join([f"{type(error).__name__}: {error}", *own[:3]]).encode(errors="replace").decode()


def _settle(future: "asyncio.Future[Any]", kind: str, outcome: Any) -> None:
    if not future.done():
        (future.set_result if kind == "done" else future.set_exception)(outcome)


def _call_on(loop: asyncio.AbstractEventLoop, function: Callable[..., object], *arguments: object) -> bool:
    """Returns whether the loop is still there."""
    with suppress(RuntimeError):
        loop.call_soon_threadsafe(function, *arguments)
        return True
    return False


class Link:
    """It holds no reference to its host, so that one that is forgotten gets closed."""

    def __init__(self) -> None:
        self.session = Session()
        self.runners: dict[str, Runner] = {}
        # Held while a ticket or a name is handed out, since its message may come before that has returned.
        self.lock = threading.RLock()
        self._futures: dict[int, asyncio.Future[Any]] = {}
        # The deliveries that wait for a reply, each with what cancels its function.
        self._open: dict[int, Callable[[], object] | None] = {}
        self._process = os.getpid()
        self._has_ended = False
        threading.Thread(target=self._take_messages, name="wasmcast", daemon=True).start()

    def _take_messages(self) -> None:
        while message := self.session.next_message():
            self._take(*message)
        with self.lock:
            self._has_ended = True
            self.runners.clear()
            for ticket in list(self._futures):
                self._take("failed", ticket, refused("shutting-down", "the host is closed"))

    def _take(self, kind: str, ticket: int, content: Any) -> None:
        with self.lock:
            if kind == "deliver" and (runner := self.runners.get(content["name"])):
                self._open[ticket] = None
                runner(ticket, content)
            elif kind == "deliver":
                self.session.fail(ticket, "it has been unregistered")
            elif kind == "cancel":
                if cancel := self._open.pop(ticket, None):
                    cancel()
            elif future := self._futures.pop(ticket, None):
                _call_on(future.get_loop(), _settle, future, kind, content)

    def check_process(self) -> None:
        """Before the lock is taken: after a fork, a thread that is gone may hold it. The native part says why."""
        if os.getpid() != self._process:
            self.run(_requests.idle())

    def abandon(self) -> None:
        if os.getpid() == self._process:
            self.session.abandon()

    def run(self, request: Request[T]) -> T:
        return request.decode(self.session.call(request.method, request.params, True))

    async def run_async(self, request: Request[T]) -> T:
        return request.decode(await self.answer(self.session.call, request.method, request.params))

    async def answer(self, request: Callable[..., Any], *arguments: object) -> Any:
        self.check_process()
        with self.lock:
            answer = request(*arguments, False)
            if not isinstance(answer, Ticket):
                return answer
            if self._has_ended:
                raise refused("shutting-down", "the host is closed")
            future = self._futures[answer.number] = asyncio.get_running_loop().create_future()
        return await future

    def _reply(self, ticket: int, delivery: Delivery) -> None:
        result = delivery.result
        self.session.reply(ticket, Edit(code=result.code, data=result.data, extras=result.extras, abort=result.aborted))

    def on_thread(self, on_receive: OnReceive) -> Runner:
        """Each function has a thread of its own, while it has work, so one that blocks holds up no other."""
        waiting: queue.SimpleQueue[tuple[int, dict[str, Any]]] = queue.SimpleQueue()
        is_served = False

        def serve() -> None:
            nonlocal is_served
            while True:
                with suppress(queue.Empty):
                    self._call(on_receive, *waiting.get(timeout=1))
                    continue
                with self.lock:
                    if waiting.empty():
                        is_served = False
                        return

        def run(ticket: int, raw: dict[str, Any]) -> None:
            nonlocal is_served
            waiting.put((ticket, raw))
            if not is_served:
                try:
                    threading.Thread(target=serve, name=f"wasmcast {raw['name']}", daemon=True).start()
                    is_served = True
                except RuntimeError as error:
                    self._open.pop(ticket, None)
                    self.session.fail(ticket, _describe(error))

        return run

    def _call(self, on_receive: OnReceive, ticket: int, raw: dict[str, Any]) -> None:
        # It may have passed its deadline while the function was stuck in an earlier one.
        if ticket not in self._open:
            return
        try:
            delivery = decode(Delivery, raw)
            returned = on_receive(delivery)
            if inspect.isawaitable(returned):
                asyncio.run(self._await(ticket, returned))
            self._reply(ticket, delivery)
        except BaseException as error:
            self.session.fail(ticket, _describe(error))
        finally:
            self._open.pop(ticket, None)

    async def _await(self, ticket: int, returned: Any) -> None:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(returned)
        with self.lock:
            if ticket in self._open:
                self._open[ticket] = lambda: _call_on(loop, task.cancel)
        await task

    def on_loop(self, on_receive: OnReceive) -> Runner:
        loop = asyncio.get_running_loop()
        # The loop holds its tasks only weakly.
        tasks: set[asyncio.Task[None]] = set()

        async def call(ticket: int, raw: dict[str, Any]) -> None:
            try:
                delivery = decode(Delivery, raw)
                returned = on_receive(delivery)
                if inspect.isawaitable(returned):
                    await self._await(ticket, returned)
                self._reply(ticket, delivery)
            except BaseException as error:
                self.session.fail(ticket, _describe(error))
                if isinstance(error, KeyboardInterrupt):
                    raise
            finally:
                self._open.pop(ticket, None)

        def start(ticket: int, raw: dict[str, Any]) -> None:
            if ticket in self._open:
                task = loop.create_task(call(ticket, raw))
                tasks.add(task)
                task.add_done_callback(tasks.discard)

        def run(ticket: int, raw: dict[str, Any]) -> None:
            if not _call_on(loop, start, ticket, raw):
                self._open.pop(ticket, None)
                self.session.fail(ticket, "its event loop is closed")

        return run
