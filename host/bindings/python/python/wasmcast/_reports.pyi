# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""The classes of `_native` that make up a report. Times are in seconds."""

from typing import Literal, final

from ._types import Crash, LogLine, Result
from ._values import Users

@final
class Report:
    """What became of a broadcast."""
    @property
    def id(self) -> int:
        """The broadcast's number on this host, from 1."""
    @property
    def action(self) -> str: ...
    @property
    def sender(self) -> str: ...
    @property
    def user(self) -> Users: ...
    @property
    def ordered(self) -> bool: ...
    @property
    def replay(self) -> bool:
        """Whether this was a sticky broadcast that was replayed to a new registration."""
    @property
    def sent_at(self) -> float:
        """When the broadcast was sent, counted from the host's start."""
    @property
    def duration(self) -> float:
        """The time from the send to the end of the last delivery."""
    @property
    def stored(self) -> bool | None:
        """Whether the bridge stored the broadcast, if the policy exports it."""
    @property
    def deliveries(self) -> list[DeliveryReport]:
        """With `follow`, the deliveries of the broadcasts that it caused come after its own."""
    @property
    def result(self) -> Result: ...
    @property
    def crashes(self) -> list[Crash] | None:
        """Only with `follow`: the timers and result callbacks that crashed in the packages that it reached."""

@final
class DeliveryReport:
    """What became of one receiver's delivery."""
    @property
    def receiver(self) -> str: ...
    @property
    def action(self) -> str: ...
    @property
    def broadcast(self) -> int:
        """The `id` of the delivery's broadcast."""
    @property
    def sender(self) -> str: ...
    @property
    def depth(self) -> int:
        """How far down the cascade the broadcast was sent."""
    @property
    def state(self) -> Literal["delivered", "skipped", "failed"]: ...
    @property
    def reason(self) -> str | None:
        """A word such as `aborted` or `deadline`."""
    @property
    def cold(self) -> bool:
        """Whether the delivery had to start its process."""
    @property
    def fuel(self) -> int: ...
    @property
    def waited(self) -> float:
        """The time from the send until the delivery started or was skipped."""
    @property
    def duration(self) -> float: ...
    @property
    def logs(self) -> list[LogLine]: ...
    @property
    def message(self) -> str | None:
        """More on a failure, such as the panic message."""
    @property
    def why(self) -> str | None:
        """The rule behind a skip."""
