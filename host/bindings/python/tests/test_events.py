"""Tests that a reader of events loses none."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from wasmcast import AsyncHost, Host


def test_a_cancelled_read_loses_no_event():
    async def main():
        async with AsyncHost() as host:
            events = host.events()
            for _ in range(3):
                with pytest.raises(asyncio.TimeoutError):
                    await asyncio.wait_for(anext(events), 0.01)
            # This read is cancelled after its event has arrived.
            read = asyncio.ensure_future(anext(events))
            await asyncio.sleep(0)
            host.post("A")
            read.cancel()
            await host.send("B")
        return [event.action async for event in events]

    assert asyncio.run(main()) == ["A", "B"]


def test_a_burst_that_holds_the_event_loop_is_not_lost():
    async def main():
        async with AsyncHost() as host:
            events = host.events()
            host.post("FIRST")
            await anext(events)
            for number in range(20_000):
                host.post(str(number))
        return [event.action async for event in events]

    assert asyncio.run(main()) == [str(number) for number in range(20_000)]


def test_a_reader_that_has_stopped_is_told_how_many_events_it_lost():
    with Host() as host:
        events = host.events()
        host.post("FIRST")
        next(events)
        for _ in range(70_000):
            host.post("A")
    unread = list(events)
    [lagged] = [event for event in unread if event.kind == "lagged"]
    assert len(unread) - 1 == 70_000 - lagged.lost == 65_536 + 1024


def test_closing_the_iterator_wakes_its_reader():
    with Host() as host, ThreadPoolExecutor(1) as pool:
        events = host.events()
        reader = pool.submit(list, events)
        events.close()
        assert reader.result(60) == []
