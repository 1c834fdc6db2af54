import numpy as np
import pytest

from benchmarks.faults import TARGETS, curve_problems, measure
from benchmarks.network_faults.faults import plan
from benchmarks.network_faults.watch import MOST_SILENT_SECONDS, Piece


@pytest.mark.slow
def test_a_short_fault_run_loses_nothing(tmp_path):
    report = measure(tmp_path, kills=len(TARGETS), seed=0, epochs=2)
    assert report["problems"] == []
    assert len(report["kills"]) == len(TARGETS)
    assert report["jobs_succeeded"] == report["jobs_accepted"] >= 2


def test_the_verdict_notices_each_kind_of_harm():
    def curve(*steps, loss=0.5):
        return [{"seq": seq, "step": step, "test_loss": loss} for seq, step in enumerate(steps, 1)]

    whole = curve(0, 4, 8)
    assert curve_problems(whole, whole, polled=whole) == []
    for harmed in (curve(0, 8), curve(0, 4, 4, 8), curve(0, 4, 8, loss=0.50002)):
        assert len(curve_problems(harmed, whole, polled=harmed)) == 1
    assert len(curve_problems(whole, whole, polled=curve(0, 4, 8, loss=0.6))) == 1


def test_the_network_plan_has_every_kind_on_every_machine():
    faults = plan(200, np.random.default_rng(0))
    assert len(faults) == 200
    assert len({(fault.kind, fault.target) for fault in faults}) == 3 * 5 + 2 * 8
    assert sum(fault.seconds > MOST_SILENT_SECONDS for fault in faults) == 5


def test_only_progress_or_a_reason_ends_a_silence():
    def silence_after(**changes):
        piece, record = Piece("/v1/jobs/a", "saga"), {"progress": 0.5, "waiting_for": None}
        piece.saw(record | {"status": "running"}, 1)
        piece.saw(None, 30)
        piece.saw(record | {"status": "queued"} | changes, 31)
        return piece.silent_seconds

    assert silence_after() == 61
    assert silence_after(progress=0.6) == silence_after(waiting_for="workers") == 0
