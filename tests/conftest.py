import os
from pathlib import Path

import pytest

# Test files run side by side, and the idle threads of each process's BLAS would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_SHARING_A_SERVER = {
    Path(__file__).parent / "service" / name for name in ("api", "cli", "dashboard")
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share fixtures go to one process: a file's, or a whole package's."""
    for item in items:
        group = item.path.parent if item.path.parent in _SHARING_A_SERVER else item.path
        item.add_marker(pytest.mark.xdist_group(f"{group.parent.name}.{group.stem}"))
