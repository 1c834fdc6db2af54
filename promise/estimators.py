"""scikit-learn estimators over the same training loop that the service runs."""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import expit, log_expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from promise.contract.errors import InputError
from promise.contract.jobs import LossKind, TrainingSpec
from promise.contract.validation import validated
from promise.data.memory_source import MemorySource
from promise.data.rows import Array, Matrix, Rows
from promise.training.run import train

# A kind by name, or the object that a job request has in that place.
Choice = str | Mapping[str, Any] | None

_INPUT: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
_PARAMETERS = {
    "intercept": "fit_intercept",
    "epochs": "max_iter",
    "tolerance": "tol",
    "seed": "random_state",
}


@dataclass(repr=False, eq=False)
class _Estimator(BaseEstimator):
    l2: float | None = None
    _: KW_ONLY
    features: Choice = "linear"
    scaling: str | None = None
    fit_intercept: bool = True
    optimizer: Choice = None
    preconditioner: Choice = None
    max_iter: int = 100
    tol: float = 1e-6
    warm_start: bool = False
    random_state: int | np.random.RandomState | None = 0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _spec(self, loss: LossKind) -> TrainingSpec:
        fields = {field: getattr(self, name) for field, name in _PARAMETERS.items()}
        if not isinstance(self.random_state, Integral):
            fields["seed"] = check_random_state(self.random_state).randint(2**31 - 1)
        for name in ("features", "optimizer", "preconditioner"):
            choice = getattr(self, name)
            fields[name] = {"kind": choice} if isinstance(choice, str) else choice or {}
        fields |= {"loss": loss, "l2": self.l2, "scaling": self.scaling}
        return validated(TrainingSpec, fields, _PARAMETERS)

    def _train(self, loss: LossKind, rows: Rows) -> tuple[Array, float]:
        """Fit the model; return its coefficients, in the input's units if it is linear."""
        spec = self._spec(loss)
        last = getattr(self, "_outcome", None) if self.warm_start else None
        if last and not isinstance(self.random_state, Integral):
            # A fresh seed would draw other features than the last solution belongs to.
            spec = spec.model_copy(update={"seed": last.resolved.seed})
        outcome = train(spec, MemorySource(rows, seed=spec.seed), warm_start=last and last.model)
        self._outcome = outcome
        self.n_iter_ = round(outcome.result.epoch)
        if outcome.warnings and outcome.stop_reason != "converged":
            limits = f"(max_iter={self.max_iter}, tol={self.tol})"
            warnings.warn(" ".join([*outcome.warnings, limits]), ConvergenceWarning, stacklevel=3)
        if spec.features.kind == "linear":
            return outcome.model.in_input_units()
        return outcome.model.coef, outcome.model.intercept

    def _margins(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        x = validate_data(self, X, reset=False, **_INPUT)
        return self._outcome.model.margins(_matrix(x))


@dataclass(repr=False, eq=False, kw_only=True)
class PromiseClassifier(ClassifierMixin, _Estimator):
    """Two-class logistic regression on the columns, or on random features of them.

    Minimises sum(w_i loss_i) / sum(w_i) + l2/2 |coef|^2 on the scaled columns.

    Parameters
    ----------
    l2 : the penalty; None means 1 / sum(w_i), like LogisticRegression's C=1.
    features, optimizer, preconditioner : a kind, or a dict as in a job request, such as
        `{"kind": "fourier", "count": 2000}`. None leaves the choice to us.
    scaling : "standard", "unit_rows" or "none"; None means standard if dense, none if sparse.
    fit_intercept : whether to fit an intercept, which is never penalised.
    max_iter : the most epochs to run.
    tol : stop once the scaled gradient norm is this small; 0 runs all the epochs.
    class_weight : "balanced", or a dict from label to a factor on its rows' weights.
    warm_start : start from the last fit's solution.
    random_state : seeds the random features and the order of the rows.

    Attributes
    ----------
    coef_, intercept_ : shapes (1, p) and (1,), in the input's units for a linear model.
    classes_ : the two labels, the positive one last.
    n_iter_ : the epochs run.
    """

    class_weight: str | Mapping[Any, float] | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        x, labels = validate_data(self, X, y, **_INPUT)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) > 2:
            raise InputError(
                f"Only binary classification is supported. y has {len(classes)} classes; "
                "wrap the estimator in OneVsRestClassifier.",
                field="y",
            )
        weight = _weights(sample_weight, len(labels))
        if self.class_weight is not None:
            factors = compute_class_weight(
                self.class_weight, classes=classes, y=labels, sample_weight=weight
            )
            weight = _weights(factors[codes] * (1 if weight is None else weight), len(labels))
        if np.count_nonzero(np.bincount(codes, weight)) < 2:
            raise InputError("y has only one class with any weight; two are needed.", field="y")
        coef, intercept = self._train("logistic", Rows(_matrix(x), codes.astype(float), weight))
        self.classes_, self.coef_, self.intercept_ = classes, coef[None, :], np.array([intercept])
        return self

    def decision_function(self, X: ArrayLike) -> Array:
        """The log-odds of `classes_[1]`."""
        return self._margins(X)

    def predict(self, X: ArrayLike) -> Array:
        positive = self._margins(X) > 0
        return self.classes_[positive.astype(int)]

    def predict_proba(self, X: ArrayLike) -> Array:
        return expit(np.outer(self._margins(X), [-1, 1]))

    def predict_log_proba(self, X: ArrayLike) -> Array:
        return log_expit(np.outer(self._margins(X), [-1, 1]))


class PromiseRegressor(RegressorMixin, _Estimator):
    """Ridge regression with one target, on the columns or on random features of them.

    Minimises sum(w_i (y_i - f_i)^2 / 2) / sum(w_i) + l2/2 |coef|^2 on the scaled columns, so
    Ridge's alpha is l2 * sum(w_i). The parameters are PromiseClassifier's, less `class_weight`.
    `coef_` has shape (p,) and `intercept_` is a number.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        x, target = validate_data(self, X, y, y_numeric=True, **_INPUT)
        rows = Rows(_matrix(x), target.astype(float), _weights(sample_weight, len(target)))
        self.coef_, self.intercept_ = self._train("squared", rows)
        return self

    def predict(self, X: ArrayLike) -> Array:
        return self._margins(X)


def _matrix(x: Any) -> Matrix:
    if not sparse.issparse(x):
        return x
    # The column statistics count each stored entry once, so repeated ones must be merged.
    matrix = sparse.csr_array(x, copy=not x.has_canonical_format)
    matrix.sum_duplicates()
    return matrix


def _weights(given: Any, rows: int) -> Array | None:
    if given is None:
        return None
    weight = check_array(
        np.full(rows, given) if isinstance(given, Real) else given,
        ensure_2d=False,
        dtype=np.float64,
        input_name="sample_weight",
    )
    if weight.shape != (rows,):
        problem = f"has shape {weight.shape}, but there are {rows} rows"
    elif weight.min() < 0:
        problem = "must not be negative"
    elif not weight.any():
        problem = "is zero for every row"
    else:
        return weight
    raise InputError(f"sample_weight {problem}.", field="sample_weight")
