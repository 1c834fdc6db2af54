"""The model beside its baselines, stretch by stretch of time."""

from collections.abc import Callable

import numpy as np

from promise.contract.reports import Stretch, Timeline
from promise.model.fitted import Model
from promise.model.report.groups import Groups
from promise.model.report.labelled import Scored, row_losses
from promise.model.report.spool import Spool
from promise.rows.blocks import Array


def timeline(
    model: Model, spool: Spool, groups: Groups, baseline: Callable[[Scored], Array]
) -> Timeline:
    """`baseline` gives the constant prediction's margins. Rows with no time are left out."""
    count, sums = groups.stretches, dict[str, Array]()
    starts, ends, weights = np.full(count, np.inf), np.full(count, -np.inf), np.zeros(count)
    for rows in spool:
        assert rows.time is not None
        if not len(kept := np.flatnonzero(np.isfinite(rows.time + rows.y))):
            continue
        time, y, weight = rows.time[kept], rows.y[kept], rows.weight[kept]
        stretch = groups.stretch_of(time)
        np.minimum.at(starts, stretch, time)
        np.maximum.at(ends, stretch, time)
        weights += np.bincount(stretch, weight, count)
        predictors = {"model": rows.margins, "baseline": baseline(rows), "seasonal": rows.seasonal}
        for name, margins in predictors.items():
            if margins is not None:
                losses = weight * row_losses(model, margins[kept], y)
                sums[name] = sums.get(name, 0) + np.bincount(stretch, losses, count)
    squared, schema = model.loss == "squared", model.schema
    scores = {n: np.sqrt(2 * v / weights) if squared else v / weights for n, v in sums.items()}
    return Timeline(
        column=None if schema.time is None else schema.name(schema.time),
        dates=schema.time in schema.times,
        metric="rmse" if squared else "loss",
        stretches=[
            Stretch(
                start=starts[place],
                end=ends[place],
                rows=weights[place],
                **{name: v[place] for name, v in scores.items() if np.isfinite(v[place])},
            )
            for place in range(count)
        ],
    )
