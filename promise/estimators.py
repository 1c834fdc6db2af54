"""scikit-learn estimators over the same training loop that the service runs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import (
    Tags,
)
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from promise.contract.errors import InputError
from promise.contract.jobs import Costs
from promise.contract.reports import Report
from promise.estimator_base import Estimator
from promise.estimator_inputs import (
    Given,
    SplitColumns,
    check_weights,
    per_row,
    segment_cells,
)
from promise.losses import LOSSES
from promise.rows.blocks import Array, Rows

_NO_OFFSET = (
    "This model was fitted with an offset, but is scored without one, so the score misleads. "
    "For a search to pass `offset` on, call sklearn.set_config(enable_metadata_routing=True)."
)


@dataclass(repr=False, eq=False, kw_only=True)
class PromiseClassifier(ClassifierMixin, Estimator):
    """Logistic or softmax regression on the columns, or on trees or other features of them.

    Minimises sum(w_i loss_i) / sum(w_i) + l2/2 |coef|^2 on the scaled columns. A data frame may
    hold words, categories, dates and gaps, which are encoded as a job encodes a file's.

    Parameters
    ----------
    l2 : the penalty; None means 1 / sum(w_i), like LogisticRegression's C=1, but "auto" for
        learned features. With a list or "auto", validation rows choose.
    l1 : for linear features, adds l1 * sum(abs(coef)), which sets coefficients to exactly zero.
        It may be a list or "auto" too. With it, an `l2` of None means 0.
    monotone : such as {"age": 1, "price": -1}: the prediction may only rise, or fall, with these
        columns, given by name or position.
    features, optimizer, preconditioner : a kind, such as "learned" or "trees", or a dict as in a
        job request, such as `{"kind": "fourier", "count": 2000}`. None leaves the choice to us.
    scaling : "standard", "unit_rows" or "none"; None means standard if dense, none if sparse.
    fit_intercept : whether to fit an intercept, which is never penalised.
    max_iter : the most epochs to run.
    tol : stop once the scaled gradient norm is this small; 0 runs all the epochs.
    class_weight : "balanced", or a dict from label to a factor on its rows' weights.
    costs : for two classes, such as `{"false_negative": 5, "false_positive": 1}`. Validation rows
        then choose the threshold that `predict` uses.
    warm_start : start from the last fit's solution.
    random_state : seeds the features and the order of the rows.

    Attributes
    ----------
    coef_, intercept_ : shapes (1, p) and (1,) for two classes, else (classes, p) and (classes,).
        A linear model's apply to the input as it is or, with "unit_rows", divided by its length.
    coef_names_ : the encoded columns that a linear model's `coef_` goes with.
    classes_ : the labels in order; of two, the positive one is last.
    l1_, l2_, path_ : the penalties used, and the validation loss of each one tried.
    threshold_ : the probability that `costs` chose, or None.
    n_iter_ : the epochs run.
    """

    class_weight: str | Mapping[Any, float] | None = None
    costs: Mapping[str, float] | None = None

    __metadata_request__fit: ClassVar = {"groups": True, "time": True}

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Self:
        """Settings are chosen on unseen `groups`, and on the latest rows by `time`.

        Each is an array or the name of a column of X. A column of groups is not an input.
        """
        split = SplitColumns.of(X, groups, time)
        given = Given.of(split.X, y, sample_weight)
        x, labels, schema, text = self._table(given)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        weight, factors = given.weight, np.ones(2)
        if self.class_weight is not None:
            factors = compute_class_weight(
                self.class_weight, classes=classes, y=labels, sample_weight=weight
            )
            weight = check_weights(factors[codes] * (1 if weight is None else weight), len(labels))
        if np.count_nonzero(np.bincount(codes, weight)) < 2:
            raise InputError("y has only one class with any weight; two are needed.", field="y")
        rows = split.added_to(Rows(x, codes.astype(float), weight, text=text), given)
        spec = self._spec(loss="logistic", costs=self.costs)
        if costs := spec.costs:  # The rows' weights hold the class weights, which are no costs.
            missed, wrong = costs.false_negative / factors[1], costs.false_positive / factors[0]
            costs = Costs.model_construct(false_negative=missed, false_positive=wrong)
            spec = spec.model_copy(update={"costs": costs})
        self.coef_, self.intercept_ = self._train(spec, rows, schema, split)
        self.classes_, self.threshold_ = classes, self._model.threshold
        return self

    def decision_function(self, X: ArrayLike) -> Array:
        """The log-odds of `classes_[1]`, or with more than two classes a margin for each."""
        return self._margins(X)

    def predict(self, X: ArrayLike, *, threshold: float | None = None) -> Array:
        """Of two classes, `classes_[1]` where its probability is above the `threshold`."""
        margins = self._margins(X)
        self._model.check_threshold(threshold)
        return self.classes_[self._model.predicted_places(margins, threshold)]

    def predict_proba(self, X: ArrayLike) -> Array:
        margins = self._margins(X)
        by_class = margins if margins.ndim == 2 else np.outer(margins, [-1, 1])
        return self._model.probabilities_from(by_class)

    def report(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        time: ArrayLike | None = None,
        by: str | Sequence[str] | Mapping[str, ArrayLike] | None = None,
    ) -> Report:
        """Scores, errors, importances and effects on these rows, as a job's report has them.

        The intervals count `groups` and stretches of `time`, which are given as to `fit`.
        `by` asks for segments: names of X's columns, or a dict from a name to each row's cell.
        """
        split = self._report_split(X, groups, time)
        words, given = (
            self._named_model().schema.has_word_labels,
            Given.of(split.X, y, sample_weight),
        )
        places = {label: place for place, label in enumerate(self.classes_.tolist())}
        labels = column_or_1d(given.y).tolist()
        codes = [places.get(label, -1) for label in labels] if words else labels
        return self._report(given, codes, split, segment_cells(X, by, given))

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy."""
        given = Given.of(X, y, sample_weight)
        return accuracy_score(given.y, self.predict(given.X), sample_weight=given.weight)

    def predict_log_proba(self, X: ArrayLike) -> Array:
        margins = self._margins(X)
        return log_softmax(margins if margins.ndim == 2 else np.outer(margins, [0, 1]), axis=1)


@dataclass(repr=False, eq=False, kw_only=True)
class PromiseRegressor(RegressorMixin, Estimator):
    """Ridge, Poisson, gamma or Tweedie regression with one target.

    Minimises sum(w_i loss_i) / sum(w_i) + l2/2 |coef|^2 on the scaled columns. The squared loss is
    (y_i - f_i)^2 / 2, so Ridge's alpha is l2 * sum(w_i); the others are half their deviance, with a
    log link. The parameters are PromiseClassifier's, less `class_weight` and `costs`, and `loss`
    and, for "tweedie", `power`. `coef_` has shape (p,) and `intercept_` is a number.
    With `quantiles`, such as [0.1, 0.9], `predict_quantiles` gives each row a range.
    """

    loss: str = "squared"
    power: float | None = None
    quantiles: Sequence[float] | None = None

    # With scikit-learn's metadata routing on, a search hands `offset` to both without being asked.
    __metadata_request__fit: ClassVar = {"offset": True, "groups": True, "time": True}
    __metadata_request__score: ClassVar = {"offset": True}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss != "squared"
        return tags

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Self:
        """`offset` is added to each row's margin; for an exposure, give its log.

        `groups` and `time` are as in PromiseClassifier.
        """
        split = SplitColumns.of(X, groups, time)
        given = Given.of(split.X, y, sample_weight, offset)
        x, target, schema, text = self._table(given, y_numeric=True)
        levels = np.asarray(self.quantiles).tolist()
        spec = self._spec(loss=self.loss, power=self.power, quantiles=levels)
        if spec.loss is None or LOSSES[spec.loss].classifies:
            raise InputError(f"loss: {self.loss!r} is no loss for a regression.", field="loss")
        rows = split.added_to(
            Rows(x, target.astype(float), given.weight, given.offset, text=text), given
        )
        coef, intercept = self._train(spec, rows, schema, split)
        self._has_offset = offset is not None
        self.coef_, self.intercept_ = coef[0], float(intercept[0])
        return self

    def predict(self, X: ArrayLike, offset: ArrayLike | None = None) -> Array:
        margins = self._margins(X, offset)
        return self._model.predictions_from(margins)

    def predict_quantiles(self, X: ArrayLike, offset: ArrayLike | None = None) -> Array:
        """(rows, quantiles), in rising order of their levels."""
        x = self._encoded(X)
        return self._model.quantiles_of(x, per_row(offset, x.shape[0], "offset"))

    def report(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        time: ArrayLike | None = None,
        by: str | Sequence[str] | Mapping[str, ArrayLike] | None = None,
    ) -> Report:
        """As PromiseClassifier's."""
        split = self._report_split(X, groups, time)
        given = Given.of(split.X, y, sample_weight, offset)
        return self._report(given, given.y, split, segment_cells(X, by, given))

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """R squared, of the predictions with `offset`."""
        if offset is None and getattr(self, "_has_offset", False):
            warnings.warn(_NO_OFFSET, stacklevel=2)
        given = Given.of(X, y, sample_weight, offset)
        return r2_score(given.y, self.predict(given.X, given.offset), sample_weight=given.weight)
