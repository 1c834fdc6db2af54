"""How often a model's ranges hold the label, how wide they are, and their pinball loss."""

from typing import Any

import numpy as np

from promise.contract.reports import QuantileLevel, QuantileScores, RangePart
from promise.model.fitted import Model
from promise.model.quantiles import pinball
from promise.model.report.estimates import Means, score_fields, share_score
from promise.model.report.groups import Groups
from promise.model.report.spool import Spool

_SAMPLE_ROWS, _PARTS = 20_000, 3


def with_quantile_scores(
    fields: dict[str, Any], model: Model, spool: Spool, groups: Groups
) -> dict[str, Any]:
    """A report's `fields`. The range runs from the lowest quantile to the highest."""
    if not model.quantiles:
        return fields
    levels, stride = np.array(model.quantiles.levels), -(-spool.rows // _SAMPLE_ROWS)
    sample = np.concatenate([rows.margins[::stride] for rows in spool])
    cuts = np.quantile(sample, np.arange(1, _PARTS) / _PARTS)
    means = Means("coverage", "width", "pinball", groups=groups)
    by_level, by_part = np.zeros((2, len(levels))), np.zeros((4, _PARTS))
    for rows in spool:
        assert rows.quantiles is not None
        y, weight, low, high = rows.y, rows.weight, rows.quantiles[:, 0], rows.quantiles[:, -1]
        losses = pinball(levels, rows.quantiles, y[:, None])
        inside, width = (low <= y) & (y <= high), high - low
        means.add(weight, groups.places(rows), coverage=inside, width=width, pinball=losses.mean(1))
        by_level += weight @ (y[:, None] <= rows.quantiles), weight @ losses
        part, predicted = np.searchsorted(cuts, rows.margins), model.predictions_from(rows.margins)
        by_part += [np.bincount(part, weight * v, _PARTS) for v in (1, predicted, inside, width)]
    scores, parts = {"pinball": means.positive("pinball")}, []
    if len(levels) > 1:
        share = float(np.clip(means["coverage"], 0, 1))
        scores["coverage"] = share_score(share, means.error(coverage=1), means.rows)
        scores["width"] = means.positive("width")
        parts = [
            RangePart(rows=total, predicted=p / total, coverage=c / total, width=w / total)
            for total, p, c, w in by_part.T
            if total
        ]
    added = score_fields(scores, dict.fromkeys(scores, np.nan))
    each = zip(levels, *by_level / by_part[0].sum(), strict=True)
    found = [QuantileLevel(level=level, below=below, pinball=loss) for level, below, loss in each]
    merged = {name: fields[name] | added[name] for name in added}
    return fields | merged | {"quantiles": QuantileScores(levels=found, thirds=parts)}
