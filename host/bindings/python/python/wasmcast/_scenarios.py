import os

from . import _requests
from ._native import Session
from ._types import ScenarioOutcome
from ._values import Path


def run_scenarios(path: Path, *, filter: str | None = None) -> list[ScenarioOutcome]:
    """Runs a scenario file, a folder of them or a package's, as `wasmcast test` does."""
    request = _requests.test(os.fspath(path), filter=filter)
    return request.decode(Session().call(request.method, request.params, True))


def assert_scenarios(path: Path, *, filter: str | None = None) -> None:
    """Raises an `AssertionError` with the explanation of each test that fails."""
    # Keeps pytest from showing this function.
    __tracebackhide__ = True
    failed = [outcome for outcome in run_scenarios(path, filter=filter) if outcome.failure]
    if failed:
        raise AssertionError("\n\n".join(f"FAILED {outcome.name}\n{outcome.failure}" for outcome in failed))
