"""Tests of the host's log and metrics."""

import asyncio
import logging
import shutil
import threading
import time
from pathlib import Path

from wasmcast import AsyncHost, Host

# The policy grants no host, so the request is denied before any connection is made.
DENIED_REQUEST = {"url": "http://127.0.0.1:9/"}


def records(caplog, name):
    return [record for record in caplog.records if record.name == f"wasmcast.{name}"]


def series(text):
    return {name: float(value) for name, value in (it.rsplit(" ", 1) for it in text.splitlines() if it[:1].isalpha())}


def test_a_posted_delivery_logs_with_its_fields(host, caplog):
    caplog.set_level(logging.INFO)
    host.post("probe.REQUEST", DENIED_REQUEST)
    host.idle()
    host.post("probe.PANIC", {"message": "100% \x1b[31mred\nWARNING forged"})
    host.close(60)

    [denied], [failed], [crash] = (records(caplog, name) for name in ["denied", "failed", "crash"])
    assert (denied.levelname, denied.package, denied.receiver) == ("WARNING", "probe", "probe/Probe")
    assert (failed.action, failed.reason, failed.broadcast) == ("probe.PANIC", "trap", denied.broadcast + 1)
    assert (crash.wasmcast_process, type(crash.process)) == ("probe", int)
    assert "100%" in failed.cause and 'reason="trap"' in failed.getMessage()
    line = records(caplog, "guest")[0]
    assert (line.levelname, line.action) == ("INFO", "probe.REQUEST") and line.getMessage().startswith("probe: ")
    assert "\x1b" not in "".join(caplog.messages) and "\nWARNING forged" not in caplog.text


def test_levels_can_change_for_one_logger_while_the_host_runs(host, caplog):
    host.send("probe.COUNT")
    with caplog.at_level(logging.INFO, "wasmcast.guest"):
        host.send("probe.COUNT")
        host.close()
    assert caplog.messages == ["probe: 2"]


def test_unwanted_lines_do_not_use_up_the_rate_limit(host, caplog):
    caplog.set_level(logging.INFO)
    caplog.set_level(logging.WARNING, "wasmcast.guest")
    for _ in range(2000):
        host.send("probe.COUNT")
    host.close()
    assert records(caplog, "log") == []


def test_the_rate_limit_says_how_many_lines_it_dropped(host, caplog):
    caplog.set_level(logging.INFO)
    for _ in range(5000):
        host.send("probe.COUNT")
    host.close()
    dropped = sum(record.dropped for record in records(caplog, "log"))
    assert dropped > 0 and dropped + len(records(caplog, "guest")) == 5000


def test_a_stuck_handler_delays_no_delivery_and_the_queue_counts_what_it_drops(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    # Together, these packages can fill the queue within their rate limits.
    manifest = Path("tests/packages/probe.toml").read_text().replace("hello", "x" * 4000)
    shutil.copy("tests/packages/probe.wasm", tmp_path)
    for name in "abc":
        (tmp_path / f"{name}.toml").write_text(manifest.replace('name = "probe"', f'name = "{name}"'))
    host = Host(tmp_path)
    is_stuck, may_continue = threading.Event(), threading.Event()

    def block(_):
        is_stuck.set()
        return may_continue.wait(120)

    logger = logging.getLogger("wasmcast.guest")
    logger.addFilter(block)
    try:
        host.send("probe.COUNT")
        assert is_stuck.wait(60)
        host.register("CALL", lambda _: None)
        assert host.send("CALL").deliveries[0].state == "delivered"
        for _ in range(450):
            host.send("probe.CONFIG", {"key": "greeting"})
    finally:
        may_continue.set()
        host.close()
        logger.removeFilter(block)
    [gap] = records(caplog, "log")
    assert "4 MiB" in gap.getMessage() and gap.dropped + len(records(caplog, "guest")) == 3 * 451


def test_warnings_from_loading_and_watching_arrive(tmp_path, caplog):
    (tmp_path / "broken.toml").write_text("not TOML")
    with Host(tmp_path, keep_going=True, watch=True) as host:
        events = host.events()
        (tmp_path / "later.tmp").write_text("not TOML either")
        (tmp_path / "later.tmp").rename(tmp_path / "later.toml")
        next(event for event in events if event.kind == "reload" and event.file.endswith("later.toml"))
        while "wasmcast_refused_reloads_total" not in host.metrics():
            time.sleep(0.01)
    assert "broken.toml" in caplog.text and "later.toml" in caplog.text


def test_ignored_options_are_logged_once(host, caplog):
    for _ in range(3):
        assert not host.send("A", initial={"code": 7}).ordered
        host.post("B", follow=True)
        host.send("C", initial={"code": 7}, fail_closed=True)
    host.close()
    assert [(record.action, record.getMessage().split()[0]) for record in caplog.records] == [
        ("A", "`initial`"),
        ("B", "`follow`"),
    ]


def test_an_async_host_logs_its_last_lines_before_it_closes(caplog):
    async def main():
        async with AsyncHost("tests/packages") as host:
            host.post("probe.PANIC")
        assert [record.reason for record in records(caplog, "failed")] == ["trap"]

    asyncio.run(main())


def test_each_host_has_its_own_metrics(host):
    with Host("tests/packages") as other:
        for _ in range(3):
            host.send("probe.OK")
        other.post("probe.OK")
        other.send("probe.PANIC")
        other.idle()
        own, others = series(host.metrics()), series(other.metrics())
    delivered = 'wasmcast_deliveries_total{package="probe",state="delivered",reason=""}'
    assert (own[delivered], others[delivered]) == (3, 1)
    assert others['wasmcast_crashes_total{package="probe"}'] == 1 and not any("crashes" in name for name in own)
    assert own['wasmcast_delivery_duration_seconds_count{package="probe"}'] == 3
    assert own['wasmcast_running_processes{package="probe"}'] == 1 and own["wasmcast_unfinished_broadcasts"] == 0
    assert [name for name in own if not name.startswith("wasmcast_")] == []
    assert "# HELP wasmcast_deliveries_total" in host.metrics()
    host.uninstall("probe")
    assert 'package="probe"' not in host.metrics()
