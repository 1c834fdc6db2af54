from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from promise.training import run
from tests.promise.problems import Recorder, fit, simulate


def threads():
    (count,) = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return count


@pytest.fixture(autouse=True)
def two_threads():
    """Set by a thread that then ends, since threadpoolctl obeys only one living thread."""

    def set_to(limits):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, limits).result()

    before = threadpool_info()
    set_to({"blas": 2})
    yield
    set_to(before)


class Paused(Recorder):
    """Holds its fit at the first step."""

    def __init__(self):
        super().__init__()
        self.arrived, self.go_on, self.counts = Event(), Event(), set()

    def stepped(self, epoch):
        self.arrived.set()
        assert self.go_on.wait(120)
        self.counts.add(threads())


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_overlapping_fits_keep_one_thread_and_the_last_restores_the_count(first_to_end):
    observers, fits = [Paused(), Paused()], []
    with ThreadPoolExecutor(2) as pool:
        for observer in observers:
            fits.append(pool.submit(fit, *simulate(), observer=observer, epochs=1))
            assert observer.arrived.wait(120)
        for which in (first_to_end, 1 - first_to_end):
            observers[which].go_on.set()
            fits[which].result()
        assert threads() == 2
    assert [observer.counts for observer in observers] == [{1}, {1}]


def test_a_large_preconditioner_gets_the_threads_unless_another_fit_is_running(monkeypatch):
    counts, refresh, other = [], run.PreconditionerSchedule.refresh, Paused()

    def counting(*arguments):
        counts.append(threads())
        return refresh(*arguments)

    def counts_in_a_fit():
        counts.clear()
        fit(*simulate(), epochs=1)
        return set(counts)

    monkeypatch.setattr(run, "builds_with_threads", lambda plan: True)
    monkeypatch.setattr(run.PreconditionerSchedule, "refresh", counting)
    assert counts_in_a_fit() == {2}
    with ThreadPoolExecutor(1) as pool:
        pool.submit(fit, *simulate(), observer=other, epochs=1)
        assert other.arrived.wait(120)
        overlapped = counts_in_a_fit()
        other.go_on.set()
    assert (overlapped, threads()) == ({1}, 2)
