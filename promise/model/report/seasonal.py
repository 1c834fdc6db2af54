"""A forecaster's baseline: the recent mean label of the same keys at the same point of a season.

It learns from training rows alone, and the last training period chooses its settings.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from promise.columns.cells import counted, shown
from promise.columns.times import DAY
from promise.encoding.recipes import CYCLE_DAYS, phase
from promise.losses.log_link import LogLink
from promise.model.fitted import Model
from promise.model.report.labelled import Labelled, row_losses
from promise.model.report.probing import dense
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.source import RowSource, first_chunks, first_rows
from promise.rows.splits import Fold

_MOST_ROWS, _MOST_VALUES_READ, _MOST_MARGINS = 2**19, 2**26, 2**21
_SEARCH_ROWS, _VALIDATION_ROWS, _GROUP_FOLDS = 2**18, 20_000, 3
_MOST_CANDIDATES, _MOST_KEYS = 16, 3
_FEW_VALUES, _LEAST_EVENNESS = 12, 0.8
# A change of settings must lower the validation loss by this share, and by more than chance.
_LEAST_GAIN = 0.01
_SMOOTHINGS = (0.1, 1.0, 10.0)
# Whole weeks even for a daily season, or a key such as "weekend" may have no recent rows.
_DAYS_BACK = {"day": (7, 28), "week": (7, 28), "year": (CYCLE_DAYS["year"],)}
_POINTS = {"day": "hour of the day", "week": "time of the week", "year": "week of the year"}
# Odd and irregular, so that different keys almost never make one number.
_MIXER = 0x2545F4914F6CDD1D


@dataclass(frozen=True)
class _Settings:
    """`window` is how far back it looks. A mean is pulled to the wider one by `smoothing` rows."""

    keys: tuple[int, ...] = ()
    season: str | None = None
    window: float = np.inf
    smoothing: float = 1.0

    def cells(self, rows: Labelled) -> Iterator[Array]:
        """Each row's cell in ever finer tables: one for all, by each further key, by season."""
        assert rows.time is not None
        parts = [dense(rows.x)[:, key] for key in self.keys]
        if self.season == "year":
            parts.append(52 * phase(rows.time, "year"))
        elif self.season:
            parts.append(rows.time // (DAY / 24) % (24 * CYCLE_DAYS[self.season]))
        yield (cells := np.zeros(len(rows.y), np.int64))
        for part in parts:
            yield (cells := cells * _MIXER + np.nan_to_num(part, nan=-1).astype(np.int64))


class _Tables:
    """Weighted sums of the labels, and of the weights or exposures, in each cell."""

    def __init__(self, model: Model, rows: Labelled, settings: _Settings):
        assert rows.time is not None
        self._loss, self._settings = model.loss_function, settings
        y, weight = rows.y, rows.weight / rows.weight.mean()
        offset = np.zeros(len(y)) if rows.offset is None else rows.offset
        width, slot, amount, exposure = 1, np.zeros(len(y), np.intp), weight * (y - offset), weight
        if self._loss.classifies:
            width, slot, amount = max(self._loss.outputs, 2), y.astype(np.intp), weight
        elif isinstance(self._loss, LogLink):
            amount, exposure = weight * y, weight * np.exp(offset)
        unseen = 0.5 * self._loss.classifies
        self._overall = (np.bincount(slot, amount, width) + unseen) / (
            exposure.sum() + width * unseen
        )
        self._prior = settings.smoothing * exposure.mean()
        recent = np.flatnonzero(rows.time.max() - rows.time < settings.window)
        slot, amount, exposure = slot[recent], amount[recent], exposure[recent]
        self._tables = []
        for cells in settings.cells(rows.at(recent)):
            names, which = np.unique(cells, return_inverse=True)
            sums = np.bincount(which * width + slot, amount, len(names) * width)
            self._tables.append((names, sums.reshape(-1, width), np.bincount(which, exposure)))

    def margins(self, rows: Labelled) -> Array:
        means = np.tile(self._overall, (len(rows.y), 1))
        tables = zip(self._settings.cells(rows), self._tables, strict=True)
        for cells, (names, sums, exposures) in tables:
            places = np.searchsorted(names, cells).clip(max=len(names) - 1)
            found = names[places] == cells
            places = places[found]
            total = sums[places] + self._prior * means[found]
            means[found] = total / (exposures[places, None] + self._prior)
        if self._loss.classifies:
            logs = np.log(means)
            return logs if self._loss.outputs > 1 else logs[:, 1] - logs[:, 0]
        margins = np.log(means.clip(1e-300)) if isinstance(self._loss, LogLink) else means
        return margins[:, 0] if rows.offset is None else margins[:, 0] + rows.offset


class SeasonalBaseline:
    """Takes rows as a store has them, before they are encoded."""

    def __init__(self, model: Model, columns: list[int], rows: Labelled, settings: _Settings):
        self._model, self._columns, self._settings = model, columns, settings
        self._tables = _Tables(model, rows, settings)

    @classmethod
    def fit(cls, model: Model, source: RowSource) -> "SeasonalBaseline | None":
        """None unless the source has an earlier and a later period to choose its settings by."""
        summary, policy = source.summary, source.summary.policy
        if not policy.by_time:
            return None
        columns = _candidate_keys(model, first_rows(source))
        most = min(
            _MOST_ROWS,
            _MOST_MARGINS // model.loss_function.outputs,
            _MOST_VALUES_READ * summary.rows // max(summary.nonzeros, 1),
        )
        blocks = [replace(b, x=dense(b.x[:, columns])) for b in first_chunks(source, most)]
        rows = concatenate(blocks)[:most]
        fold = Fold(_SEARCH_ROWS, _GROUP_FOLDS if policy.by_group else 0, 0)
        early, late = (Labelled.of(model, rows[side]).known() for side in fold.sides(policy, rows))
        if not (len(early.y) and len(late.y)):
            return None
        with np.errstate(all="ignore"):
            settings = _search(model, early, late.at(slice(_VALIDATION_ROWS)))
            return cls(model, columns, Labelled.of(model, rows).known(), settings)

    def margins(self, rows: Rows) -> Array:
        keys = dense(rows.x[:, self._columns])
        return self._tables.margins(Labelled(keys, rows.y, rows.y, rows.offset, time=rows.time))

    def describe(self) -> str:
        schema, settings = self._model.schema, self._settings
        what = "class frequencies" if self._model.loss_function.classifies else "mean label"
        names = [shown(schema.name(self._columns[key])) for key in settings.keys]
        alike = [f"the same {' and '.join(names)}"] if names else []
        alike += [f"the same {_POINTS[settings.season]}"] if settings.season else []
        among = "all training rows"
        if np.isfinite(settings.window) and schema.time in schema.times:
            days = settings.window / DAY
            span = counted(round(days), "day") if days >= 1 else f"{24 * days:.2g} hours"
            among = f"the training rows of the last {span}"
        elif np.isfinite(settings.window):
            among = f"the training rows within {settings.window:.3g} of the latest time"
        matching = f" that have {' and '.join(alike)}" if alike else ""
        per = ", per unit of exposure" if schema.has_exposure else ""
        return f"The seasonal baseline predicts the {what} of {among}{matching}{per}."


def _candidate_keys(model: Model, sample: Rows) -> list[int]:
    """Categories, and then whole numbers, whose values repeat.

    Numbers must be few or about equally common, as the ids of a panel are. A forecaster would not
    know a measurement in advance.
    """
    schema, x = model.schema, sample.x[:, : model.schema.inputs]
    if not isinstance(x, np.ndarray):
        return []
    cells = np.nan_to_num(x, nan=-1)
    whole = np.flatnonzero((cells == np.round(cells)).all(axis=0)).tolist()
    others = {schema.time, *schema.times, *schema.texts, *schema.offset_inputs}

    def is_key(column: int) -> bool:
        shares = np.unique(cells[:, column], return_counts=True)[1] / len(x)
        even = len(shares) <= _FEW_VALUES or 1 / (shares @ shares) > _LEAST_EVENNESS * len(shares)
        return 1 < len(shares) < len(x) / 2 and bool(even or column in schema.categories)

    columns = [column for column in whole if column not in others and is_key(column)]
    return sorted(columns, key=lambda column: column not in schema.categories)[:_MOST_CANDIDATES]


def _search(model: Model, early: Labelled, late: Labelled) -> _Settings:
    """Greedy: each round may change the season and window, add a key, and change the smoothing."""
    assert early.time is not None
    span = float(np.ptp(early.time))
    looks: list[tuple[str | None, float]] = [(None, np.inf)]
    looks += [(None, span / parts) for parts in (4, 16) if span]
    for season, days in CYCLE_DAYS.items() if model.schema.time in model.schema.times else ():
        if days * DAY <= span:
            windows = [back * DAY for back in _DAYS_BACK[season] if back * DAY <= span]
            looks += [(season, window) for window in (np.inf, *windows)]

    shares = late.weight / late.weight.sum()

    @cache
    def losses(settings: _Settings) -> Array:
        return row_losses(model, _Tables(model, early, settings).margins(late), late.y)

    def improved(settings: _Settings, options: list[_Settings]) -> _Settings:
        best = min(options, key=lambda option: shares @ losses(option), default=settings)
        gain = shares @ (gains := losses(settings) - losses(best))
        error = np.linalg.norm(shares * (gains - gain))
        return best if gain > max(_LEAST_GAIN * shares @ losses(settings), 2 * error) else settings

    best = _Settings()
    for _ in range(_MOST_KEYS + 1):
        before = best
        best = improved(best, [replace(best, season=s, window=w) for s, w in looks])
        if len(best.keys) < _MOST_KEYS:
            unused = [key for key in range(early.x.shape[1]) if key not in best.keys]
            best = improved(best, [replace(best, keys=(*best.keys, key)) for key in unused])
        best = improved(best, [replace(best, smoothing=rows) for rows in _SMOOTHINGS])
        if best == before:
            break
    return best
