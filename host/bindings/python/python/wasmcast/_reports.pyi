# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""The classes of `_native` that make up a report."""

from typing import Any, Literal, final

from ._types import Crash, LogLine, Result
from ._values import Users

@final
class Report:
    """The outcome of a broadcast: what happened to each delivery, and the final result.

    Example:
        >>> import wasmcast
        >>> with wasmcast.Host("manifests") as host:
        ...     report = host.send("org.example.MAIL_RECEIVED", {"subject": "You won a free prize"}, ordered=True)
        >>> report.result.aborted, report.result.data
        (True, 'spam')
        >>> for delivery in report.deliveries[:2]:
        ...     print(delivery.receiver, delivery.state, delivery.reason)
        org.example.spam-filter/Inbox delivered None
        org.example.tagger/Inbox skipped aborted
    """
    @property
    def id(self) -> int:
        """The broadcast's sequence number on this host, starting at 1."""
    @property
    def action(self) -> str:
        """The intent's action."""
    @property
    def sender(self) -> str:
        """The sending package, or `host`."""
    @property
    def user(self) -> Users:
        """The user that the broadcast was for, or all users."""
    @property
    def ordered(self) -> bool:
        """Whether the broadcast was delivered to one receiver at a time."""
    @property
    def replay(self) -> bool:
        """Whether this was the replay of a sticky broadcast to a newly registered receiver."""
    @property
    def sent_at_us(self) -> int:
        """When the broadcast was sent, in microseconds since the host started."""
    @property
    def sent_at(self) -> float:
        """When the broadcast was sent, in seconds since the host started."""
    @property
    def duration_us(self) -> int:
        """The time from the send until the last delivery ended, in microseconds."""
    @property
    def duration(self) -> float:
        """The time from the send until the last delivery ended, in seconds. Unlike `duration_us`, it omits the
        broadcasts that `follow` adds.
        """
    @property
    def stored(self) -> bool | None:
        """Whether the bridge stored the broadcast for other machines. This is set only if the policy exports the
        broadcast.
        """
    @property
    def deliveries(self) -> list[DeliveryReport]:
        """One entry for each receiver that matched. With `follow`, the deliveries of the broadcasts that this one
        caused come after its own.
        """
    @property
    def result(self) -> Result:
        """The final result, as the last receiver of an ordered broadcast left it."""
    @property
    def crashes(self) -> list[Crash] | None:
        """The crashes of timers and result callbacks in the packages that the broadcast reached. This is set only with
        `follow`.
        """
    def to_dict(self) -> dict[str, Any]:
        """Returns the fields as plain data, with the keys of the JSON report."""

@final
class DeliveryReport:
    """The outcome of delivering a broadcast to one receiver."""
    @property
    def receiver(self) -> str:
        """The receiver, as `package/Name`, followed by `@user` if the user is not 0."""
    @property
    def action(self) -> str:
        """The action of the delivery's broadcast."""
    @property
    def broadcast(self) -> int:
        """The `id` of the delivery's broadcast."""
    @property
    def sender(self) -> str:
        """The sender of the delivery's broadcast: a package, or `host`."""
    @property
    def depth(self) -> int:
        """The depth of the delivery's broadcast in its cascade. Each broadcast that another one causes is one level
        deeper.
        """
    @property
    def state(self) -> Literal["delivered", "skipped", "failed"]:
        """Whether the delivery succeeded, was skipped or failed."""
    @property
    def reason(self) -> str | None:
        """The reason for a skip or a failure, such as `aborted` or `deadline`."""
    @property
    def cold(self) -> bool:
        """Whether a process had to be started for this delivery."""
    @property
    def fuel(self) -> int:
        """The fuel that the receiver used. One unit is about one WebAssembly instruction."""
    @property
    def waited_us(self) -> int:
        """The time from the send until the delivery started or was skipped, in microseconds."""
    @property
    def waited(self) -> float:
        """The time from the send until the delivery started or was skipped, in seconds."""
    @property
    def duration_us(self) -> int:
        """The time from the start of the delivery until it ended, in microseconds."""
    @property
    def duration(self) -> float:
        """The time from the start of the delivery until it ended, in seconds."""
    @property
    def logs(self) -> list[LogLine]:
        """The lines that the receiver logged or printed."""
    @property
    def message(self) -> str | None:
        """The details of a failure, such as the panic message."""
    @property
    def why(self) -> str | None:
        """The explanation of a skip. It is one line of text, or `None`. In `to_dict()`, it is a `Why`, with the fix."""
    def to_dict(self) -> dict[str, Any]:
        """Returns the fields as plain data, with the keys of the JSON report."""
