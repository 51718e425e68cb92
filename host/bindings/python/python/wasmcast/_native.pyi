from typing import Any, Literal, final

from ._types import LogLine, Result

@final
class Report:
    """What became of a broadcast."""

    @property
    def id(self) -> int: ...
    @property
    def action(self) -> str: ...
    @property
    def sender(self) -> str: ...
    @property
    def duration(self) -> float:
        """In seconds."""
    @property
    def stored(self) -> bool | None:
        """Whether the bridge stored it, if that exports it."""
    @property
    def deliveries(self) -> list[DeliveryReport]:
        """With `follow`, those that it caused come after its own."""
    @property
    def result(self) -> Result: ...

@final
class DeliveryReport:
    @property
    def receiver(self) -> str: ...
    @property
    def action(self) -> str: ...
    @property
    def state(self) -> Literal["delivered", "skipped", "failed"]: ...
    @property
    def reason(self) -> str | None:
        """A word such as `aborted` or `deadline`."""
    @property
    def message(self) -> str | None:
        """What a failure said."""
    @property
    def why(self) -> str | None:
        """The rule behind a skip."""
    @property
    def cold(self) -> bool: ...
    @property
    def fuel(self) -> int: ...
    @property
    def duration(self) -> float:
        """In seconds."""
    @property
    def logs(self) -> list[LogLine]: ...

@final
class Ticket:
    number: int

@final
class Session:
    def send(self, action: str, extras: object, options: object, waits: bool) -> Any: ...
    def post(self, action: str, extras: object, options: object) -> None: ...
    def call(self, method: str, params: object, waits: bool) -> Any: ...
    def reply(self, ticket: int, edit: object) -> None: ...
    def fail(self, ticket: int, message: str) -> None: ...
    def next_message(self) -> tuple[str, int, Any] | None: ...
    def unread_event(self, subscription: int) -> dict[str, Any] | None: ...
    def abandon(self) -> None: ...

def run_command(arguments: list[str]) -> int: ...
