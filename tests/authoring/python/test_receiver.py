import pytest
import receiver  # noqa: F401
from wasmcast_guest import Intent, Refused, Result, store
from wasmcast_guest.testing import TestHost


def test_time_passes_only_when_told():
    host = TestHost()
    outcome = host.deliver("R", Intent("nap"), ordered=True)
    host.advance(0.999)
    assert not outcome.finished
    host.advance(0.001)
    assert outcome.finished and outcome.result == Result(data="rested", aborted=True)


def test_an_ordered_send_is_answered():
    host = TestHost()
    outcome = host.deliver("R", Intent("ask"), ordered=True)
    host.answer(Result(7))
    assert [host.sent[0].action, outcome.result.data] == ["answer", "7 false"]


def test_failures_reach_the_test():
    with pytest.raises(ValueError, match="on purpose"):
        TestHost().deliver("R", Intent("leave_failure"))
    with pytest.raises(AssertionError, match="nothing answers https://other.example/"):
        TestHost().deliver("R", Intent("denied"))


def test_a_forgotten_await_fails():
    with pytest.raises(RuntimeError, match="'nap' was never awaited"):
        TestHost().deliver("R", Intent("forget"))


def test_requests_retries():
    import requests  # noqa: F401

    host = TestHost()
    host.answer_http(503)
    host.answer_http(error="connection")
    host.answer_http(204)
    assert host.deliver("R", Intent("retry"), ordered=True).result.code == 204


def test_urllib_is_answered():
    host = TestHost()
    host.answer_http(error="timeout")
    assert host.deliver("R", Intent("denied"), ordered=True).result.data == "timeout"


def test_the_store_keeps_its_rules():
    TestHost()
    store.set("b", "x")
    assert [store.increment("a", 2), store.list_keys(limit=1).next] == [2, "a"]
    with pytest.raises(Refused, match="not-a-number"):
        store.increment("b")
