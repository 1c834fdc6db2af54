"""A simulated click log through a real server, beside CatBoost on what it can take in that time."""

import time
from pathlib import Path
from types import SimpleNamespace

import catboost
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit, ndtri
from sklearn.metrics import log_loss

from benchmarks.harness import run_job, warm_server, watching_memory
from benchmarks.report import Report
from promise.cgroups import usable_cores
from promise.rows.hashing import mix

_BLOCK_ROWS, _TEST_BLOCKS = 100_000, 2
# Each id's levels, and how steeply its rows crowd into the first of them.
_IDS = {"user": (10**6, 2), "item": (10**6, 5), "site": (3000, 3), "campaign": (1000, 2)}
_IDS |= {"country": (100, 3), "device": (8, 2)}
# The deviation of the log odds that each id, or pair of them, adds.
_EFFECTS = {("user",): 0.6, ("item",): 0.6, ("site",): 0.4, ("campaign",): 0.4}
_EFFECTS |= {("site", "campaign"): 0.6, ("user", "device"): 0.5, ("item", "country"): 0.5}
_EFFECTS |= {("country", "hour"): 0.4}
_CATBOOST_ROUNDS, _TIMED_ROUNDS = 400, 20
# CatBoost is stopped once it has had this many times our time.
_OVERTIME = 1.5


def run(report: Report, full: bool) -> None:
    """Without `full`, a twentieth of the rows, and of the users and items."""
    shrink = 1 if full else 20
    blocks = 20_000_000 // shrink // _BLOCK_ROWS
    with warm_server() as server:
        path = Path(server.home.parent, "clicks.parquet")
        with pq.ParquetWriter(path, pa.Table.from_pandas(clicks(0, shrink)).schema) as file:
            for block in range(blocks + _TEST_BLOCKS):
                file.write_table(pa.Table.from_pandas(clicks(block, shrink)))
        options = {"categorical": list(_IDS), "test_rows": _TEST_BLOCKS * _BLOCK_ROWS}
        with watching_memory(server) as importing:
            server.post("/v1/datasets", name="clicks", source=str(path), label="label", **options)
            server.imported("clicks")
        ours = run_job(server, "clicks", features="learned")
    result = ours.job.result.test_loss
    report.text(
        f"The job on a simulated click log: a test loss of {result:.4f} in {ours.seconds:.0f} s. "
        f"All processes peaked at {ours.peak_bytes / 1e9:.2f} GB, and at "
        f"{max(importing) / 1e9:.2f} GB in the import. {' '.join(ours.job.choices)}"
    )
    lines = [
        ["PROMISE", f"{blocks * _BLOCK_ROWS:,}", f"{result:.4f}", f"{ours.seconds:.0f} s"],
        _catboost(ours.seconds, blocks, shrink),
    ]
    report.table("A simulated click log", ["", "training rows", "test loss", "time"], lines)


def clicks(block: int, shrink: int) -> pd.DataFrame:
    rng, ids = np.random.default_rng(block), {}
    for name, (levels, steepness) in _IDS.items():
        levels //= shrink if levels == 10**6 else 1
        ids[name] = (levels * rng.random(_BLOCK_ROWS) ** steepness).astype(np.int64)
    seconds, position = (
        rng.integers(28 * 86400, size=_BLOCK_ROWS),
        rng.integers(10, size=_BLOCK_ROWS),
    )
    margins, keys = -1.5 - 0.1 * position, ids | {"hour": seconds // 3600 % 24}
    for number, (names, deviation) in enumerate(_EFFECTS.items()):
        hashes = np.full(_BLOCK_ROWS, number, np.uint64)
        for name in names:
            hashes = mix(mix(hashes) + keys[name].astype(np.uint64))
        margins += deviation * ndtri((hashes % 2**32 + 0.5) / 2**32)
    # Hashed, so that an id's number does not tell how common it is.
    frame = pd.DataFrame({name: (mix(n) % 10**12).astype(np.int64) for name, n in ids.items()})
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    label = (rng.random(_BLOCK_ROWS) < expit(margins)).astype(int)
    return frame.assign(time=when, position=position, label=label)


def _frame(blocks: range, shrink: int) -> pd.DataFrame:
    """As CatBoost gets it, with the hour as a category that it can cross."""
    frame = pd.concat([clicks(block, shrink) for block in blocks], ignore_index=True)
    when = frame.pop("time").dt
    return frame.assign(day=when.day, weekday=when.day_of_week, hour=when.hour)


def _catboost(seconds: float, blocks: int, shrink: int) -> list[str]:
    """A short run tells its speed, and so how many rows it can take in about `seconds`."""

    def fit(blocks: int, rounds: int) -> tuple[catboost.CatBoostClassifier, list[float]]:
        """With the seconds at each round's end. Asking it for few rounds would turn crosses off."""
        train, ends = _frame(range(blocks), shrink), []
        model = catboost.CatBoostClassifier(
            iterations=_CATBOOST_ROUNDS,
            cat_features=[*_IDS, "hour"],
            thread_count=usable_cores(),
            verbose=False,
            allow_writing_files=False,
        )
        began = time.perf_counter()

        def goes_on(_: object) -> bool:
            ends.append(time.perf_counter() - began)
            return len(ends) < rounds and ends[-1] < _OVERTIME * seconds

        callbacks = [SimpleNamespace(after_iteration=goes_on)]
        return model.fit(train.drop(columns="label"), train.label, callbacks=callbacks), ends

    timed = max(blocks // 50, 1)
    each = np.diff(fit(timed, _TIMED_ROUNDS)[1]).mean()
    affordable = timed * seconds / (each * _CATBOOST_ROUNDS)
    used = min(int(np.ceil(affordable)), blocks)
    model, ends = fit(used, _CATBOOST_ROUNDS)
    test = _frame(range(blocks, blocks + _TEST_BLOCKS), shrink)
    loss = log_loss(test.label, model.predict_proba(test.drop(columns="label")))
    name = f"CatBoost, {model.tree_count_} rounds"
    return [name, f"{used * _BLOCK_ROWS:,}", f"{loss:.4f}", f"{ends[-1]:.0f} s"]
