"""Other ways to train the same model: same rows, scaling, features and penalty."""

import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np
from dask_ml.wrappers import Incremental
from scipy.special import expit
from sklearn import config_context
from sklearn.kernel_approximation import RBFSampler
from sklearn.linear_model import SGDClassifier
from threadpoolctl import threadpool_limits

from promise.cgroups import usable_cores
from promise.contract.datasets import DatasetSpec, Simulation
from promise.features.fourier import Fourier
from promise.model.fitted import Model
from promise.rows.blocks import Array, concatenate
from workers.importing.importer import import_dataset

BLOCK_ROWS = 512
# After each pass: seconds spent training so far, coefficients and intercept.
Passes = Iterator[tuple[float, Array, float]]


@dataclass(frozen=True)
class Task:
    """Scaled float32 rows, in memory: the peers are spared reading and scaling."""

    x: Array
    y: Array
    test_x: Array
    test_y: Array
    model: Model
    l2: float

    @classmethod
    def simulated(cls, rows: int, test_rows: int, model: Model) -> "Task":
        events = Simulation(rows=rows + test_rows)
        request = DatasetSpec(name="events", simulate=events, test_rows=test_rows)
        return cls.imported(request, model)

    @classmethod
    def imported(cls, request: DatasetSpec, model: Model) -> "Task":
        arrays = []
        with tempfile.TemporaryDirectory() as folder:
            store = import_dataset(request, f"{folder}/events", scratch=Path(folder))
            for split in ("train", "test"):
                chunks = range(len(store.chunk_sizes(split)))
                block = concatenate([store.read(split, chunk) for chunk in chunks])
                arrays += [model.scaling.apply(block.x).astype(np.float32), block.y]
        return cls(*arrays, model, 1 / len(arrays[0]))

    def with_rows(self, count: int) -> "Task":
        return replace(self, x=self.x[:count], y=self.y[:count])

    def with_features(self, count: int) -> "Task":
        arrays = {name: array[..., :count] for name, array in self.model.features.arrays().items()}
        features = Fourier(count, **arrays)
        return replace(self, model=replace(self.model, features=features))

    def sampler(self) -> RBFSampler:
        sampler = RBFSampler(n_components=self.model.features.count).fit(self.x[:2])
        arrays = self.model.features.arrays()
        sampler.random_weights_ = arrays["frequencies"].astype(np.float32)
        sampler.random_offset_ = arrays["phases"].astype(np.float32)
        return sampler

    def test_loss(self, coef: Array, intercept: float) -> float:
        x, base = self.test_x.astype(float), np.array([intercept])
        margins = self.model.features.margins(x, coef[None], base)[:, 0]
        return float(np.logaddexp(0, (1 - 2 * self.test_y) * margins).mean())


def _classifier(task: Task, step: float) -> SGDClassifier:
    """Averaged, with a constant step; a step of zero asks for scikit-learn's own schedule."""
    schedule = {"learning_rate": "constant", "eta0": step, "average": True} if step else {}
    return SGDClassifier(loss="log_loss", alpha=task.l2, random_state=0, **schedule)


def _timed_passes(one_pass: Callable[[], tuple[Array, float]]) -> Passes:
    seconds = 0.0
    while True:
        start = time.perf_counter()
        with config_context(assume_finite=True):
            coef, intercept = one_pass()
        seconds += time.perf_counter() - start
        yield seconds, np.array(coef, float).ravel(), float(intercept)


def scikit_learn(task: Task, step: float) -> Passes:
    """Threads make the next blocks' features while partial_fit takes this one."""
    sampler, classifier = task.sampler(), _classifier(task, step)
    blocks = [slice(start, start + BLOCK_ROWS) for start in range(0, len(task.y), BLOCK_ROWS)]
    cores = usable_cores()

    def one_pass() -> tuple[Array, float]:
        with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
            ahead = [pool.submit(sampler.transform, task.x[rows]) for rows in blocks[:cores]]
            for index, rows in enumerate(blocks):
                for later in blocks[index + cores : index + cores + 1]:
                    ahead.append(pool.submit(sampler.transform, task.x[later]))
                classifier.partial_fit(ahead.pop(0).result(), task.y[rows], classes=[0, 1])
        return classifier.coef_, classifier.intercept_[0]

    return _timed_passes(one_pass)


def dask_ml(task: Task, step: float) -> Passes:
    count, height = task.model.features.count, 4 * BLOCK_ROWS
    x = da.from_array(task.x, chunks=(height, -1))
    features = x.map_blocks(
        task.sampler().transform, dtype=np.float32, chunks=(x.chunks[0], (count,))
    )
    y = da.from_array(task.y, chunks=height)
    wrapper = Incremental(_classifier(task, step), shuffle_blocks=False)

    def one_pass() -> tuple[Array, float]:
        with threadpool_limits(1):
            wrapper.partial_fit(features, y, classes=[0, 1])
        return wrapper.coef_, wrapper.intercept_[0]

    return _timed_passes(one_pass)


def numpy_loop(task: Task, step: float) -> Passes:
    """Minibatch SGD as the paper streams it: 4,096 rows' features at once, in float64."""
    arrays, count = task.model.features.arrays(), task.model.features.count
    w = np.zeros(count + 1)

    def one_pass() -> tuple[Array, float]:
        for start in range(0, len(task.y), 4096):
            x, y = task.x[start : start + 4096], task.y[start : start + 4096]
            a = np.sqrt(2 / count) * np.cos(x @ arrays["frequencies"] + arrays["phases"])
            slopes = (expit(a @ w[:-1] + w[-1]) - y) / len(y)
            w[:] -= step * np.append(slopes @ a + task.l2 * w[:-1], slopes.sum())
        return w[:-1], w[-1]

    return _timed_passes(one_pass)
