"""Public data sets that tests read but the repository does not hold."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("PROMISE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def real_file(name):
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not in {DATA}; point PROMISE_TEST_DATA at a folder that has it")
    return path
