import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from promise.contract.errors import PromiseError
from promise.data.memory_source import MemorySource
from promise.data.rows import Rows
from promise.data.schema import Schema
from promise.files import read_archive
from promise.optimizers import OPTIMIZERS
from promise.training import checkpoint
from promise.training.checkpoint import Checkpoints
from promise.training.observer import Interrupted
from promise.training.run import Run
from tests.promise.problems import Recorder, oracle_for, simulate

SAVED = Path(__file__).parents[2] / "formats" / "checkpoints-v1"
# Between them these hold every kind of state and of preconditioner.
CASES = {
    "sgd": {"kind": "diagssn"},
    "saga": {"kind": "nyssn", "rank": 4},
    "svrg": {"kind": "ssn", "hessian_batch_size": 20},
    "katyusha": {"kind": "ssn", "hessian_batch_size": 150},
}


def run(folder, optimizer="saga", epochs=4, observer=None, fail_at_question=None):
    x, y = simulate(240, 101, density=0.1)
    x = sparse.csr_array(x)
    spec, oracle = oracle_for(
        MemorySource(Rows(x[:200], y[:200]), Rows(x[200:], y[200:])),
        optimizer={"kind": optimizer, "batch_size": 40},
        preconditioner={**CASES[optimizer], "update_every": 7},
        epochs=epochs,
    )
    answer, questions = oracle.map, iter(range(10**6))

    def ask(*question):
        if next(questions) == fail_at_question:
            raise Interrupted
        return answer(*question)

    oracle.map = ask
    checkpoints = folder and Checkpoints(folder, interval=0)
    return Run(spec, oracle, observer or Recorder(), checkpoints).finish(Schema.plain(101))


def curve(recorder):
    return sorted({(point.seq, point.step, point.test_loss) for point in recorder.points})


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_run_interrupted_anywhere_ends_bit_identical(tmp_path, optimizer):
    unbroken, broken = Recorder(), Recorder()
    expected, rng = run(None, optimizer, observer=unbroken), np.random.default_rng(0)
    for _ in range(200):
        try:
            outcome = run(tmp_path, optimizer, 4, broken, fail_at_question=rng.integers(1, 30))
            break
        except Interrupted:
            pass
    assert len(broken.specs) > 6
    np.testing.assert_array_equal(outcome.model.coef, expected.model.coef)
    assert outcome.result.passes == expected.result.passes
    assert curve(broken) == curve(unbroken)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_two_and_two_epochs_equal_four(tmp_path, optimizer):
    run(tmp_path, optimizer, epochs=2)
    later = Recorder()
    extended = run(tmp_path, optimizer, observer=later)
    assert later.points[0].epoch > 2
    np.testing.assert_array_equal(extended.model.coef, run(None, optimizer).model.coef)


@pytest.mark.parametrize("harm", ["flip", "cut", "empty"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, harm):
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


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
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


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_version_1_checkpoints_open_whole(tmp_path, optimizer):
    old = shutil.copytree(SAVED / optimizer, tmp_path / "old")
    state, spent, damaged = Checkpoints(old, interval=0).restore()
    assert damaged == []
    Checkpoints(tmp_path / "new", interval=0).save(state, spent)
    stored, written = (
        read_archive(next(folder.iterdir()), "checkpoint", checkpoint.FORMAT_VERSION)
        for folder in (old, tmp_path / "new")
    )
    np.testing.assert_equal(written, stored)
