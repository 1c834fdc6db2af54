"""However early its time runs out, a job ends no worse than what it had already."""

import numpy as np
import pytest
from sklearn.metrics import log_loss

from promise.contract.jobs import TrainingSpec
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from tests.promise.learning.test_model_search import NOISE, SEEN, UNSEEN, WAVE, X, small_search
from tests.promise.problems import Recorder, fit, train

__all__ = ["small_search"]


def test_the_constant_of_many_classes_comes_from_all_rows():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2400, 2)), 1.0 * rng.permutation(np.arange(2400) % 400)
    model = fit(x, y, features="learned", scaling=None, loss="logistic", max_seconds=1e-6).model
    fresh = model.predict_proba(rng.standard_normal((2400, 2)))
    assert log_loss(y, fresh) < 1.005 * np.log(400)


@pytest.mark.parametrize("classes", [2, 5])
def test_a_linear_job_with_no_time_is_no_worse_than_the_constant(classes):
    y = 1.0 * (NOISE > 4) * (1 + np.arange(len(X)) % (classes - 1))
    shares = np.bincount(y.astype(int)) / len(y)
    model = fit(X, y, loss="logistic", max_seconds=1e-6, optimizer={"batch_size": 64}).model
    assert log_loss(y, model.predict_proba(X)) < -1.01 * shares @ np.log(shares)


@pytest.mark.parametrize("stage", ["boosting trees", "validating 128 Fourier features", "done"])
@pytest.mark.parametrize("features", [{}, {"count": 16}], ids=["auto", "count"])
def test_a_learned_job_is_no_worse_than_a_stage_that_it_finished(stage, features):
    clock = Clock(100)

    class RunningOut(Recorder):
        def preparing(self, status):
            super().preparing(status)
            if status.stage == stage:
                clock.continue_from({"total": 1000})

    spec = TrainingSpec(features={"kind": "learned", **features}, max_seconds=1000)
    source, seen = (
        MemorySource(Rows(X[SEEN], WAVE[SEEN]), Rows(X[UNSEEN], WAVE[UNSEEN])),
        RunningOut(),
    )
    outcome = train(spec, source, seen, clock=clock)
    # With a count, the trials' features only choose the penalty, and are not the job's.
    stages = [s for s in seen.pilots[-1].validation_losses if not features or "Fou" not in s.stage]
    assert outcome.stop_reason == "max_seconds"
    assert outcome.result.test_loss < 1.3 * min(s.loss for s in stages)
    assert outcome.result.test_loss < 0.25 * WAVE.var() / 2


def test_a_damaged_design_is_made_again_with_a_warning(tmp_path):
    def learn():
        source = MemorySource(Rows(X[:100], WAVE[:100]))
        return train(TrainingSpec(features="learned"), source, checkpoints=Checkpoints(tmp_path, 0))

    first, design = learn(), tmp_path / "design.npz"
    design.write_bytes(design.read_bytes()[:500])
    again = learn()
    assert first.warnings == []
    assert "design.npz is damaged" in again.warnings[0]
    assert again.model.to_bytes() == first.model.to_bytes()
