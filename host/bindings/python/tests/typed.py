"""mypy must accept this file. Each `ignore` marks a deliberate mistake that mypy must detect."""

from dataclasses import dataclass
from datetime import timedelta

import pydantic
import wasmcast


@dataclass
class Mail:
    subject: str


class Invoice(pydantic.BaseModel):
    total: int


def observe(host: wasmcast.Host, options: wasmcast.SendOptions) -> wasmcast.ProcessInfo:
    host.send("A", Mail("Lunch"), timeout=timedelta(seconds=1)).to_dict()
    host.post("A", Invoice(total=1), **options)
    host.send("A", [1])  # type: ignore[arg-type]
    host.close(timedelta(microseconds=host.history()[0].duration_us + host.totals()["A"].sent))
    return host.snapshot().processes[0]


def use(host: wasmcast.Host) -> int:
    host.register({"actions": ["A"]}, lambda delivery: delivery.abort()).close()
    host.send("A", orderd=True)  # type: ignore[call-arg]
    host.grant("package")  # type: ignore[call-arg]
    return host.send("A", {"n": [1]}, ordered=True, timeout=0.5).result.code


async def use_async(host: wasmcast.AsyncHost) -> str | None:
    await host.kill("package")
    host.kill("package")  # type: ignore[unused-coroutine]
    async for event in host.events():
        return event.message
    return (await host.send("A")).deliveries[0].reason
