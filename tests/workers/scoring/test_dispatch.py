"""Blocks on real worker processes. The workers import this module for its tasks."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from promise import InputError, PromiseError, load_model
from promise.training.observer import Interrupted, Observer
from tests.workers.cluster.test_run import farm  # noqa: F401
from workers.scoring import dispatch
from workers.scoring.dispatch import map_blocks

MODEL = Path(__file__).parents[2] / "formats/model-v1.npz"


def margins(model, x):
    time.sleep(0.02)
    return os.getpid(), model.margins(x)


def refuse(model, block):
    raise InputError(f"Block {block} is no good.", field="rows")


def hang_once(model, block):
    number, flag = block
    if number == 5 and not flag.exists():
        flag.touch()
        time.sleep(3)
    return number


@pytest.fixture
def workers(farm):  # noqa: F811
    farm.resize(2)
    return farm


def on(workers, task, blocks, observer=None):
    client = workers and workers.client
    return map_blocks(task, MODEL, blocks, client=client, observer=observer or Observer())


def test_results_keep_their_order_and_bits_when_a_worker_is_killed(workers):
    model = load_model(MODEL)
    generator = np.random.default_rng(0)
    blocks, results = [], []

    def source():
        left = 10
        while left := left - (len(workers.processes) == 1):
            assert len(blocks) - len(results) <= 4
            blocks.append(generator.normal(size=(50, model.schema.width)))
            yield blocks[-1]

    for result in on(workers, margins, source()):
        results.append(result)
        if len(workers.processes) == 2 and len({pid for pid, _ in results}) == 2:
            _, victim = workers.processes.popitem()
            victim.send_signal(signal.SIGKILL)
            victim.wait()
    assert np.array_equal([found for _, found in results], [model.margins(x) for x in blocks])


def test_a_worker_that_hangs_loses_its_blocks(workers, monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(dispatch, "HANG_SECONDS", 0.3)
    monkeypatch.setattr(dispatch, "_HANG_RATIO", 0)
    blocks = [(number, tmp_path / "hung") for number in range(12)]
    assert list(on(workers, hang_once, blocks)) == list(range(12))
    assert "no answer" in caplog.text


def test_a_task_s_error_keeps_its_words(workers):
    with pytest.raises(PromiseError, match="Block 0 is no good") as refused:
        list(on(workers, refuse, range(9)))
    assert (refused.value.code, refused.value.field) == ("invalid_input", "rows")


def test_the_observer_can_stop_it():
    observer = Observer()
    observer.should_stop = lambda: True
    with pytest.raises(Interrupted):
        list(on(None, refuse, range(9), observer))
