"""Boosting that streams, and the refit of its leaves, on simulated tables of small cells."""

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

from promise.contract.jobs import TrainingSpec
from promise.features.trees import Trees
from promise.fitting import backend
from promise.learning import forests, leaf_refit, sample, shards, streaming
from promise.losses.base import Labels
from promise.losses.softmax import Softmax
from promise.rows import memory_source
from promise.rows.blocks import Rows, concatenate
from promise.rows.memory_source import MemorySource
from promise.rows.source import first_chunks
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from promise.training.observer import Interrupted
from tests.promise.problems import Recorder, train

SPEC = TrainingSpec(features="trees")


def cells(rows, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 24, (rows, 4)) * 1.0
    truth = np.random.default_rng(9).standard_normal((24, 24))[tuple(x[:, :2].astype(int).T)]
    return x, truth + rng.standard_normal(rows), truth


X, Y, _ = cells(24_000)
NEW, _, TRUTH = cells(5000, seed=1)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(sample, "_SAMPLE_ROWS", 4000)
    monkeypatch.setattr(memory_source, "_CHUNK_BYTES", 2**15)
    monkeypatch.setattr(streaming, "_FIRST_ROWS", 2000)
    monkeypatch.setattr(forests, "_ROWS_A_LEAF", 300)
    monkeypatch.setattr(leaf_refit, "_LEAST_BATCH", 256)
    monkeypatch.setattr(leaf_refit, "_RIDGE", 10.0)
    monkeypatch.setattr(leaf_refit, "_HESSIAN_ROWS", 4000)


def learn(rows=slice(None), observer=None, **options):
    return train(SPEC, MemorySource(Rows(X[rows], Y[rows])), observer, **options).model


def error(model):
    return np.std(model.predict(NEW) - TRUTH)


def test_it_beats_boosting_on_one_shards_rows_and_more_rows_make_it_better():
    model = learn(observer=(seen := Recorder()))
    theirs = HistGradientBoostingRegressor(max_iter=300, random_state=0).fit(X[::2], Y[::2])
    assert error(model) < min(error(theirs), 0.8 * error(learn(slice(8000))))
    last = seen.pilots[-1]
    losses = {noted.stage: noted.loss for noted in last.validation_losses}
    assert losses["refitted leaves"] < losses["trees"] < 0.7 * last.boosting[0].loss
    assert [point.trees for point in last.boosting] == sorted({p.trees for p in last.boosting})
    assert len({len(pilot.boosting) for pilot in seen.pilots}) > 1


def test_a_shard_holds_one_block_and_all_rows_but_the_held_out_ones_shape_trees(monkeypatch):
    monkeypatch.setattr(sample, "_BLOCK_ROWS", 3000)
    monkeypatch.setattr(streaming, "_STALL", 2.0)
    monkeypatch.setattr(forests, "_MOST_LEAF_VALUES", 80 * 96)
    seen, sizes, grow = set(), [], shards.Booster.next_tree

    def next_tree(booster, rows, span, rng):
        seen.update(booster._labels.targets[rows, 0])
        sizes.append(len(booster._margins))
        return grow(booster, rows, span, rng)

    monkeypatch.setattr(shards, "Booster", type("Spy", (shards.Booster,), {"next_tree": next_tree}))
    learn()
    assert max(sizes) < 3500
    shuffled = concatenate(list(first_chunks(MemorySource(Rows(X, Y)), len(Y))))
    assert seen == set(np.delete(shuffled.y, np.s_[:4800:4]))


def test_six_shards_learn_about_as_well_as_two_with_blocks_of_that_size(monkeypatch):
    monkeypatch.setattr(sample, "_BLOCK_ROWS", 4000)
    smooth = np.sin(X[:, 0] / 4) * X[:, 1] / 10
    source, errors = MemorySource(Rows(X, smooth + (Y - cells(len(Y))[2]))), []
    for workers in (2, 6):
        monkeypatch.setattr(backend.ComputeBackend, "workers", workers)
        errors.append(np.std(train(SPEC, source, seen := Recorder()).model.predict(X) - smooth))
        assert seen.pilots[-1].boosting[1].trees % workers == 0
    assert errors[1] < 1.25 * errors[0] < 0.3


def test_interruptions_and_the_number_of_threads_change_no_bit(tmp_path, monkeypatch):
    whole, stops = learn(slice(10_000)), []
    stages = ["boosting trees", "boosting trees more slowly", "refitting the leaves"]

    class Impatient(Recorder):
        asked = 0

        def should_stop(self):
            stage = self.pilots[-1].stage
            self.asked += stage in stages
            is_due = self.asked > 25 and stops.count(stage) < 2 and stage in stages
            stops.extend([stage] * is_due)
            return is_due

    monkeypatch.setattr(backend, "_MOST_THREADS", 1)
    while True:
        try:
            resumed = learn(slice(10_000), Impatient(), checkpoints=Checkpoints(tmp_path, 60))
            break
        except Interrupted:
            continue
    assert stops == sorted(2 * stages)
    assert resumed.to_bytes() == whole.to_bytes()


@pytest.mark.slow
def test_a_search_that_resumes_late_keeps_the_trees_that_it_had(tmp_path):
    class Stopping(Recorder):
        def should_stop(self):
            return self.pilots[-1].stage == "refitting the leaves"

    spec, source = TrainingSpec(features="trees", max_seconds=1e4), MemorySource(Rows(X, Y))
    before, after, checkpoints = Stopping(), Recorder(), Checkpoints(tmp_path, 60)
    with pytest.raises(Interrupted):
        train(spec, source, before, checkpoints=checkpoints)
    outcome = train(spec, source, after, checkpoints=checkpoints, clock=Clock(1e4))
    assert outcome.result.seconds > 1e4
    assert before.pilots[-1].validation_losses[-1].stage == "trees"
    assert before.pilots[-1].validation_losses[-1] in after.pilots[-1].validation_losses


def test_the_leaves_margins_and_gradient_are_those_of_their_matrix():
    forest, rng = learn(slice(7000)).base_model.forest, np.random.default_rng(0)
    leaves, x, loss = Trees(len(forest.values), forest), NEW[:700], Softmax((0.0, 1.0, 2.0))
    matrix = leaves.transform(x)
    np.testing.assert_allclose(matrix @ forest.values, forest.sums(x), atol=1e-5)
    coef, old = rng.normal(0, 0.1, (3, leaves.count)), rng.random((len(x), 3))
    labels = Labels(loss, rng.integers(0, 3, (len(x), 1)) * 1.0, rng.random(len(x)))
    visit = leaves.visit(x, coef, np.ones((1, 3)), labels, old)
    np.testing.assert_allclose(visit.margins, 1 + matrix @ coef.T, atol=1e-5)
    np.testing.assert_array_equal(visit.margins, leaves.margins(x, coef, np.ones((1, 3))))
    scalars = labels.weights[:, None] * loss.derivative(visit.margins, labels.targets)
    np.testing.assert_allclose(visit.change, (scalars - old).T @ matrix, atol=1e-9)
