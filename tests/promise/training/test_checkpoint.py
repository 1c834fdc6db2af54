import errno
import json
import os
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

from promise.contract.errors import PromiseError
from promise.contract.jobs import TrainingSpec
from promise.files import read_archive
from promise.optimizers import OPTIMIZERS
from promise.oracle.base import LocalOracle
from promise.preconditioners import PRECONDITIONERS
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.training import checkpoint
from promise.training.checkpoint import Checkpoints
from promise.training.observer import Interrupted
from tests.promise.problems import MINIBATCH_OPTIMIZERS, Recorder, simulate, train

SAVED = Path(__file__).parents[2] / "formats" / "checkpoints-v1"
# Between them these hold every kind of state and of preconditioner.
CASES = {
    "sgd": {"kind": "diagssn"},
    "saga": {"kind": "nyssn", "rank": 4},
    "svrg": {"kind": "ssn", "hessian_batch_size": 20},
    "katyusha": {"kind": "ssn", "hessian_batch_size": 150},
    "newton": {"kind": "diagssn"},
}


def run(folder, optimizer="saga", epochs=4, observer=None, fail_at_question=None, **settings):
    x, y = simulate(240, 101, density=0.1)
    if settings.pop("classes", 2) > 2:
        y += x[:, 0] > 0
    x = sparse.csr_array(x)
    spec = TrainingSpec(
        optimizer={"kind": optimizer, "batch_size": None if optimizer == "newton" else 40},
        preconditioner={**CASES[optimizer], "update_every": 7},
        epochs=epochs,
        **settings,
    )
    answer, questions = LocalOracle.ask, iter(range(10**6))

    def ask(*question):
        if next(questions) == fail_at_question:
            raise Interrupted
        return answer(*question)

    source = MemorySource(Rows(x[:200], y[:200]), Rows(x[200:], y[200:]))
    with mock.patch.object(LocalOracle, "ask", ask):
        return train(spec, source, observer, checkpoints=folder and Checkpoints(folder, 0))


def curve(recorder):
    return sorted({(point.seq, point.step, point.test_loss) for point in recorder.points})


@pytest.mark.parametrize(
    ("optimizer", "settings"),
    [
        *((optimizer, {}) for optimizer in MINIBATCH_OPTIMIZERS),
        *((optimizer, {"classes": 3}) for optimizer in MINIBATCH_OPTIMIZERS),
        ("newton", {"epochs": 16, "l2": 0.1}),
        ("svrg", {"l2": [1, 0.1, 0.01]}),
        ("katyusha", {"l2": [1, 0.1, 0.01]}),
        ("saga", {"loss": "poisson"}),
    ],
    ids=str,
)
def test_a_run_interrupted_anywhere_ends_bit_identical(tmp_path, optimizer, settings):
    unbroken, broken = Recorder(), Recorder()
    settings, rng = {"optimizer": optimizer, **settings}, np.random.default_rng(0)
    expected = run(None, observer=unbroken, **settings)
    for _ in range(200):
        try:
            outcome = run(
                tmp_path, observer=broken, fail_at_question=rng.integers(1, 30), **settings
            )
            break
        except Interrupted:
            pass
    assert len(broken.specs) > 6
    np.testing.assert_array_equal(outcome.model.coef, expected.model.coef)
    assert outcome.result.passes == expected.result.passes
    assert (curve(broken), broken.path) == (curve(unbroken), unbroken.path)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_two_and_two_epochs_equal_four(tmp_path, optimizer):
    run(tmp_path, optimizer, epochs=2)
    later = Recorder()
    extended = run(tmp_path, optimizer, observer=later)
    assert later.points[0].epoch > 2
    np.testing.assert_array_equal(extended.model.coef, run(None, optimizer).model.coef)


@pytest.mark.parametrize("harm", ["flip", "cut", "empty"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, harm):
    with mock.patch.object(Checkpoints, "prune"):  # As if it had been killed at the last moment.
        run(tmp_path, epochs=2)
    _, newest = sorted(tmp_path.iterdir())
    content = bytearray(newest.read_bytes())
    content[len(content) // 2] ^= 0xFF
    newest.write_bytes({"flip": content, "cut": content[:-40], "empty": b""}[harm])
    outcome = run(tmp_path)
    assert outcome.warnings == [
        f"Checkpoint {newest.name} is damaged; training went back to step 9."
    ]
    np.testing.assert_array_equal(outcome.model.coef, run(None).model.coef)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("kind", PRECONDITIONERS)
@pytest.mark.parametrize("update_every", [0, 4, 5])
def test_a_finished_job_keeps_a_few_vectors_and_extends_to_the_same_bits(
    tmp_path, kind, update_every
):
    x, y = simulate(200, 5)

    def learn(epochs, checkpoints):
        spec = TrainingSpec(
            features={"kind": "fourier", "count": 256},
            optimizer={"kind": "saga", "batch_size": 40},
            preconditioner={"kind": kind, "update_every": update_every},
            epochs=epochs,
        )
        return train(spec, MemorySource(Rows(x, y)), checkpoints=checkpoints).model.coef

    learn(2, Checkpoints(tmp_path, 0))
    (kept,) = tmp_path.iterdir()
    assert kept.stat().st_size < 12 * 8 * 256
    np.testing.assert_array_equal(learn(4, Checkpoints(tmp_path, 0)), learn(4, None))


def test_a_full_disk_harms_nothing_stored(tmp_path, monkeypatch):
    run(tmp_path, epochs=2)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def refuse(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(PromiseError, match="the disk is full"):
        run(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_newer_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "FORMAT_VERSION", 7)
        run(tmp_path, epochs=1)
    with pytest.raises(PromiseError, match=r"checkpoint .* has format version 7"):
        run(tmp_path)


@pytest.mark.parametrize("optimizer", MINIBATCH_OPTIMIZERS)
def test_version_1_checkpoints_resume(tmp_path, optimizer):
    shutil.copytree(SAVED / optimizer, tmp_path, dirs_exist_ok=True)
    with np.load(next(tmp_path.iterdir())) as stored:
        np.testing.assert_array_equal(
            run(tmp_path, optimizer, epochs=2).model.coef, stored["state.model"][:-1]
        )
    # Not against a fresh run's own path, which a better method may change.
    later = Recorder()
    outcome = run(tmp_path, optimizer, epochs=60, observer=later)
    assert later.points[0].epoch > 2
    expected = run(None, optimizer, epochs=60).model.coef
    assert np.linalg.norm(outcome.model.coef - expected) < 1e-2 * np.linalg.norm(expected)


@pytest.mark.parametrize("optimizer", MINIBATCH_OPTIMIZERS)
def test_version_1_checkpoints_open_whole(tmp_path, optimizer):
    old = shutil.copytree(SAVED / optimizer, tmp_path / "old")
    state, basis, spent, damaged = Checkpoints(old, interval=0).restore()
    assert damaged == []
    Checkpoints(tmp_path / "new", interval=0).save(state, basis, spent)
    (before, stored), (after, written) = (
        read_archive(next(folder.iterdir()), "checkpoint", checkpoint.FORMAT_VERSION)
        for folder in (old, tmp_path / "new")
    )

    def renamed(text):
        for was, now in (("conditioning", "preconditioner"), ("guard", "fallback")):
            text = text.replace(was, now).replace(was.title(), now.title())
        return text

    assert after["state"]["fields"].pop("validation_losses") == {"value": []}
    assert after["state"]["fields"]["preconditioner"]["fields"].pop("origin") == {"value": None}
    assert after.pop("basis") == {"features": None, "centred": True}
    assert after == json.loads(renamed(json.dumps(before)))
    np.testing.assert_equal(
        {name: array[:, 0] if "table" in name else array for name, array in written.items()},
        {renamed(name): array for name, array in stored.items()},
    )


def test_a_checkpoint_of_other_features_is_refused(tmp_path, monkeypatch):
    features = {"kind": "fourier", "count": 30}
    run(tmp_path, epochs=1, features=features)
    monkeypatch.setattr("promise.fitting.setup.generator", lambda *_: np.random.default_rng(5))
    with pytest.raises(PromiseError, match="belongs to other features"):
        run(tmp_path, features=features)
