"""Forwards the host's log to the logger `wasmcast` and its children."""

import logging
import threading
import traceback
from contextlib import suppress
from typing import Any

from ._errors import Error
from ._native import Session
from ._threads import Hub, Worker

ROOT = "wasmcast"
LEVELS = {"trace": 5, "debug": logging.DEBUG, "info": logging.INFO, "warn": logging.WARNING, "error": logging.ERROR}
# A field with one of these names, such as `process`, would overwrite a standard attribute of its record.
RESERVED = {*vars(logging.LogRecord("", 0, "", 0, "", (), None)), "message", "asctime"}

# Unlike a `WeakSet`, a set can be copied while another thread opens or closes a host. `stop` removes each forwarder.
_forwarders: "set[LogForwarder]" = set()


def _wanted_lines() -> str:
    """Returns the host's filter for the loggers' current levels, such as `wasmcast=warn,wasmcast::guest=info`."""
    manager, directives = logging.Logger.manager, []
    for name, logger in manager.loggerDict.copy().items():
        if isinstance(logger, logging.Logger) and name.partition(".")[0] == ROOT:
            lowest = max(logger.getEffectiveLevel(), manager.disable + 1)
            level = next((level for level, number in LEVELS.items() if number >= lowest), "off")
            if all(part.isidentifier() for part in name.split(".")):
                directives.append(f"{name.replace('.', '::')}={level}")
    return ",".join(directives)


class _LevelCache(dict[int, bool]):
    """A logger's cache of levels. `logging` has no hook for a change of level, but it clears this cache at each one."""

    def clear(self) -> None:
        super().clear()
        for forwarder in _forwarders.copy():
            forwarder.update_filter()


def _watch_levels() -> bool:
    """Starts detecting changes of level. Returns `False` if this version of Python does not allow that."""
    logger = logging.getLogger(ROOT)
    cache = vars(logger).get("_cache")
    if type(cache) is dict:
        vars(logger)["_cache"] = _LevelCache()
    return isinstance(cache, dict)


def _emit(created: float, level: str, target: str, text: str, fields: dict[str, Any]) -> None:
    logger = logging.getLogger(target.replace("::", "."))
    # Without any handler, Python prints warnings. A plugin's warnings are often routine, so they need a handler.
    is_unrequested = target == "wasmcast::guest" and level != "error" and not logger.hasHandlers()
    if logger.isEnabledFor(LEVELS[level]) and not is_unrequested:
        record = logger.makeRecord(logger.name, LEVELS[level], "(unknown file)", 0, text, (), None)
        record.relativeCreated += (created - record.created) * 1000
        record.created, record.msecs = created, float(int(created % 1 * 1000))
        vars(record).update({f"wasmcast_{name}" if name in RESERVED else name: it for name, it in fields.items()})
        logger.handle(record)


class LogForwarder:
    """Emits one host's lines in order, on a worker of its own, so that a slow handler delays no delivery."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._worker = Worker()
        # Under gevent, this lock lets other greenlets run while a handler waits.
        self._emitting = threading.RLock()
        self.emitted = 0
        self._sees_levels = _watch_levels()
        _forwarders.add(self)
        self.update_filter()

    def update_filter(self) -> None:
        # A forked process cannot use the host, but it must still be able to set levels.
        with suppress(Error):
            self._session.set_log_filter(_wanted_lines() if self._sees_levels else "trace")

    def wake(self, hub: Hub | None) -> None:
        try:
            self._worker.submit(self.flush, "wasmcast log", hub)
        except RuntimeError:
            self.flush()

    def flush(self, timeout: float = -1) -> bool:
        """Emits the waiting lines. Returns `False` if a handler is still busy with earlier lines after `timeout`."""
        if not self._emitting.acquire(timeout=timeout):
            return False
        try:
            for line in self._session.take_log():
                try:
                    _emit(*line)
                except Exception:
                    # A broken filter or handler must not cost the other lines.
                    traceback.print_exc()
                self.emitted += 1
        finally:
            self._emitting.release()
        return True

    def stop(self) -> None:
        _forwarders.discard(self)
        self._worker.stop_lingering()
