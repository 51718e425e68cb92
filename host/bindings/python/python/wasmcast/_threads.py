"""Runs the package's background work, on threads or, after gevent's monkey patching, on greenlets.

The message thread blocks in native code, so it is always a real thread. Its locks and queues come straight from the C
modules, which gevent does not replace.
"""

import _queue
import _thread
import contextvars
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ._errors import Error

# How long an idle worker keeps its thread, in seconds.
LINGER = 1

Task = Callable[[], object]


def real_lock() -> _thread.RLock:
    """Returns a lock that blocks the whole thread. Code that holds it must not switch to another greenlet."""
    return _thread.RLock()


def _gevent_monkey() -> Any:
    """Returns the module `gevent.monkey` if it has patched this process, or else `None`."""
    monkey = sys.modules.get("gevent.monkey")
    return monkey if monkey and any(map(monkey.is_module_patched, ["threading", "socket"])) else None


def check_supported() -> None:
    patcher = sys.modules.get("eventlet.patcher")
    if patcher and patcher.is_monkey_patched("thread"):
        raise Error("cannot use wasmcast after eventlet has patched threads; use gevent, asyncio or ordinary threads")


def start_bare_thread(task: Task) -> None:
    """Starts a real daemon thread that the `threading` module, which gevent may patch at any time, does not manage."""
    monkey = _gevent_monkey()
    (monkey.get_original("_thread", "start_new_thread") if monkey else _thread.start_new_thread)(task, ())


def _start_thread(task: Task, name: str) -> None:
    if _gevent_monkey():
        start_bare_thread(task)
    else:
        threading.Thread(target=task, name=name, daemon=True).start()


class Hub:
    """The main thread's gevent hub. Any thread may call its methods."""

    def __init__(self) -> None:
        self.gevent: Any = sys.modules["gevent"]
        self._loop = self.gevent.get_hub().loop
        # Without a watcher, gevent would raise `LoopExit` in a greenlet that only the host's threads can wake.
        self._keep_alive = self._loop.async_()
        self._keep_alive.start(lambda: None)

    @staticmethod
    def is_current() -> bool:
        """Whether the caller is a greenlet that can wait, on the main thread of a process that gevent has patched."""
        if not _gevent_monkey():
            return False
        gevent = sys.modules["gevent"]
        # A signal handler may run on the hub itself, which cannot switch to itself.
        return bool(gevent.get_hub().main_hub) and gevent.getcurrent() is not gevent.get_hub()

    def call_soon(self, function: Callable[..., object], *arguments: object) -> None:
        self._loop.run_callback_threadsafe(function, *arguments)

    def spawn(self, task: Task) -> None:
        self.call_soon(self.gevent.spawn, task)

    def close(self) -> None:
        self.call_soon(self._keep_alive.close)


def off_hub(function: Callable[..., object], *arguments: object) -> None:
    """Calls a function that needs a real thread to itself, and waits for it."""
    if not Hub.is_current():
        function(*arguments)
        return
    context, errors = contextvars.copy_context(), []

    def call() -> None:
        # gevent would print an exception that leaves one of its threads.
        try:
            context.run(function, *arguments)
        except BaseException as error:
            errors.append(error)

    sys.modules["gevent"].get_hub().threadpool.apply(call)
    if errors:
        raise errors.pop()


class Worker:
    """Runs tasks one at a time, on a thread or a greenlet that exists only while there are tasks."""

    def __init__(self) -> None:
        self._tasks: _queue.SimpleQueue[Task | None] = _queue.SimpleQueue()
        self._lock = real_lock()
        self._is_running = False

    def submit(self, task: Task, name: str, hub: Hub | None) -> None:
        """Queues a task. Raises `RuntimeError` if no thread can be started, and then the task is not queued."""
        with self._lock:
            if not self._is_running and hub:
                hub.spawn(lambda: self._serve(0))
            elif not self._is_running:
                _start_thread(lambda: self._serve(LINGER), name)
            self._is_running = True
            self._tasks.put(task)

    def stop_lingering(self) -> None:
        self._tasks.put(None)

    def _serve(self, linger: float) -> None:
        try:
            with suppress(_queue.Empty):
                while task := self._tasks.get(timeout=linger):
                    task()
        finally:
            self._finish_queued()

    def _finish_queued(self) -> None:
        while True:
            with self._lock:
                if self._tasks.empty():
                    self._is_running = False
                    return
            if task := self._tasks.get():
                task()
