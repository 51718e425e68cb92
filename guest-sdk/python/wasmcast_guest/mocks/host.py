"""Mock versions of the host's functions, which record what the plugin does. They route nothing and have no policy."""

import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .types import Err, named, refusal


@dataclass
class DeliveryState:
    result: tuple[Any, str]
    ordered: bool
    aborted: bool = False
    went_async: bool = False
    finished: bool = False


class MockHost:
    Item_Plain, Item_Json, Request = named("Item_Plain"), named("Item_Json"), named("Request")

    def __init__(self) -> None:
        self.numbers = itertools.count(1)
        self.milliseconds = 0
        self.settings: dict[str, str] = {}
        self.deliveries: dict[int, DeliveryState] = {}
        self.timers: dict[int, int] = {}
        self.sent: list[tuple[Any, str]] = []
        self.stickies: dict[str, tuple[Any, str]] = {}
        self.registered: set[str] = set()
        self.next_refusal: str | None = None
        # The running call's plain extras, and its structured extras as JSON.
        self.call_extras: tuple[list[Any], str] = ([], "")
        self.respond: Callable[[Any], Any] = lambda _: None

    def _raise_queued_refusal(self) -> None:
        reason, self.next_refusal = self.next_refusal, None
        if reason:
            raise refusal(reason)

    def _open(self, delivery: int) -> DeliveryState:
        if self.deliveries[delivery].finished:
            raise refusal("finished")
        return self.deliveries[delivery]

    def defer(self) -> None:
        pass

    def resume(self, delivery: int) -> None:
        pass

    def deferred(self) -> str:
        return self.call_extras[1]

    def find(self, path: str) -> Any:
        plain, more = dict(self.call_extras[0]), json.loads(self.call_extras[1] or "{}")
        keys = path.split(".")
        keys = keys if keys[0] in plain or keys[0] in more else [path]
        if keys[0] in plain:
            return self.Item_Plain(plain[keys[0]]) if len(keys) == 1 else None
        for key in keys:
            if not isinstance(more, dict) or key not in more:
                return None
            more = more[key]
        return self.Item_Json(json.dumps(more))

    def get_result(self, delivery: int) -> tuple[Any, str]:
        return self.deliveries[delivery].result

    def set_result(self, delivery: int, edited: Any, more: str) -> None:
        self._raise_queued_refusal()
        progress = self._open(delivery)
        structured = json.loads(more or "{}")
        plain = sorted((key, value) for key, value in dict(edited.extras).items() if key not in structured)
        if progress.ordered:
            progress.result = replace(edited, extras=plain), more

    def abort(self, delivery: int) -> None:
        progress = self.deliveries[delivery]
        progress.aborted |= progress.ordered and not progress.finished

    def go_async(self, delivery: int) -> None:
        self._open(delivery).went_async = True

    def finish(self, delivery: int) -> None:
        self.deliveries[delivery].finished = True

    def broadcast_id(self, delivery: int) -> str | None:
        return None if self.deliveries[delivery].finished else f"test-{delivery}"

    def set_timer(self, milliseconds: int) -> int:
        self._raise_queued_refusal()
        timer = next(self.numbers)
        self.timers[timer] = self.milliseconds + max(1, milliseconds)
        return timer

    def cancel_timer(self, timer: int) -> None:
        self.timers.pop(timer, None)

    def send(self, broadcast: Any, more: str) -> None:
        self._raise_queued_refusal()
        self.sent.append((broadcast.intent, more))
        if broadcast.sticky:
            self.stickies[broadcast.intent.action] = broadcast.intent, more

    def send_ordered(self, broadcast: Any, more: str, *_: object) -> int:
        self.send(broadcast, more)
        return next(self.numbers)

    def register(self, registration: Any, tests: str) -> tuple[Any, str] | None:
        sticky = self.peek(registration.filter, tests)
        self.registered.add(registration.name)
        return sticky

    def unregister(self, name: str) -> None:
        if name not in self.registered:
            raise refusal("not-registered")
        self.registered.remove(name)

    def peek(self, wanted: Any, tests: str) -> tuple[Any, str] | None:
        # `matching` needs `values`, which imports this module.
        from .matching import extras_matcher

        matches = extras_matcher(tests)
        self._raise_queued_refusal()
        return next((it for action, it in self.stickies.items() if action in wanted.actions and matches(*it)), None)

    def remove_sticky(self, identity: Any, users: object) -> None:
        self._raise_queued_refusal()
        self.stickies.pop(identity.action, None)

    def config(self, key: str) -> str | None:
        return self.settings.get(key)

    def name(self) -> str | None:
        return None

    def instance(self) -> int:
        return 0

    def fetch(self, request: Any) -> Any:
        answer = self.respond(request)
        if isinstance(answer, named("HttpError")):
            raise Err(answer)
        return answer
