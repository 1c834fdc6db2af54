import subprocess
import sys

import pytest

import promise

SERVICE = {"dask", "distributed", "zarr", "fastapi", "service", "workers"}
NUMERIC = {"numpy", "scipy", "numba", "sklearn", "pyarrow"}


def packages_loaded_by(code):
    listing = "import sys; print(*{name.split('.')[0] for name in sys.modules}, file=sys.stderr)"
    command = [sys.executable, "-c", f"{code}\n{listing}"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import promise", SERVICE | NUMERIC | {"pydantic", "httpx"}),
        ("from promise import Client", SERVICE | NUMERIC),
        ("from promise import *", SERVICE),
        (
            "from service.cli import main; main(['--help']); main(['train', '--help'])",
            (SERVICE | NUMERIC | {"httpx", "rich"}) - {"service"},
        ),
    ],
    ids=["package", "client", "everything public", "help"],
)
def test_nothing_heavy_loads_before_it_is_needed(code, unwanted):
    loaded = packages_loaded_by(code)
    assert "promise" in loaded
    assert sorted(loaded & unwanted) == []


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'Trainer'"):
        promise.Trainer  # noqa: B018
