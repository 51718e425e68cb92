"""Runs scenario tests from Python. No open host is needed."""

import os

from . import _requests
from ._link import Link
from ._types import ScenarioOutcome
from ._values import Path


def run_scenarios(path: Path, *, filter: str | None = None) -> list[ScenarioOutcome]:
    """Runs scenario tests, as `wasmcast test` does. A failing test does not raise an exception.

    Args:
        path: A scenario file, a folder of scenario files, or a package's folder.
        filter: Runs only the tests whose names contain this string. By default, all tests run.

    Returns:
        The outcome of each test.

    Raises:
        Error: A scenario, or a file that it names, cannot be loaded, or no test matches `filter`.
    """
    request, link = _requests.test(os.fspath(path), filter=filter), Link()
    try:
        return link.run(request)
    finally:
        link.abandon()


def assert_scenarios(path: Path, *, filter: str | None = None) -> None:
    """Runs scenario tests, and raises an exception if any fails. Call it from a pytest or unittest test.

    Args:
        path: A scenario file, a folder of scenario files, or a package's folder.
        filter: Runs only the tests whose names contain this string. By default, all tests run.

    Raises:
        AssertionError: A test failed. The message explains each failure.
        Error: A scenario, or a file that it names, cannot be loaded, or no test matches `filter`.

    Example:
        >>> import wasmcast
        >>> wasmcast.assert_scenarios("example-receivers/scenarios", filter="spam")
    """
    # Hides this function from pytest's tracebacks.
    __tracebackhide__ = True
    failed = [outcome for outcome in run_scenarios(path, filter=filter) if outcome.failure]
    if failed:
        raise AssertionError("\n\n".join(f"FAILED {outcome.name}\n{outcome.failure}" for outcome in failed))
