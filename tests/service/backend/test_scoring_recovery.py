"""A scoring whose processes are killed ends with the file of one that ran in peace."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from promise import Client
from tests.live_server import LiveServer, alive, wait_for

ROWS = 600_000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scoring")
    x = np.random.default_rng(0).normal(size=(2, ROWS)).round(2)
    table = pa.table({"id": np.arange(ROWS), "a": x[0], "b": x[1], "label": x[0] * x[1] > 0})
    pq.write_table(table, folder / "rows.parquet")
    pq.write_table(table[:500], folder / "few.parquet")
    with LiveServer(folder / "home", workers=1) as server:
        server.post("/v1/datasets", name="few", source="few.parquet", drop=["id"])
        yield server


@pytest.mark.slow
def test_kill_9_of_the_engine_a_worker_and_the_server_changes_no_byte(server, tmp_path):
    with Client(server.url) as client:
        features = {"kind": "fourier", "count": 6000}
        job = client.wait(client.submit("few", features=features, epochs=1))
        calm, troubled, deleted = (client.score(job, "rows.parquet", keep=["id"]) for _ in range(3))
        assert client.scoring(deleted).status == "queued"
        client.delete_job(job)
        client.download_scoring(client.wait_for_scoring(calm), tmp_path / "calm.csv")

        def advance(scoring):
            before = client.scoring(scoring).rows
            wait_for(lambda: client.scoring(scoring).rows > before, interval=0.01)
            assert client.scoring(scoring).status == "running"

        for role in ("scoring", "worker"):
            advance(troubled)
            server.children(role)[0].kill()
        advance(troubled)
        server.kill()
        server.start()
        client.download_scoring(client.wait_for_scoring(troubled), tmp_path / "troubled.csv")

        advance(deleted)
        engines = server.children("scoring")
        client.delete_scoring(deleted)
        assert engines
        wait_for(lambda: not alive(engines), timeout=5)
    calm_file = (tmp_path / "calm.csv").read_bytes()
    assert (tmp_path / "troubled.csv").read_bytes() == calm_file
    assert [int(line.partition(b",")[0]) for line in calm_file.splitlines()[1:]] == [*range(ROWS)]
    left = sorted(path.name for path in server.home.glob("scorings/*/*"))
    assert left == ["drift.json"] * 2 + ["predictions.csv"] * 2
    assert len({path.read_bytes() for path in server.home.glob("scorings/*/drift.json")}) == 1
