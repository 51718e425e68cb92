"""Tests of the parts of the package that are generated from the protocol."""

import ast
import asyncio
import dataclasses
import json
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
import wasmcast
from wasmcast import AsyncHost, Host


def test_a_report_has_every_property_that_its_generated_stub_lists(host):
    report = host.send("probe.OK")
    stub = ast.parse((Path(wasmcast.__file__).parent / "_reports.pyi").read_text())
    classes = {node.name: node for node in stub.body if isinstance(node, ast.ClassDef)}
    for value in report, report.deliveries[0]:
        listed = {node.name for node in classes[type(value).__name__].body if isinstance(node, ast.FunctionDef)}
        assert listed == {name for name in dir(value) if not name.startswith("_")}


def test_a_followed_send_reports_its_cascade_and_its_crashes(host):
    host.start_user(3)
    report = host.send("probe.SEND", {"action": "probe.OK"}, ordered=True, user=3, follow=True)
    assert (report.user, report.ordered, report.replay, report.crashes) == (3, True, False, [])
    own, caused = report.deliveries
    assert (own.broadcast, own.sender, caused.sender, caused.depth - own.depth) == (report.id, "host", "probe", 1)
    assert report.sent_at > 0 and own.waited > 0
    assert host.send("probe.OK").crashes is None


def test_a_backup_is_a_snapshot_of_the_state_folder(tmp_path):
    with Host("tests/packages", state=tmp_path / "state", remember=True) as host:
        host.suspend("probe")
        host.backup(tmp_path / "backup")
        host.unsuspend("probe")
        with pytest.raises(wasmcast.Error, match="that path exists"):
            host.backup(str(tmp_path / "backup"))
    with Host("tests/packages", state=tmp_path / "backup") as restored:
        assert restored.packages()[0].suspended


def test_the_application_cannot_open_or_unlock_the_database_of_its_host(tmp_path):
    with Host("tests/packages", state=tmp_path, remember=True) as host:
        (tmp_path / "state.sqlite").read_bytes()
        with closing(sqlite3.connect(tmp_path / "state.sqlite", timeout=0)) as database:
            with pytest.raises(sqlite3.OperationalError, match="locked"):
                database.execute("SELECT count(*) FROM choices")
        host.suspend("probe")
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM choices").fetchone() == (1,)


def test_dump_and_log_describe_the_host(tmp_path):
    with Host(state=tmp_path, remember=True) as host:
        summary = host.install_with_summary("tests/packages/probe.toml")
        assert (summary.package, summary.version, summary.signer, summary.updated) == ("probe", "1.0.0", None, False)
        assert any("photos" in asked for asked in summary.asks)
        assert host.install_with_summary("tests/packages/probe.toml").updated
        host.send("snake_case", {"bytes": b"\x00"}, sticky=True)
        sent = host.send("probe.OK")

        dump = host.dump()
        assert dump.remembers and dump.bridge is None and dump.packages == host.packages()
        assert [process.name for process in dump.processes] == ["probe"]
        assert dump.stickies[0].intent.extras == {"bytes": b"\x00"}
        assert dump.totals["snake_case"].unreceived == 1
        as_json = json.loads(json.dumps(dataclasses.asdict(dump), default=repr))
        assert as_json["history"][-1]["id"] == sent.id
        assert [(change.by, change.package) for change in host.log()] == [("the application", "probe")] * 2


def test_peek_on_behalf_of_a_package(host):
    host.start_user(3)
    host.send("LEVEL", {"n": 3}, sticky=True, user=3)
    assert host.peek("LEVEL") is None and host.peek("LEVEL", sender="probe@3").extras == {"n": 3}
    with pytest.raises(wasmcast.Refused, match="unknown-package"):
        host.peek("LEVEL", sender="nobody")


def test_the_async_host_has_the_same_methods():
    async def main():
        async with AsyncHost() as host:
            summary = await host.install_with_summary("tests/packages/probe.toml")
            return summary.package, (await host.dump()).packages[0].name, await host.log()

    assert asyncio.run(main()) == ("probe", "probe", [])
    assert {name for name in dir(Host) if not name.startswith("_")} == {
        name for name in dir(AsyncHost) if not name.startswith("_")
    }


def test_changes_happen_in_the_order_of_their_calls(tmp_path):
    async def main():
        async with AsyncHost("tests/packages", state=tmp_path, remember=True) as host:
            for number in range(30):
                policies = [f"packages.probe.config.greeting = '{number}{end}'" for end in "abc"]
                await asyncio.gather(
                    *(change("probe") for change in [host.unsuspend, host.suspend] * 2 + [host.unsuspend]),
                    *(host.set_policy(text=text) for text in policies),
                )
                report = await host.send("probe.CONFIG", {"key": "greeting"}, ordered=True)
                assert f"{number}c" in report.result.data

    asyncio.run(main())


def test_snapshot_history_and_totals_are_typed(host):
    report = host.send("probe.OK")
    snapshot, last, totals = host.snapshot(), host.history()[-1], host.totals()
    assert type(snapshot) is wasmcast.Snapshot and type(snapshot.processes[0]) is wasmcast.ProcessInfo
    assert type(last) is wasmcast.Report and last.to_dict() == report.to_dict() == host.dump().history[-1]
    assert totals["probe.OK"] == wasmcast.Totals(sent=1, unreceived=0, rejected=0, delivered=1, skipped=0, failed=0)
    assert snapshot.to_dict()["processes"][0]["name"] == "probe"


def test_a_refused_install_has_its_reason(tmp_path):
    subprocess.run(["wasmcast", "pack", "tests/packages/probe.toml", "-o", tmp_path / "p.pkg.wasm"], check=True)
    package, host = (tmp_path / "p.pkg.wasm").read_bytes(), Host(policy_text="require-signed = true")
    for source, reason in [(package, "wrong-signer"), (bytearray(package), "wrong-signer"), (b"", None)]:
        with pytest.raises(wasmcast.Error) as raised:
            host.install(source)
        assert (type(raised.value), raised.value.reason) == (wasmcast.Error, reason)


def test_every_type_in_a_result_is_exported():
    internal = {"Edit", "Registered", "SendOptionsKeywords"}
    defined = {name for name, it in vars(wasmcast._types).items() if getattr(it, "__module__", "") == "wasmcast._types"}
    assert {name for name in defined - internal if not name.startswith("_")} <= set(wasmcast.__all__)


def test_a_report_converts_to_the_json_report(host):
    host.suspend("probe")
    skipped = host.send("probe.OK").deliveries[0]
    assert skipped.why.startswith(skipped.to_dict()["why"]["text"]) and "fix" in skipped.to_dict()["why"]
    host.unsuspend("probe")
    report = host.send("probe.SEND", {"action": "probe.COUNT"}, ordered=True, follow=True)
    plain = report.to_dict()
    command = ["wasmcast", "send", "--json", "--manifests", "tests/packages", "--linger", "0s", "-a", "probe.OK"]
    printed = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    assert plain.keys() == printed.keys() - {"rejected", "unloaded"}
    assert plain["deliveries"][0].keys() == printed["deliveries"][0].keys()
    assert json.loads(json.dumps(plain)) == plain
    assert plain.pop("result") == report.result.to_dict()
    assert plain.pop("deliveries") == [delivery.to_dict() for delivery in report.deliveries]
    for value, fields in [(report, plain), *((it, it.to_dict()) for it in report.deliveries)]:
        assert {name: getattr(value, name) for name in fields} == fields
