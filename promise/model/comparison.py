"""Two models on the same rows. Pairing row by row removes the noise that their scores share."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from tempfile import SpooledTemporaryFile

import numpy as np
from scipy.special import stdtrit

from promise.columns.cells import counted
from promise.contract.errors import InputError
from promise.contract.monitoring import Comparison, Difference, Side
from promise.model.fitted import Model
from promise.model.report.estimates import Means
from promise.model.report.given import with_groups
from promise.model.report.groups import Groups, Z
from promise.model.report.labelled import Labelled, Sample, classes_of, row_losses
from promise.model.report.spool import Spool
from promise.rows.blocks import Array, Rows

_BLOCK_ROWS, _BLOCK_MARGINS, _SPOOL_BYTES = 2**14, 2**19, 2**24
# AUC needs all the margins at once.
_MOST_ROWS_RANKED = 2**20
_METRICS = ("loss", "auc", "accuracy", "rmse", "mae")
_HIGHER_IS_BETTER = ("accuracy", "auc")
_OTHER_COLUMNS = "they read different labels or weights from the rows; name the columns to use"


def compare_on_rows(a: Model, b: Model, read: Callable[[Model], Iterable[Rows]]) -> Comparison:
    """For rows that no import has grouped, such as a file's."""
    if b.schema.group_name and not a.schema.group_name:
        return with_groups(partial(read, b), lambda rows: compare(a, b, read(a), rows))
    return with_groups(partial(read, a), lambda rows: compare(a, b, rows, read(b)))


def compare(a: Model, b: Model, rows_a: Iterable[Rows], rows_b: Iterable[Rows]) -> Comparison:
    """The same labelled rows in the same order, each time as that model's matrix.

    The intervals count the rows' groups and stretches of their time, as a report's do.
    """
    _require_same_task(a, b)
    groups, sample = Groups(), Sample(1, np.random.default_rng(0))
    with (
        closing(_scored(a, rows_a, a)) as first,
        closing(_scored(b, rows_b, a)) as second,
        SpooledTemporaryFile(_SPOOL_BYTES) as file,
        np.errstate(all="ignore"),
    ):
        spool = Spool(file)
        for ours, theirs in _aligned(first, second):
            rows = groups.numbered(_paired(ours, theirs))
            spool.add(rows, np.stack([ours.x, theirs.x], axis=1))
            sample.add(rows)
        if not spool.rows:
            raise InputError("No row has a label and a weight above zero.", code="no_rows")
        if not len((some := sample.rows()).y):
            raise InputError("No label is one of both models' classes.", code="bad_labels")
        groups.cut_time(some)
        tally = _PairTally(a, b, groups)
        tally.add_all(spool)
        differences = tally.differences()
    loss = differences.get("loss")
    return Comparison(
        rows=spool.rows,
        groups=groups.count or groups.stretches or None,
        differences=differences,
        better=loss.better if loss else None,
        verdict=_verdict(a, b, loss),
        warnings=tally.remarks,
    )


def _require_same_task(a: Model, b: Model) -> None:
    """Models of many classes may differ in a few, as one and its successor do."""
    if a.loss_function.classifies != b.loss_function.classifies:
        raise _not_comparable("one predicts classes and the other amounts")
    if a.loss_function.classifies and len({*classes_of(a)} & {*classes_of(b)}) < 2:
        raise _not_comparable("they have different classes")


def _not_comparable(cause: str) -> InputError:
    return InputError(f"The models cannot be compared, since {cause}.", code="not_comparable")


def _scored(model: Model, blocks: Iterable[Rows], a: Model) -> Generator[Labelled, None, None]:
    """In place of its matrix, a row has its loss, its error and, if AUC applies, its margin.

    A class is its place among A's classes followed by B's, and NaN if this model lacks it.
    """
    loss, labels = model.loss_function, classes_of(model)
    height = min(_BLOCK_ROWS, _BLOCK_MARGINS // loss.outputs)
    among_both = {label: n for n, label in enumerate(dict.fromkeys([*classes_of(a), *labels]))}
    places = np.array([*map(among_both.get, labels), np.nan], np.float64)
    ranks = loss.classifies and loss.outputs == 1 and labels == classes_of(a)
    for block in blocks:
        usable = Labelled.of(model, block)
        for start in range(0, len(usable.y), height):
            rows = usable.at(slice(start, start + height))
            margins, y = model.margins(*rows.inputs), rows.y
            losses, predicted = (
                row_losses(model, margins, np.nan_to_num(y)),
                model.predicted_places(margins),
            )
            errors = predicted != y if loss.classifies else np.abs(predicted - y)
            table = np.column_stack([losses, errors, margins if ranks else np.full(len(y), np.nan)])
            y = places[np.nan_to_num(y, nan=-1).astype(np.intp)] if loss.classifies else y
            yield rows._replace(x=table, y=y, offset=None)


def _aligned(
    first: Iterator[Labelled], second: Iterator[Labelled]
) -> Iterator[tuple[Labelled, ...]]:
    """Each model's reader cuts the rows into blocks of its own size."""
    a, b = next(first, None), next(second, None)
    while a and b:
        rows = min(len(a.y), len(b.y))
        yield a.at(slice(rows)), b.at(slice(rows))
        a = a.at(slice(rows, None)) if rows < len(a.y) else next(first, None)
        b = b.at(slice(rows, None)) if rows < len(b.y) else next(second, None)
    if a or b:
        raise _not_comparable(_OTHER_COLUMNS)


def _paired(a: Labelled, b: Labelled) -> Labelled:
    """With the groups and times that either model knows of, and only labels that both do."""
    known = ~np.isnan(a.y + b.y)
    if (a.y != b.y)[known].any() or (a.weight != b.weight).any():
        raise _not_comparable(_OTHER_COLUMNS)
    return a._replace(
        y=np.where(known, a.y, np.nan),
        group=b.group if a.group is None else a.group,
        time=b.time if a.time is None else a.time,
    )


class _PairTally:
    def __init__(self, a: Model, b: Model, groups: Groups):
        self._classifies, self._same_loss = a.loss_function.classifies, _loss(a) == _loss(b)
        self._groups, self._means = groups, dict[str, Means]()
        self.remarks: list[str] = []

    def add_all(self, spool: Spool) -> None:
        new_rows, ranked, ranks = 0, [], False
        for rows in spool:
            (losses, errors, margins), places = rows.margins.T, self._groups.places(rows)
            if self._classifies:
                self._add("accuracy", rows.weight, places, *(1 - errors))
            else:
                self._add("rmse", rows.weight, places, *errors**2)
                self._add("mae", rows.weight, places, *errors)
            known = ~np.isnan(rows.y)
            new_rows += int((~known).sum())
            weight, places = rows.weight[known], [place[known] for place in places]
            if self._same_loss and len(weight):
                self._add("loss", weight, places, *losses[:, known])
            ranks = not np.isnan(margins).any()
            if ranks and spool.rows <= _MOST_ROWS_RANKED:
                ranked.append((rows.y[known] == 1, weight, *margins[:, known], *places))
        if ranked:
            self._add_auc(*map(np.concatenate, zip(*ranked, strict=True)))
        elif ranks:
            self.remarks.append(f"AUC is compared only on up to {_MOST_ROWS_RANKED:,} rows.")
        if new_rows:
            self.remarks.append(
                f"One model or both have no class for the label of {counted(new_rows, 'row')}. "
                "Accuracy counts that as an error; the other scores leave such rows out."
            )

    def differences(self) -> dict[str, Difference]:
        grouped = self._groups.size > 0
        found = {n: _difference(n, self._means[n], grouped) for n in _METRICS if n in self._means}
        return {name: entry for name, entry in found.items() if np.isfinite(entry.value)}

    def _add(self, name: str, weight: Array, places: list[Array], a: Array, b: Array) -> None:
        if name not in self._means:
            self._means[name] = Means("a", "gap", groups=self._groups)
        # The difference is kept as such, since it may be far smaller than either score.
        self._means[name].add(weight, places, a=a, gap=b - a)

    def _add_auc(self, positive: Array, weight: Array, a: Array, b: Array, *places: Array) -> None:
        if 0 < positive.sum() < len(positive):
            by_row = (_auc_by_row(margins, positive, weight) for margins in (a, b))
            self._add("auc", weight, list(places), *by_row)


def _auc_by_row(margins: Array, positive: Array, weight: Array) -> Array:
    """The AUC plus each row's influence on it: a mean of these has DeLong's standard error."""
    ranks = np.unique(margins, return_inverse=True)[1]
    positives, negatives = (np.bincount(ranks, weight * side) for side in (positive, ~positive))
    beaten = (negatives.cumsum() - negatives / 2) / negatives.sum()
    beating = 1 - (positives.cumsum() - positives / 2) / positives.sum()
    auc, share = positives @ beaten / positives.sum(), positives.sum() / weight.sum()
    by_rank = (beaten - auc) / share, (beating - auc) / (1 - share)
    return auc + np.where(positive, by_rank[0][ranks], by_rank[1][ranks])


def _difference(name: str, means: Means, grouped: bool) -> Difference:
    a, value, factors = means["a"], means["gap"], {"gap": 1.0}
    b = a + value
    if name == "rmse":  # By the delta method, from the two mean squares.
        a, b = (max(square, 0.0) ** 0.5 for square in (a, b))
        slope_a, slope_b = (0.5 / root if root else 0.0 for root in (a, b))
        value, factors = b - a, {"a": slope_b - slope_a, "gap": slope_b}
    half = means.error(**factors) * Z
    if not grouped:  # With groups, the error allows for how few they are.
        half *= stdtrit(means.rows - 1, 0.975) / Z * (means.rows / max(means.rows - 1, 1)) ** 0.5
    if not np.isfinite(half):
        return Difference(a=a, b=b, value=value)
    better: Side | None = None
    if abs(value) > half:
        better = "b" if (value > 0) == (name in _HIGHER_IS_BETTER) else "a"
    return Difference(a=a, b=b, value=value, interval=(value - half, value + half), better=better)


def _loss(model: Model) -> str:
    """Logistic and softmax are both the log loss."""
    if model.loss_function.classifies:
        return "log loss"
    power = model.loss_function.saved().get("power")
    return f"{model.loss} (power {power:g})" if power else model.loss


def _verdict(a: Model, b: Model, loss: Difference | None) -> str:
    if _loss(a) != _loss(b):
        return (
            f"A's loss is {_loss(a)} and B's is {_loss(b)}, so they are not ranked. "
            "Choose by the score that matters to you."
        )
    if loss is None or loss.better is None:
        return "These rows cannot tell which model is better."
    return f"{loss.better.upper()} is better: its loss is lower by {abs(loss.value):.3g}."
