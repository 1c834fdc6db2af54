import asyncio
import os
import pty
import re
import signal
from pathlib import Path

import pytest

from promise import Client
from service.cli.baseline import tuned_sgd
from tests.live_server import alive, wait_for
from tests.service.cli.processes import descendants, read_until, started
from workers.cluster.scheduler import local_scheduler


def test_demo_in_a_pipe_compares_the_methods_and_exits(monkeypatch):
    monkeypatch.setenv("PROMISE_STORE", "store")
    with started("demo --rows 4000 --features 200") as process:
        out, err = process.communicate()
    assert process.returncode == 0, err
    port = re.search(r"http://127\.0\.0\.1:(\d+)/#/compare/\w+,\w+,\w+\n", out)[1]
    assert port != os.environ["PROMISE_PORT"]  # That one is taken.
    rows = re.findall(r"^(PROMISE|plain SGD), .+ (fourier|learned) +(0\.\d+)", out, re.MULTILINE)
    names = [("plain SGD", "fourier"), ("PROMISE", "fourier"), ("PROMISE", "learned")]
    assert [row[:2] for row in rows] == names
    plain, random, learned = (float(row[2]) for row in rows)
    assert learned < random < plain
    assert not re.search("INFO|WARNING", err)
    assert "simulated" in out
    assert "\x1b" not in out + err
    assert not list(Path("temporary").glob("promise-*"))
    assert not Path("home").exists()
    assert not Path("store").exists()


@pytest.mark.slow
def test_demo_in_a_terminal_stays_up_until_interrupted():
    controller, terminal = pty.openpty()
    with (
        started("demo --rows 300 --features 20", stdout=terminal) as process,
        os.fdopen(controller) as screen,
    ):
        os.close(terminal)
        url, *ids = re.search(
            r"stays at (\S+)/#/compare/(\w+),(\w+)", read_until(screen, "Ctrl-C")
        ).groups()
        with Client(url) as client:
            plain, ours = (client.job(job_id).resolved for job_id in ids)
        assert ours["features"] == plain["features"]
        assert (plain["optimizer"]["kind"], plain["preconditioner"]["kind"]) == ("sgd", "none")
        children = descendants(process)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 0
    assert wait_for(lambda: not alive(children), timeout=10)


def test_the_demos_baseline_beats_larger_smaller_and_default_steps(server):
    server.simulate("baseline", 30_000, test_rows=20_000)
    shared = {"features": {"kind": "fourier", "count": 50}, "epochs": 1}
    with Client() as client:
        best, *others = tuned_sgd(client, "baseline", **shared)
    steps = [trial.step for trial in others]
    assert min(steps) < best.step < max(steps)
    [default] = [trial for trial in others if "default" in trial.job.spec["name"]]
    assert best.job.result.test_loss < default.job.result.test_loss


@pytest.mark.slow
def test_what_fetch_imports_without_a_server_is_there_for_serve(run, mirror):
    run("fetch susy")
    with started("serve --port 0") as process:
        url = re.search(r"http://\S+", read_until(process.stdout, "Serving on"))[0]
        assert re.search(r"susy +ready +2,300 +700", run(f"datasets --server {url}").out)
        process.terminate()
        assert "Traceback" not in process.communicate()[1]


def test_worker_joins_a_scheduler_and_leaves_when_told():
    with local_scheduler() as cluster, started(f"worker {cluster.address} --workers 2") as process:
        wait_for(lambda: len(asyncio.run(cluster.workers())) == 2)
        process.terminate()
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == 0
        wait_for(lambda: not asyncio.run(cluster.workers()))
