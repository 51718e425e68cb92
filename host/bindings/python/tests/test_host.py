import asyncio
import queue
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import wasmcast
from wasmcast import AsyncHost, Host, Refused

TAGGER, READ_MAIL = "org.example.tagger", "org.example.permission.READ_MAIL"
MAIL = "org.example.MAIL_RECEIVED"
SHORT_DEADLINE = "limits.background.deadline = '300ms'"


def states(report):
    return [delivery.reason or delivery.state for delivery in report.deliveries]


def test_values_survive_a_round_trip(host):
    extras = {
        "scalars": [None, True, "é", 1.0, -(2**63), 2**64 - 1, float("inf")],
        "bytes": b"\x00\xff",
        "nested": {"looks": {"base64": "AP8="}, "empty": {}, "list": [[b"a"], []]},
    }
    assert repr(host.send("probe.ECHO", extras, ordered=True).result.extras["scalars"]) == repr(extras["scalars"])
    assert host.send("probe.ECHO", extras, ordered=True).result.extras == extras
    host.register("COPY", lambda delivery: delivery.result.extras.update(delivery.extras))
    assert host.send("COPY", extras, ordered=True).result.extras == extras
    assert host.send("NOBODY", ordered=True, initial={"extras": extras}).result.extras == extras


def test_errors_name_the_invalid_argument(host):
    cycle = []
    cycle.append(cycle)
    for error, message, arguments in [
        (TypeError, r'extras\["a"\]\[0\] is of type set', {"extras": {"a": [{1}]}}),
        (TypeError, "64 bits", {"extras": {"a": 2**64}}),
        (TypeError, "surrogate", {"extras": {"a": "\ud800"}}),
        (TypeError, "not a string", {"extras": {1: 1}}),
        (ValueError, "contain themselves", {"extras": {"a": cycle}}),
        (ValueError, "unknown field `orderd`; the type `SendOptions`", {"orderd": True}),
    ]:
        with pytest.raises(error, match=message):
            host.send("A", **arguments)
    with pytest.raises(wasmcast.Error, match="no such file"):
        Host("nowhere")


def test_a_plugin_gets_a_result_from_a_registered_function(host):
    def plain(delivery):
        delivery.result.data = f"{delivery.sender} {delivery.result.code}"

    async def slow(delivery):
        await asyncio.sleep(0.01)
        delivery.abort()

    host.register({"actions": ["Q"], "priority": 1}, plain, exported=True)
    with host.register("Q", slow, exported=True):
        assert host.send("probe.ASK", {"action": "Q"}, ordered=True).result.data.endswith('"probe 5") aborted=true')
    assert host.send("probe.ASK", {"action": "Q"}, ordered=True).result.data.endswith("aborted=false")


def test_a_function_may_raise_send_and_close(host):
    host.register("RAISE", lambda _: 1 / 0)
    host.register("EXIT", lambda _: exit(1))
    host.register("BAD", lambda delivery: delivery.result.extras.update(a=object()))
    host.register("SEND", lambda delivery: setattr(delivery, "result", host.send("probe.VETO", ordered=True).result))
    host.register("CLOSE", lambda _: host.close(0))
    [failed] = host.send("RAISE").deliveries
    assert failed.reason == "trap" and "ZeroDivisionError" in failed.message and "test_host.py" in failed.message
    assert states(host.send("EXIT")) == states(host.send("BAD")) == ["trap"]
    assert host.send("SEND", ordered=True).result.aborted
    assert states(host.send("CLOSE")) == ["killed"]
    with pytest.raises(Refused) as refusal:
        host.send("SEND")
    assert refusal.value.reason == "shutting-down"


def test_a_stuck_function_is_cancelled_at_its_deadline():
    cancelled = threading.Event()

    async def stuck(_):
        try:
            await asyncio.sleep(60)
        finally:
            cancelled.set()

    with Host(policy_text=SHORT_DEADLINE) as host:
        host.register("A", stuck)
        assert states(host.send("A")) == ["deadline"] and cancelled.wait(30)


def test_many_threads(host):
    host.register("DOUBLE", lambda delivery: setattr(delivery.result, "code", delivery.extras["n"] * 2))

    def work(n):
        echoed = host.send("probe.ECHO", {"n": n}, ordered=True).result.extras
        return host.send("DOUBLE", echoed, ordered=True).result.code

    with ThreadPoolExecutor(32) as pool:
        assert list(pool.map(work, range(1000))) == list(range(0, 2000, 2))


def test_the_gil_is_released_while_a_plugin_runs(host):
    events = host.events()
    with ThreadPoolExecutor(1) as pool:
        spinning = pool.submit(host.send, "probe.SPIN")
        assert next(events).kind == "process-started"
        while not spinning.done():
            host.kill("probe")
        assert states(spinning.result())[0] in ("killed", "start")


def test_sticky_broadcasts(host):
    host.send("LEVEL", {"n": 7}, sticky=True)
    received = queue.SimpleQueue()
    assert host.register("LEVEL", received.put).sticky.extras == host.peek("LEVEL").extras == {"n": 7}
    assert received.get(timeout=30).replay
    host.remove_sticky("LEVEL")
    assert host.peek("LEVEL") is None


def test_packages_grants_users_and_policy(tmp_path):
    subprocess.run(["wasmcast", "pack", "manifests/tagger.toml", "-o", tmp_path / "t.pkg.wasm"], check=True)
    with Host(policy="example-receivers/policy.toml") as host:
        host.install((tmp_path / "t.pkg.wasm").read_bytes())
        assert host.packages()[0].permissions == [READ_MAIL]
        host.revoke(TAGGER, READ_MAIL)
        assert host.explain(MAIL, require=[READ_MAIL]).deliveries[0].reason == "receiver-permission"
        with pytest.raises(Refused, match="(?s)protected.*policy.toml:4"):
            host.send(MAIL, sender=TAGGER)
        host.set_policy(text="")
        assert states(host.send(MAIL, sender=TAGGER)) == ["delivered"]
        host.start_user(10)
        assert host.send(MAIL, user=10).deliveries[0].receiver.endswith("@10")
        host.suspend(TAGGER)
        assert states(host.send(MAIL)) == ["suspended"]
        host.uninstall(TAGGER)
        assert host.packages() == []


def test_watching(tmp_path):
    with Host(tmp_path, watch=True) as host:
        events = host.events()
        for name in ["tagger.wasm", "tagger.toml"]:
            shutil.copy(f"manifests/{name}", tmp_path)
        assert next(event for event in events if event.kind == "reload" and not event.message)
        assert states(host.send(MAIL)) == ["delivered"]
    assert all(event.kind for event in events), "closing ends the iteration"


def test_asyncio():
    async def main():
        async with AsyncHost("tests/packages", policy_text="packages.probe.limits.timers = 8") as host:
            events = host.events()

            async def relay(delivery):
                delivery.result = (await host.send("probe.VETO", ordered=True)).result

            host.register("Q", relay, exported=True)
            report = await host.send("probe.ASK", {"action": "Q"}, ordered=True)
            assert report.result.data.endswith("aborted=true")
            assert (await anext(events)).kind == "process-started"
            reports = await asyncio.gather(*(host.send("probe.SLEEP", {"ms": 1}) for _ in range(100)))
            assert [states(report) for report in reports] == [["delivered"]] * 100
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(host.send("probe.SLEEP"), 0.05)
            with pytest.raises(Refused):
                await host.kill("nobody")
            assert await host.close(0) == 1

    asyncio.run(main())


def test_scenarios(tmp_path):
    wasmcast.assert_scenarios("example-receivers/scenarios")
    (tmp_path / "s.toml").write_text("[[test]]\nname = 't'\nstep = [{ send.action = 'A', expect.started = ['p'] }]")
    with pytest.raises(AssertionError, match=r"expected: \[p\]"):
        wasmcast.assert_scenarios(tmp_path)


def test_buffered_events_can_be_read_after_close(host):
    events = host.events()
    host.send("probe.PANIC")
    host.close()
    assert "trap" in [event.reason for event in events]


def test_register_rejects_generators_and_filters_without_actions(host):
    def generator(delivery):
        yield delivery.abort()

    for wanted, function in [("A", generator), (["A"], print), ({}, print)]:
        with pytest.raises(TypeError):
            host.register(wanted, function)


def test_an_async_host_opens_once_yields_to_its_loop_and_reports_sends_interrupted_by_close():
    async def main():
        broken = AsyncHost("nope")
        for _ in range(2):
            with pytest.raises(wasmcast.Error, match="nope"):
                await broken
        host = AsyncHost("tests/packages")
        with pytest.raises(wasmcast.Error, match="not been opened"):
            await host.send("A")
        await asyncio.gather(host, host)
        timer = asyncio.ensure_future(asyncio.sleep(0.001))
        for _ in range(100_000):
            if timer.done():
                break
            await host.send("A")
        assert timer.done()
        events = host.events()
        sleeping = asyncio.ensure_future(host.send("probe.SLEEP"))
        await asyncio.sleep(0.05)
        await host.close(0)
        assert states(await sleeping) == ["killed"]
        assert "killed" in [event.reason async for event in events]

    asyncio.run(main())
