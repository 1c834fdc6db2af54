"""numba's cache under faults. Each `run` loads the module afresh, as a new process would."""

import ctypes
import resource
import sys
from importlib import import_module

import numba
import pytest

from promise.compiler import piece_address

SOURCE = """
from promise.compiler import compiled

FACTOR = {factor}

@compiled
def scaled(x):
    return FACTOR * x

def piece(margins, labels, out, count, power):
    out[0] = FACTOR * power
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "cached_kernels.py"

    def run(factor=2, most_file_bytes=None):
        """Checks both kinds of compiled function, and says whether the cache was used."""
        if not source.exists() or source.read_text() != SOURCE.format(factor=factor):
            source.write_text(SOURCE.format(factor=factor))
        sys.modules.pop(source.stem, None)
        module, out = import_module(source.stem), ctypes.c_double()
        soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_file_bytes or soft, hard))
        try:
            product, address = module.scaled(3.0), piece_address(module.piece)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
        signature = ctypes.CFUNCTYPE(
            None, *[ctypes.c_void_p] * 3, ctypes.c_ssize_t, ctypes.c_double
        )
        signature(address)(None, None, ctypes.byref(out), 1, 3.0)
        assert product == out.value == 3 * factor
        return bool(module.scaled.stats.cache_hits)

    yield run
    sys.modules.pop(source.stem, None)


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_is_emptied_or_cut_short_is_made_again(run, tmp_path, suffix, kept):
    run()
    files = list(tmp_path.glob(f"cache/*/*.{suffix}"))
    assert len(files) == 2
    for path in files:
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert [run(), run()] == [False, True]


@pytest.mark.parametrize("most_file_bytes", [1, 3000], ids=["nothing fits", "the index fits"])
def test_a_full_disk_fails_no_call_and_revives_no_older_code(run, most_file_bytes):
    run(factor=2)
    run(factor=50, most_file_bytes=most_file_bytes)
    assert [run(factor=50), run(factor=50)] == [False, True]
