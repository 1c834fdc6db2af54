"""Whose memory a job takes, and how it keeps within a limit."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.fitting.backend import ComputeBackend
from promise.fitting.job import train
from promise.planning.costs import Workload
from promise.planning.resolve import resolve
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.training.observer import Observer
from tests.promise.problems import simulate

HIGGS_JOB = TrainingSpec(features={"kind": "fourier", "count": 10_000})


class Repeated:
    """The same simulated chunk many times over, read afresh each time as from a store."""

    def __init__(self, chunks):
        x, y = simulate(16_384, 28)
        self._rows, self._chunks = Rows(x.astype(np.float32), y), chunks
        one = MemorySource(self._rows).summary
        self.summary = replace(
            one,
            rows=chunks * one.rows,
            nonzeros=chunks * one.nonzeros,
            total_weight=chunks * one.total_weight,
        )

    def chunk_sizes(self, split):
        return [len(self._rows)] * self._chunks * (split == "train")

    def read(self, split, chunk):
        return Rows(self._rows.x.copy(), np.roll(self._rows.y, chunk % 2))


@pytest.fixture(scope="module")
def higgs():
    return Repeated(640)


def test_remote_workers_cost_the_server_only_their_answers(higgs):
    alone = resolve(HIGGS_JOB, higgs, memory_bytes=4 * 10**9)
    plan = resolve(HIGGS_JOB, higgs, workers=96, memory_bytes=4 * 10**9)
    assert plan.preconditioner.rank == alone.preconditioner.rank
    assert plan.optimizer.batch_size > alone.optimizer.batch_size
    assert plan.room.workers >= 96


def test_local_workers_are_used_as_far_as_they_fit(higgs):
    def used(memory_bytes):
        machine = {"workers": 96, "local_workers": 96, "memory_bytes": memory_bytes}
        return resolve(HIGGS_JOB, higgs, **machine).room.workers

    assert 1 < used(4 * 10**9) < 96 == used(100 * 10**9)


def test_the_answers_to_a_build_fit_on_the_server(higgs):
    spec = TrainingSpec(**HIGGS_JOB.model_dump(exclude_unset=True), preconditioner={"rank": 2000})
    plan = resolve(spec, higgs, workers=96, memory_bytes=10**9)
    answer_bytes = Workload.of_plan(plan, higgs.summary).inverse_bytes(plan.preconditioner)
    assert plan.room.workers > 1
    assert plan.room.workers * answer_bytes < 10**9


def test_a_job_that_was_accepted_fits_on_any_cluster(higgs):
    def fits(memory_bytes, workers):
        try:
            return bool(resolve(HIGGS_JOB, higgs, workers=workers, memory_bytes=memory_bytes))
        except InputError:
            return False

    limits = range(10**7, 10**8, 2 * 10**6)
    accepted = [fits(limit, workers=1) for limit in limits]
    assert len(set(accepted)) == 2
    assert [fits(limit, workers=96) for limit in limits] == accepted


@pytest.mark.parametrize("features", [{}, {"kind": "fourier", "count": 300}])
def test_a_job_keeps_within_its_limit_and_gives_the_same_model(features):
    source, limit = Repeated(40), 50 * 10**6

    def run(spec, memory_bytes):
        tracemalloc.start()
        try:
            outcome = train(spec, ComputeBackend(source, memory_bytes=memory_bytes), Observer())
            return outcome, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    spec = TrainingSpec(features=features, epochs=1)
    train(spec, ComputeBackend(Repeated(1)), Observer())  # loads the kernel
    held, held_peak = run(spec, limit)
    free, free_peak = run(TrainingSpec(**held.plan.as_request()), 10**10)
    assert held_peak < limit < free_peak
    assert held.result.train_loss == pytest.approx(free.result.train_loss, abs=1e-5)
