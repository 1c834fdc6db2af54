import pytest

from promise.planning.step_timing import StepTiming

MODEL = StepTiming(fixed=10, per_message=1, engine_per_row=1e-4, worker_per_row=1e-2)


@pytest.mark.parametrize("batch", [10_000, 65_536, 10**6])
@pytest.mark.parametrize("workers", [1, 2, 20, 256])
def test_the_useful_workers_make_the_shortest_step(batch, workers):
    best = min(MODEL.step(batch, count) for count in range(1, workers + 1))
    # Groups are whole, so the step is a little jagged in the number of workers.
    assert MODEL.step(batch, MODEL.useful_workers(batch, workers)) <= best + MODEL.per_message


def test_a_small_cluster_is_used_whole():
    assert MODEL.useful_workers(100, 8) == 8
