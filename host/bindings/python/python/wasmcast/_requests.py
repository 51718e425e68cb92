# Generated from host/src/protocol. Do not edit; run `WASMCAST_GENERATE=1 cargo test generated`.
# fmt: off
# ruff: noqa: E501
"""Builds the request for each operation except those that return reports, which are in `_native`."""

import os
from collections.abc import Sequence

from . import _types
from ._values import Path, Request, Users


def explain(action: str, **options: object) -> Request[_types.Explanation]:
    return Request("explain", {"action": action, **options}, _types.Explanation)


def peek(filter: _types.Filter, *, sender: str | None = None) -> Request[_types.Intent | None]:
    return Request("peek", {"filter": filter, "from": sender}, _types.Intent | None)


def remove_sticky(action: str, **options: object) -> Request[None]:
    return Request("remove-sticky", {"action": action, **options}, None)


def register(filter: _types.Filter, *, exported: bool | None = None, name: str | None = None, permission: str | None = None, user: Users | None = None) -> Request[_types.Registered]:
    return Request("register", {"filter": filter, "exported": exported, "name": name, "permission": permission, "user": user}, _types.Registered)


def unregister(name: str) -> Request[None]:
    return Request("unregister", {"name": name}, None)


def install(*, allow_downgrade: bool | None = None, bytes: bytes | None = None, manifest: str | None = None) -> Request[_types.InstallSummary]:
    return Request("install", {"allow-downgrade": allow_downgrade, "bytes": bytes, "manifest": manifest}, _types.InstallSummary)


def uninstall(package: str) -> Request[None]:
    return Request("uninstall", {"package": package}, None)


def clear_data(package: str) -> Request[None]:
    return Request("clear-data", {"package": package}, None)


def set_policy(*, path: str | None = None, text: str | None = None) -> Request[None]:
    return Request("set-policy", {"path": path, "text": text}, None)


def kill(package: str) -> Request[None]:
    return Request("kill", {"package": package}, None)


def force_stop(package: str) -> Request[None]:
    return Request("force-stop", {"package": package}, None)


def suspend(package: str) -> Request[None]:
    return Request("suspend", {"package": package}, None)


def unsuspend(package: str) -> Request[None]:
    return Request("unsuspend", {"package": package}, None)


def enable(receiver: str) -> Request[None]:
    return Request("enable", {"receiver": receiver}, None)


def disable(receiver: str) -> Request[None]:
    return Request("disable", {"receiver": receiver}, None)


def grant(package: str, permission: str) -> Request[None]:
    return Request("grant", {"package": package, "permission": permission, "strict": True}, None)


def revoke(package: str, permission: str) -> Request[None]:
    return Request("revoke", {"package": package, "permission": permission, "strict": True}, None)


def start_user(user: int) -> Request[None]:
    return Request("start-user", {"user": user}, None)


def stop_user(user: int) -> Request[None]:
    return Request("stop-user", {"user": user}, None)


def boot() -> Request[None]:
    return Request("boot", {}, None)


def packages() -> Request[list[_types.Package]]:
    return Request("packages", {}, list[_types.Package])


def dump() -> Request[_types.Dump]:
    return Request("dump", {}, _types.Dump)


def snapshot() -> Request[_types.Snapshot]:
    return Request("snapshot", {}, _types.Snapshot)


def totals() -> Request[dict[str, _types.Totals]]:
    return Request("totals", {}, dict[str, _types.Totals])


def log() -> Request[list[_types.LoggedChange]]:
    return Request("log", {}, list[_types.LoggedChange])


def backup(path: Path) -> Request[None]:
    return Request("backup", {"path": os.fspath(path)}, None)


def idle() -> Request[None]:
    return Request("idle", {}, None)


def subscribe() -> Request[int]:
    return Request("subscribe", {}, int)


def next_event(subscription: int) -> Request[_types.Event | None]:
    return Request("next-event", {"subscription": subscription}, _types.Event | None)


def unsubscribe(subscription: int) -> Request[None]:
    return Request("unsubscribe", {"subscription": subscription}, None)


def open(*, cache: str | None = None, defer_boot: bool | None = None, keep_going: bool | None = None, manifests: Sequence[str] | None = None, policy: str | None = None, policy_text: str | None = None, remember: bool | None = None, state: str | None = None, watch: bool | None = None) -> Request[None]:
    return Request("open", {"cache": cache, "defer-boot": defer_boot, "keep-going": keep_going, "manifests": manifests, "policy": policy, "policy-text": policy_text, "remember": remember, "state": state, "watch": watch}, None)


def close(grace: float) -> Request[int]:
    return Request("close", {"grace": grace}, int)


def metrics() -> Request[str]:
    return Request("metrics", {}, str)


def test(path: str, *, filter: str | None = None) -> Request[list[_types.ScenarioOutcome]]:
    return Request("test", {"path": path, "filter": filter}, list[_types.ScenarioOutcome])
