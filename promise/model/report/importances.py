"""Which of the user's columns matter: the rise in loss when each is shuffled among the rows."""

from collections.abc import Callable, Iterator

import numpy as np

from promise.contract.reports import Importance
from promise.model.report.estimates import Means, Z
from promise.model.report.labelled import Labelled, row_losses, with_margins
from promise.model.report.probing import Probe, with_cells
from promise.rows.blocks import Array, Inputs

_MOST_COLUMNS, _LEAST_COLUMNS = 1000, 50
_LEAST_ROWS = 200
# Few rows are shuffled several times over, up to this many in all.
_ENOUGH_ROWS, _MOST_SHUFFLES = 10_000, 10


def importances(
    probe: Probe, work: float, rng: np.random.Generator, warn: Callable[[str], None]
) -> dict[int, Importance]:
    """By input, most important first. `work` bounds the rows, and of very many, the columns."""
    model, schema, affordable = probe.model, probe.model.schema, probe.affords(work)
    columns = np.setdiff1d(np.arange(schema.inputs), schema.offset_inputs)
    most = int(np.clip(affordable // _LEAST_ROWS, _LEAST_COLUMNS, _MOST_COLUMNS))
    if len(columns) > most:
        warn(
            f"Of {len(columns):,} columns, importances were measured for the {most:,} that go most "
            "with the predictions."
        )
        columns = np.sort(columns[np.argsort(-_promise(probe)[columns], kind="stable")[:most]])
    each = min(max(affordable // max(len(columns), 1), _LEAST_ROWS), _ENOUGH_ROWS)
    rows = probe.sample.at(slice(each))
    count = len(rows.y)
    shuffles = min(max(each // count, 1), _MOST_SHUFFLES)
    repeated = rows.at(np.tile(np.arange(count), shuffles))
    donors = np.concatenate([rng.permutation(count) for _ in range(shuffles)])
    varying = set(probe.owners(np.flatnonzero(probe.deviations)).tolist())

    def trials() -> Iterator[tuple[int | None, Inputs]]:
        yield None, repeated.inputs
        for column in filter(varying.__contains__, columns.tolist()):
            part = probe.part(column)
            x = with_cells(repeated.x, part, rows.x[:, part][donors])
            yield column, Inputs(x, repeated.offset)

    found = {c: Importance(column=schema.name(c), importance=0) for c in columns.tolist()}
    for column, margins in with_margins(probe.find_margins, trials()):
        losses = row_losses(model, margins, repeated.y).reshape(shuffles, count).mean(axis=0)
        if column is None:
            unshuffled = losses
        else:
            found[column] = _importance(schema.name(column), losses - unshuffled, rows)
    return dict(sorted(found.items(), key=lambda entry: -entry[1].importance))


def _importance(name: str, rises: Array, rows: Labelled) -> Importance:
    means = Means("rise")
    means.add(rows.weight, rise=np.nan_to_num(rises).clip(-1e250, 1e250))
    rise, half = means["rise"], Z * means.error(rise=1)
    interval = (rise - half, rise + half) if np.isfinite(half) else None
    return Importance(column=name, importance=rise, interval=interval)


def _promise(probe: Probe) -> Array:
    """A cheap guess at each input's importance, by which to choose among too many."""
    model, rows, deviations = probe.model, probe.sample, probe.deviations
    if model.features.is_identity:
        pull = np.abs(model.in_input_units().coef).max(axis=0) * deviations
    else:
        ((_, margins),) = with_margins(probe.find_margins, [(None, Inputs(rows.x))])
        centred = (margins - margins.mean(axis=0)).reshape(len(margins), -1)
        covariance = np.abs(rows.x.T @ centred).max(axis=1)
        pull = covariance / np.where(deviations > 0, deviations, np.inf)
    return np.bincount(probe.owners(np.arange(len(pull))), pull**2, model.schema.inputs)
