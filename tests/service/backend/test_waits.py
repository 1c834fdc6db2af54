"""Work that stands still says why."""

import time

import pytest

from service.processes.stall_reporter import StallReporter
from tests.live_server import wait_for
from workers import waits


@pytest.fixture(autouse=True)
def brief_patience(monkeypatch):
    monkeypatch.setattr(waits, "NOTABLE_SECONDS", 0.05)
    monkeypatch.setattr(waits, "QUIET_SECONDS", 0.2)


def test_many_routine_waits_are_told_until_the_work_advances():
    told = []

    def trickle():
        with waits.waiting_for("data from http://me:hunter2@site/rows", routine=True):
            time.sleep(0.02)
        return told

    with waits.reporting_waits(told.append) as advanced:
        wait_for(trickle, 10, interval=0)
        advanced()
        wait_for(lambda: None in told, 10)
    assert told[:2] == ["data from http://***@site/rows", None]


def test_a_long_computation_here_or_on_a_worker_is_no_wait():
    told, looks = [], []

    def is_computing():
        looks.append(time.monotonic())
        return True

    def quiet_for_long():
        return looks and looks[-1] - looks[0] > 3 * waits.QUIET_SECONDS

    with waits.reporting_waits(told.append):
        until = time.monotonic() + 3 * waits.QUIET_SECONDS
        wait_for(lambda: sum(range(10**5)) and time.monotonic() > until, 10, interval=0)
        with waits.waiting_for("answers", routine=True, is_work=is_computing):
            wait_for(quiet_for_long, 10)
        time.sleep(3 * waits.QUIET_SECONDS)  # A search asks its workers only now and then.
    assert told == []


def test_a_wait_that_ends_uncovers_the_one_behind_it(monkeypatch):
    monkeypatch.setattr(waits, "QUIET_SECONDS", 1000)
    row = {}
    stall_reporter = StallReporter(row.update, "a restart")
    with stall_reporter.noticing():
        with waits.waiting_for("data"):
            wait_for(lambda: row.get("waiting_for") == "data", 10)
            stall_reporter.say("workers")
            assert row["waiting_for"] == "workers"
            stall_reporter.say(None)
            assert row["waiting_for"] == "data"
        wait_for(lambda: row["waiting_for"] == "a restart", 10)
    stall_reporter.advanced()
    assert row["waiting_for"] is None
