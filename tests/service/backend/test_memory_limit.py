import sys

import pytest

from benchmarks.harness import fourier, simulate
from benchmarks.memory_limit import peak_growth
from tests.live_server import LiveServer


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.slow
def test_the_engine_and_local_workers_together_keep_within_the_limit(tmp_path):
    limit = 100 * 10**6
    with LiveServer(tmp_path / "home", workers=2, job_memory_bytes=limit) as server:
        dataset = simulate(server, "higgs", 60_000, 6000)
        assert limit / 4 < peak_growth(server, dataset, features=fourier(10_000), epochs=1) < limit
