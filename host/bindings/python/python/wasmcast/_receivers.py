"""Calls registered functions with their deliveries, and returns their results to the host."""

import asyncio
import inspect
import traceback
from collections.abc import Callable
from typing import Any

from ._link import Link, Runner, call_on
from ._plain import plain_dict
from ._threads import Worker, off_hub
from ._tracing import continued_trace
from ._types import Delivery, Edit
from ._values import decode

OnReceive = Callable[[Delivery], object]


def _describe(error: BaseException) -> str:
    """Formats an exception as one line, with the three innermost frames that are outside this package."""
    own = [
        f"at {frame.f_code.co_name} ({frame.f_code.co_filename}:{line})"
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__)))
        if frame.f_globals.get("__package__") != __package__
    ]
    try:
        text = str(error)
    except Exception:
        text = "(its message cannot be formatted)"
    return " ".join([f"{type(error).__name__}: {text}", *own[:3]]).encode(errors="replace").decode()


def _reply(link: Link, ticket: int, delivery: Delivery) -> None:
    result = delivery.result
    edit = Edit(code=result.code, data=result.data, extras=result.extras, abort=result.aborted)
    if link.session.reply(ticket, edit) is NotImplemented:
        link.session.reply(ticket, plain_dict(edit, "result"))


async def _until_deadline(link: Link, ticket: int, returned: Any) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.ensure_future(returned)
    with link.lock:
        if ticket in link.deliveries:
            link.deliveries[ticket] = lambda: call_on(loop, task.cancel)
    await task


def on_thread(link: Link, on_receive: OnReceive) -> Runner:
    """Returns a runner that calls `on_receive` on its own thread or greenlet, where blocking delays nothing else."""
    worker = Worker()
    # A thread can run only one event loop at a time, so a coroutine needs a real thread even under gevent.
    is_async = inspect.iscoroutinefunction(on_receive)

    def call(ticket: int, raw: dict[str, Any]) -> None:
        # This delivery may have passed its deadline while the function was stuck in an earlier delivery.
        if ticket not in link.deliveries:
            return
        try:
            delivery = decode(Delivery, raw)
            with continued_trace(raw):
                returned = on_receive(delivery)
                if inspect.isawaitable(returned):
                    off_hub(asyncio.run, _until_deadline(link, ticket, returned))
            _reply(link, ticket, delivery)
        except BaseException as error:
            link.session.fail(ticket, _describe(error))
        finally:
            link.deliveries.pop(ticket, None)

    def run(ticket: int, raw: dict[str, Any]) -> None:
        try:
            worker.submit(lambda: call(ticket, raw), f"wasmcast {raw['name']}", None if is_async else link.hub)
        except RuntimeError as error:
            link.deliveries.pop(ticket, None)
            link.session.fail(ticket, _describe(error))

    link.workers.add(worker)
    return run


def on_loop(link: Link, on_receive: OnReceive) -> Runner:
    """Returns a runner that calls `on_receive` on the event loop that is running now."""
    loop = asyncio.get_running_loop()
    # The event loop keeps only weak references to its tasks.
    tasks: set[asyncio.Task[None]] = set()

    async def call(ticket: int, raw: dict[str, Any]) -> None:
        try:
            delivery = decode(Delivery, raw)
            with continued_trace(raw):
                returned = on_receive(delivery)
                if inspect.isawaitable(returned):
                    await _until_deadline(link, ticket, returned)
            _reply(link, ticket, delivery)
        except BaseException as error:
            link.session.fail(ticket, _describe(error))
            if isinstance(error, KeyboardInterrupt):
                raise
        finally:
            link.deliveries.pop(ticket, None)

    def start(ticket: int, raw: dict[str, Any]) -> None:
        if ticket in link.deliveries:
            task = loop.create_task(call(ticket, raw))
            tasks.add(task)
            task.add_done_callback(tasks.discard)

    def run(ticket: int, raw: dict[str, Any]) -> None:
        if not call_on(loop, start, ticket, raw):
            link.deliveries.pop(ticket, None)
            link.session.fail(ticket, "the function's event loop is closed")

    return run
