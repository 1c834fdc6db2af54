"""A classifier's scores and charts, gathered block by block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logit, xlogy

from promise.columns.cells import counted, listed
from promise.contract.errors import InputError
from promise.contract.records import Label
from promise.contract.reports import ClassScores, Flipped, Mistake
from promise.model.fitted import Model
from promise.model.report.estimates import Means, Score, effective_rows, score_fields, share_score
from promise.model.report.groups import Groups
from promise.model.report.labelled import Labelled, Scored, classes_of, row_losses
from promise.model.report.ranking import Ranking
from promise.model.report.spool import Spool
from promise.rows.blocks import Array

# Beyond this, a curve for each class and a cell for each pair are too much to send or to read.
MAX_CHARTED_CLASSES = 100
_DISTINCT_SCORES = 2**20
_MISTAKES = 10
_THRESHOLD_STEPS = {"two": 1000, "more": 20}


class ClassTally:
    """Rows of a class that the model lacks are errors, but have no loss and no rank.

    If rows have a group or a time, the caller puts them in `spool` too.
    """

    def __init__(self, model: Model, spool: Spool, groups: Groups):
        self._model, self._classes = model, classes_of(model)
        self._spool, self._groups = spool, groups
        self._recalls: Means | None = None
        count = len(self._classes)
        self._losses, self._right, self.new_rows = Means("loss"), Means("right"), 0
        # The last row is for the classes that the model lacks.
        self._confusion, self._squares = np.zeros((2, count + 1, count))
        ranked = [1] if count == 2 else range(count if count <= MAX_CHARTED_CLASSES else 0)
        self._rankings = {place: Ranking(_DISTINCT_SCORES // len(ranked)) for place in ranked}
        # Of more than two classes, it is the predicted one's probability that is calibrated.
        self._confidence = self._rankings[1] if count == 2 else Ranking(_DISTINCT_SCORES // 16)

    def add(self, rows: Labelled | Scored, margins: Array) -> None:
        actual, weight = np.nan_to_num(rows.y, nan=-1).astype(np.intp), rows.weight
        predicted = self._model.predicted_places(margins)
        right = predicted == actual
        self._right.add(weight, right=right)
        np.add.at(self._confusion, (actual, predicted), weight)
        np.add.at(self._squares, (actual, predicted), weight**2)
        if not (known := actual >= 0).all():
            self.new_rows += int((~known).sum())
            actual, weight, margins, right = (v[known] for v in (actual, weight, margins, right))
        if not len(actual):
            return
        self._losses.add(weight, loss=row_losses(self._model, margins, actual.astype(np.float64)))
        if margins.ndim == 1:
            self._confidence.add(margins, actual == 1, weight)
            return
        probabilities = self._model.probabilities_from(margins)
        self._confidence.add(_log_odds(probabilities.max(axis=1)), right, weight)
        for place, ranking in self._rankings.items():
            ranking.add(_log_odds(probabilities[:, place]), actual == place, weight)

    def remarks(self) -> list[str]:
        remark = (
            f"The model has no class for the label of {counted(self.new_rows, 'row')}. Accuracy "
            "and precision count such rows as errors; the loss, AUC and charts leave them out."
        )
        return [remark] if self.new_rows else []

    def fields(self) -> dict[str, Any]:
        confusion = self._confusion[:-1]
        if not confusion.any():
            message = f"No label is one of the model's classes: {listed(self._classes, 10)}."
            raise InputError(message, code="bad_labels", field="label")
        for ranking in (self._confidence, *self._rankings.values()):
            ranking.settle()
        rankings = {place: r for place, r in self._rankings.items() if r.has_both}
        others = {0: rankings[1].flipped()} if rankings and len(self._classes) == 2 else {}
        if self._groups.size:
            self._count_groups(rankings | others)
        shares = confusion.sum(axis=1) / confusion.sum()
        accuracy = self._confusion.trace() / self._confusion.sum()
        scores = {
            "loss": self._losses.positive("loss"),
            "accuracy": share_score(accuracy, self._right.error(right=1), self._right.rows),
            "balanced_accuracy": self._balanced_accuracy(),
        }
        baseline = {
            "loss": abs(xlogy(shares, shares).sum()),
            "accuracy": confusion.sum(axis=1).max() / self._confusion.sum(),
            "balanced_accuracy": 1 / self._confusion.any(axis=1).sum(),
        }
        if rankings:
            scores["auc"] = _mean([r.auc() for r in rankings.values()])
            scores["average_precision"] = _mean([r.average_precision() for r in rankings.values()])
            baseline |= {"auc": 0.5, "average_precision": shares[list(rankings)].mean()}
        count, threshold = len(self._classes), self._model.threshold
        steps = _THRESHOLD_STEPS["two" if count == 2 else "more"]
        return score_fields(scores, baseline) | {
            "classes": self._classes,
            "positive": self._classes[1] if count == 2 else None,
            "confusion": confusion.tolist() if count <= MAX_CHARTED_CLASSES else None,
            "per_class": _per_class(self._classes, self._confusion),
            "mistakes": _mistakes(self._classes, confusion),
            "curves": [r.curve(self._classes[c], steps, threshold) for c, r in rankings.items()],
            "threshold": threshold,
            "calibration": self._confidence.calibration(),
            "flipped": self._flipped(others[0], shares[0]) if others else None,
        }

    def _flipped(self, ranking: Ranking, share: float) -> Flipped:
        name, label = "average_precision", self._classes[0]
        threshold = round(1 - (self._model.threshold or 0), 15)
        return Flipped(
            positive=label,
            curves=[ranking.curve(label, _THRESHOLD_STEPS["two"], threshold)],
            calibration=ranking.calibration(),
            **score_fields({name: ranking.average_precision()}, {name: share}),
        )

    def seasonal_metrics(self) -> dict[str, float]:
        tally = ClassTally(self._model, self._spool, Groups())
        for rows in self._spool:
            assert rows.seasonal is not None
            tally.add(rows, rows.seasonal)
        return dict(tally.fields()["metrics"])

    def baseline_margins(self, rows: Scored) -> Array:
        logs = np.log(self._confusion[:-1].sum(axis=1).clip(1e-300))
        constant = logs[1] - logs[0] if rows.margins.ndim == 1 else logs
        return np.broadcast_to(constant, rows.margins.shape)

    def _count_groups(self, rankings: dict[int, Ranking]) -> None:
        """A second pass, since a row's influence on a score depends on all the other rows."""
        groups, totals = self._groups, self._confusion.sum(axis=1)
        recall = np.r_[self._confusion.diagonal(), 0] / totals
        self._losses, self._right = Means("loss", groups=groups), Means("right", groups=groups)
        self._recalls = Means("excess", groups=groups)
        for ranking in rankings.values():
            ranking.count_groups(groups)
        for rows in self._spool:
            margins, weight, places = rows.margins, rows.weight, groups.places(rows)
            actual = np.nan_to_num(rows.y, nan=-1).astype(np.intp)
            right = self._model.predicted_places(margins) == actual
            self._right.add(weight, places, right=right)
            self._recalls.add(weight / totals[actual], places, excess=right - recall[actual])
            if not (known := actual >= 0).any():
                continue
            actual, weight, margins, *places = (
                v[known] for v in (actual, weight, margins, *places)
            )
            self._losses.add(weight, places, loss=row_losses(self._model, margins, rows.y[known]))
            odds = None if margins.ndim == 1 else _log_odds(self._model.probabilities_from(margins))
            for place, ranking in rankings.items():
                scores = (margins if place else -margins) if odds is None else odds[:, place]
                ranking.add_again(scores, actual == place, weight, places)

    def _balanced_accuracy(self) -> Score:
        """The mean recall of the classes that have rows."""
        present = self._confusion.any(axis=1)
        weights, squares = (t.sum(axis=1)[present] for t in (self._confusion, self._squares))
        right, hits = (np.r_[t.diagonal(), 0][present] for t in (self._confusion, self._squares))
        recall = right / weights
        if self._recalls:
            return share_score(recall.mean(), self._recalls.error(excess=1), self._recalls.rows)
        variances = (hits * (1 - recall) ** 2 + (squares - hits) * recall**2) / weights**2
        rows = len(recall) ** 2 / (1 / effective_rows(weights, squares)).sum()
        return share_score(recall.mean(), abs(variances.sum()) ** 0.5 / len(recall), rows)


def _log_odds(probabilities: Array) -> Array:
    return logit(probabilities).clip(-750, 40)


def _mean(scores: Sequence[Score]) -> Score:
    """Averaging the ends takes the classes' errors to go together, which errs on the wide side."""
    return Score(*np.mean(scores, axis=0))


def _per_class(classes: Sequence[Label], confusion: Array) -> list[ClassScores]:
    counts = confusion.diagonal(), confusion[:-1].sum(axis=1), confusion.sum(axis=0)
    return [
        ClassScores(
            label=label,
            rows=actual,
            precision=right / predicted if predicted else None,
            recall=right / actual if actual else None,
            f1=2 * right / (actual + predicted) if actual + predicted else None,
        )
        for label, right, actual, predicted in zip(classes, *counts, strict=True)
    ]


def _mistakes(classes: Sequence[Label], confusion: Array) -> list[Mistake]:
    wrong = np.argwhere(confusion - np.diag(confusion.diagonal()))
    commonest = wrong[np.argsort(-confusion[tuple(wrong.T)], kind="stable")[:_MISTAKES]]
    return [
        Mistake(actual=classes[row], predicted=classes[column], rows=confusion[row, column])
        for row, column in commonest
    ]
