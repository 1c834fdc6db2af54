"""The stuck-job alert in docs/operating.md, against a real server's metrics."""

import re
from datetime import timedelta
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from promise.contract.jobs import TrainingSpec
from promise.contract.records import Job
from promise.fitting.backend import ComputeBackend
from promise.fitting.job import train
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from service.jobs import recorder
from service.processes.queue_runner import RESTARTING
from service.storage.database import Database
from service.storage.tables import now
from tests.live_server import LiveServer, wait_for
from tests.promise.problems import simulate
from tests.service.api.support import advance, start_endless

GUIDE = Path(__file__).parents[2] / "docs" / "operating.md"


def alerted(server):
    """The jobs that the documented rule names. It is a plain threshold, which needs no history."""
    name, limit = re.search(r"`(promise_job_\w+) > (\d+)`", GUIDE.read_text()).groups()
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    (samples,) = [family.samples for family in families if family.name == name]
    return [sample.labels["job_id"] for sample in samples if sample.value > int(limit)]


def test_only_a_job_that_stands_still_raises_the_alert(tmp_path):
    with LiveServer(tmp_path / "home", workers=1, min_remote_work=0) as server:
        server.simulate("events", 3000)
        jobs = Database(server.home / "promise.sqlite").jobs

        def let_an_hour_pass(job_id):
            jobs.update(job_id, advanced_at=now() - timedelta(hours=1))

        def waiting_for():
            return server.get(f"/v1/jobs/{job_id}")["waiting_for"]

        job_id = start_endless(server)
        assert alerted(server) == []
        let_an_hour_pass(job_id)
        advance(server, job_id)
        assert alerted(server) == []

        (worker,), (engine,) = server.children("worker"), server.children("engine")
        worker.suspend()
        engine.kill()
        wait_for(lambda: waiting_for() in (RESTARTING, "workers"))
        let_an_hour_pass(job_id)
        (engine,) = wait_for(lambda: server.children("engine"))
        engine.kill()
        wait_for(lambda: set(server.children("engine")) - {engine})
        assert alerted(server) == [job_id]

        worker.resume()
        advance(server, job_id)
        assert (alerted(server), waiting_for()) == ([], None)
        server.post(f"/v1/jobs/{job_id}/cancel")
        let_an_hour_pass(job_id)
        assert alerted(server) == []


def test_progress_moves_between_points_that_are_far_apart(monkeypatch):
    class Recorder(recorder.JobRecorder):
        def write(self, fields):
            if "progress" in fields:
                seen.append((fields["progress"], "result" in fields))

    monkeypatch.setattr(recorder, "PROGRESS_SECONDS", 0)
    seen, sent = [], {"dataset": "events"}
    job = Job(id="a", status="running", progress=0, spec=sent, created_at=now())
    spec = TrainingSpec(optimizer={"batch_size": 10}, epochs=2)
    train(spec, ComputeBackend(MemorySource(Rows(*simulate(500, 3)))), Recorder(job))
    assert [share for share, _ in seen] == [step / 50 / 2 for step in range(101)]
    assert not all(at_a_point for _, at_a_point in seen)
