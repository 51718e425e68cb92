import os
from pathlib import Path

import pytest
import wasmcast


@pytest.fixture(autouse=True, scope="session")
def in_project():
    os.chdir(Path(__file__).parents[4])


@pytest.fixture
def host():
    with wasmcast.Host("tests/packages") as host:
        yield host
