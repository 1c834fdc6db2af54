"""With `time`, the latest training rows decide whether a model may use the columns that trend.

A model can fit the past closely through such a column, and learn nothing that holds later.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from promise.columns.cells import listed
from promise.contract.jobs import OptimizerSpec
from promise.contract.records import Pilot
from promise.fitting.penalty_search import has_candidates, search_rows, train_side_by_side
from promise.fitting.setup import Setup
from promise.plain_data import stored
from promise.rows.blocks import Rows
from promise.rows.source import first_rows
from promise.rows.summary import Summary
from promise.rows.views import hold_out
from promise.training.result_cache import ResultCache

STAGE = "validating the trend"
# A column trends if its correlation with the time is beyond this, as a date's or a counter's is.
_CORRELATION = 0.95
# New rows lie further ahead than the validation rows, so a trend must gain this share of the loss.
_WORTHWHILE = 0.02

# Gives the validation loss when these columns are used, and when they are ignored.
Judge = Callable[[Setup, tuple[int, ...]], tuple[float, float]]


@stored("Trend")
@dataclass(frozen=True)
class _Verdict:
    ignored: tuple[int, ...]


def with_trend_validated(setup: Setup, judge: Judge) -> Setup:
    if not (columns := trending_columns(setup)):
        return setup
    cache = ResultCache(setup.checkpoints, setup.observer.warning)
    if (verdict := cache.get("trend")) is None:
        used, ignored = judge(setup, columns)
        verdict = _Verdict(() if used < (1 - _WORTHWHILE) * ignored else columns)
        cache.put("trend", verdict)
        all_names = setup.schema.names
        if reduction := setup.reduction:
            margins = ["the linear model"] * reduction.coef.shape[1]
            all_names = [*(all_names[c] for c in reduction.columns), *margins]
        names = listed([all_names[c] for c in columns], 5)
        outcome = "left out" if verdict.ignored else "kept"
        setup.observer.chose(
            f"The trend in {names} is {outcome}: the loss on the latest training rows is "
            f"{used:.4g} with it and {ignored:.4g} without."
        )
    return replace(setup, ignored=verdict.ignored)


def judge_by_training(setup: Setup, columns: tuple[int, ...]) -> tuple[float, float]:
    """Short runs of the job's own model."""
    if has_candidates(setup.spec.l1):  # It is chosen afterwards, among the columns that remain.
        setup = setup.asking(l1=None, optimizer=OptimizerSpec())
    held, rows = search_rows(setup)
    search = setup.validated_by(hold_out(setup.backend.source, rows, held))
    penalties = setup.plan().penalties
    if limit := setup.spec.max_seconds:
        search = search.asking(max_seconds=limit / 4)

    def loss(name: str, ignored: tuple[int, ...]) -> float:
        checkpoints = setup.checkpoints and setup.checkpoints.beside(name)
        run = replace(search, checkpoints=checkpoints, ignored=ignored)
        path = train_side_by_side(run, penalties, lambda _: None)
        return float(np.nan_to_num(path.rows.mean_losses(), nan=np.inf).min())

    setup.report(Pilot(stage=STAGE, progress=0))
    return loss("with-trend", ()), loss("without-trend", columns)


def trending_columns(setup: Setup) -> tuple[int, ...]:
    if not setup.source.summary.policy.by_time:
        return ()
    rows = first_rows(setup.source)
    assert rows.time is not None
    time = (rows.time - rows.time.mean()) / (rows.time.std() or 1.0)
    deviations = np.sqrt(Summary.of(Rows(rows.x, rows.y)).variance)
    found = (np.abs(time @ rows.x) > _CORRELATION * len(rows) * deviations) & (deviations > 0)
    return () if found.all() else tuple(np.flatnonzero(found).tolist())
