"""The order of the queue, and pausing: the rules alone, then on a real server."""

import os
import time
from datetime import timedelta

import pytest

from service.jobs.lost_work import LostWork
from service.jobs.queue import PAUSED
from service.jobs.scheduling import Entry, Scheduler
from service.storage.tables import JobRow, Length, now
from tests.live_server import LiveServer, wait_for
from tests.service.api.support import ENDLESS, advance, assert_unbroken, refusal, start_endless

SHORT, MEDIUM, LONG, VERY_LONG = Length
scheduler = Scheduler(turn_seconds=10)


def ago(seconds):
    return None if seconds is None else now() - timedelta(seconds=seconds)


def entry(name, length, age, priority=0, paused=None, running=False, runnable=True):
    return Entry(name, running, runnable, priority, length, ago(age), ago(paused))


def order(*entries):
    return "".join(each.id for each in scheduler.order(entries))


def row(**fields):
    times = {"created_at": now(), "queued_at": now()}
    return JobRow(id="a", status="running", progress=0, spec={}, dataset_id="d", **times, **fields)


def test_priority_comes_before_length_and_length_before_age():
    queued = [entry("e", LONG, 9), entry("d", MEDIUM, 8), entry("c", SHORT, 1)]
    queued += [entry("b", SHORT, 2), entry("a", LONG, 0, priority=1), entry("f", SHORT, 99, -1)]
    assert order(entry("g", SHORT, 99, priority=5, runnable=False), *queued) == "abcdefg"


def test_long_jobs_get_a_turn_after_a_minute_but_only_one_of_them():
    short, later = entry("s", SHORT, 1), entry("b", LONG, 500)
    assert order(entry("a", LONG, 900, paused=50), later, short) == "sab"
    assert order(entry("a", LONG, 900, paused=70), later, short) == "asb"
    assert order(entry("a", LONG, 900, running=True), later, short) == "sb"
    assert order(entry("a", LONG, 100, paused=1), later, short) == "sba"
    assert order(entry("a", LONG, 900, priority=-1), short) == "sa"
    assert order(entry("m", MEDIUM, 70), entry("a", LONG, 900, paused=1), short) == "msa"


def test_a_job_is_paused_only_for_one_that_outranks_it():
    running = [entry("a", LONG, 90, running=True), entry("b", LONG, 80, running=True)]
    short = entry("s", SHORT, 1)
    assert scheduler.to_pause([short], running, stopping=0) == ["b"]
    assert scheduler.to_pause([short], running, stopping=1) == []
    assert scheduler.to_pause([short] * 3, running, stopping=0) == ["b", "a"]
    assert scheduler.to_pause([entry("u", LONG, 1, priority=1)], running, stopping=0) == ["b"]
    others = entry("l", LONG, 70), entry("p", SHORT, 1, -1), entry("i", SHORT, 1, runnable=False)
    assert scheduler.to_pause(others, running, stopping=0) == []


def test_a_wrong_estimate_is_corrected():
    assert [scheduler.length_of(seconds) for seconds in (1, 30, 300, 3600)] == list(Length)
    assert scheduler.length_now(row(length=SHORT), 50) == SHORT
    assert scheduler.length_now(row(length=SHORT, run_seconds=20), 50) == LONG
    assert scheduler.length_now(row(length=SHORT, seconds_left=900), 10) == VERY_LONG
    converging = row(length=SHORT, seconds_left=900, resolved={"tolerance": 1e-4})
    assert scheduler.length_now(converging, 10) == SHORT


def test_a_job_of_minutes_waits_five_minutes_at_most_for_one_of_hours():
    def paused_after(seconds):
        hours = entry("h", scheduler.length_to_beat(VERY_LONG, seconds), 900, running=True)
        return scheduler.to_pause([entry("m", LONG, 1)], [hours], stopping=0)

    assert (paused_after(299), paused_after(300)) == ([], ["h"])


def test_turns_grow_until_a_long_task_fits_in_one():
    job, turns = row(), []
    for _ in range(4):
        job.turn_seconds = job.lost_seconds = scheduler.next_turn(job)
        turns.append(job.turn_seconds)
    assert turns == [10, 30, 90, 270]
    assert not scheduler.has_had_its_turn(job, 269)
    assert scheduler.has_had_its_turn(job, 270)
    assert not scheduler.has_had_its_turn(row(seconds_left=5, advanced_at=ago(1)), 270)
    assert scheduler.has_had_its_turn(row(seconds_left=5, advanced_at=ago(60)), 270)
    assert scheduler.next_turn(row(turn_seconds=270, lost_seconds=1)) == 10
    assert scheduler.next_turn(row(turn_seconds=10, lost_seconds=3600)) == 30
    assert scheduler.next_turn(row(paused_at=ago(3600))) == 30


def test_what_a_pause_would_lose(tmp_path, monkeypatch):
    def at(seconds, saves=None):
        monkeypatch.setattr(time, "time", lambda: 1000.0 + seconds)
        if saves:
            (tmp_path / saves).touch()
            os.utime(tmp_path / saves, (time.time(), time.time()))

    at(0, saves="earlier.npz")
    lost = LostWork(tmp_path)
    at(5, saves="earlier.npz")
    assert lost.seconds() == 5
    at(6, saves="task.npz")
    at(8)
    assert lost.seconds() == 2
    lost.searching()
    for seconds in (11, 50):
        at(seconds)
        lost.stepped()
    at(51)
    assert lost.seconds() == 3 + 1


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    settings = {"workers": 1, "min_remote_work": 0, "turn_seconds": 0.5}
    with LiveServer(tmp_path_factory.mktemp("home"), **settings) as server:
        server.simulate("events", 1000)
        yield server


@pytest.fixture
def server(running):
    yield running
    for each in running.get("/v1/jobs")["jobs"]:
        running.post(f"/v1/jobs/{each['id']}/cancel")


def submit(server, **spec):
    return server.post("/v1/jobs", dataset="events", **spec)["id"]


def job(server, job_id):
    return server.get(f"/v1/jobs/{job_id}")


def test_jobs_show_their_places_and_start_by_priority(server):
    first = start_endless(server, priority=9)
    low, usual, high, later = (submit(server, epochs=1, priority=p) for p in (-1, 0, 5, 0))
    expected = {first: None, high: 1, usual: 2, later: 3, low: 4}
    assert {each["id"]: each["place"] for each in server.get("/v1/jobs")["jobs"]} == expected
    assert server.post(f"/v1/jobs/{usual}/cancel")["place"] is None
    assert job(server, low)["place"] == 3
    server.post(f"/v1/jobs/{first}/cancel")
    starts = [server.finished(job_id)["started_at"] for job_id in (high, later, low)]
    assert starts == sorted(starts)
    refused = server.http.post("/v1/jobs", json={"dataset": "events", "priority": 0.5})
    assert refusal(refused) == (422, "invalid_input", "priority")


def test_small_jobs_finish_while_a_long_one_is_under_way(server):
    long = start_endless(server)
    waiting = submit(server, **ENDLESS)
    for small in [submit(server, epochs=1) for _ in range(3)]:
        assert server.finished(small)["status"] == "succeeded"
    advance(server, long)
    assert job(server, waiting)["started_at"] is None
    for job_id in (waiting, long):
        assert server.post(f"/v1/jobs/{job_id}/cancel")["status"] == "cancelled"
    assert_unbroken(server.points(long))


@pytest.mark.parametrize(
    ("spec", "under_way", "restart"),
    [
        ({"features": {"kind": "fourier", "count": 64}, "epochs": 30}, "result", True),
        pytest.param({"features": "learned"}, "pilot", False, marks=pytest.mark.slow),
    ],
    ids=["training", "model search"],
)
def test_a_paused_job_reads_as_queued_and_ends_with_the_same_bits(server, spec, under_way, restart):
    paused, (worker,) = submit(server, **spec), server.children("worker")
    wait_for(lambda: job(server, paused)[under_way], interval=0.005)
    worker.suspend()  # so that the job cannot finish first
    try:
        urgent = submit(server, **ENDLESS, priority=1)
        wait_for(lambda: job(server, paused)["status"] == "queued")
    finally:
        worker.resume()
    advance(server, urgent)
    if restart:
        server.kill()
        server.start()
    shown = job(server, paused)
    assert (shown["status"], shown["waiting_for"]) == ("queued", PAUSED)
    assert all(shown[field] for field in ("place", "started_at", under_way))
    assert bool(shown["result"]) == (under_way == "result")
    server.post(f"/v1/jobs/{urgent}/cancel")

    ended, alone = server.finished(paused), server.finished(submit(server, **spec))
    assert (ended["status"], ended["place"], ended["waiting_for"]) == ("succeeded", None, None)
    assert (ended["warnings"], ended["choices"]) == (alone["warnings"], alone["choices"])
    assert server.weights(paused) == server.weights(alone["id"])
    assert_unbroken(server.points(paused))
