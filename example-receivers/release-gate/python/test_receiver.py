import receiver  # noqa: F401
from wasmcast_guest import Intent, store
from wasmcast_guest.testing import TestHost


def test_an_older_version_is_vetoed():
    host = TestHost(config={"registry": "https://registry.example"})
    host.answer_http(json={"latest": "1.10.0"})
    payload = {"release": {"package": "left-pad", "version": "1.2.0"}, "author": {"login": "ada"}}

    assert host.deliver("Gate", Intent("RELEASE", payload), ordered=True).result.aborted
    assert host.requests[0].url == "https://registry.example/packages/left-pad"
    assert store.get_text("attempts/ada") == "1"
