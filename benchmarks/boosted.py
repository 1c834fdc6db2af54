"""The peers: LightGBM with its defaults and with a setting for the table's size, and CatBoost."""

import time
from typing import NamedTuple

import catboost
import lightgbm
import numpy as np
import pandas as pd
from sklearn import metrics
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_predict

from benchmarks.tables import Table


class Scored(NamedTuple):
    """Log loss, RMSE, or half the Poisson deviance."""

    loss: float
    cpu_seconds: float
    accuracy: float | None = None


def score(table: Table, tuned: bool, monotone: dict[str, int] | None = None) -> Scored:
    x, y, exposure = _inputs(table)
    train = len(x) - (table.test_rows or len(x) // 10)
    classes = len(np.unique(y)) if table.loss == "logistic" else 0
    objective = {"squared": "l2", "poisson": "poisson"}.get(table.loss, "binary")
    settings: dict = {"objective": objective, "verbose": -1, "num_threads": 1}
    if monotone:
        settings["monotone_constraints"] = [monotone.get(name, 0) for name in x]
    if classes > 2:
        settings |= {"objective": "multiclass", "num_class": classes}

    def rows(start: int, stop: int) -> lightgbm.Dataset:
        # A rate weighted by its exposure has the deviance of its count.
        return lightgbm.Dataset(
            x[start:stop], (y / exposure)[start:stop], weight=exposure[start:stop]
        )

    began = time.process_time()
    if tuned:
        large, kept = train > 100_000, train - train // 10
        settings |= {"num_leaves": 255 if large else 63 if train > 2000 else 15}
        settings |= {"learning_rate": 0.1 if large else 0.05, "early_stopping_round": 50}
        # Without this, rare classes' leaves take huge steps and the loss blows up.
        settings |= {"lambda_l2": 1.0} if large else {}
        model = lightgbm.train(
            settings, rows(0, kept), 1000 if large else 3000, [rows(kept, train)]
        )
    else:
        model = lightgbm.train(settings, rows(0, train))
    seconds = time.process_time() - began
    return _scored(table, y[train:], model.predict(x[train:]), exposure[train:], classes, seconds)


def quantiles(table: Table, levels: list[float], tuned: bool) -> np.ndarray:
    """The test rows', from a model for each level."""
    x, y, _ = _inputs(table)
    train = len(x) - (table.test_rows or len(x) // 10)
    kept, found = train - train // 8 if tuned else train, []
    for level in levels:
        settings = {"objective": "quantile", "alpha": level, "verbose": -1, "num_threads": 1}
        held = [lightgbm.Dataset(x[kept:train], y[kept:train])] if tuned else None
        if tuned:
            settings |= {"num_leaves": 100, "learning_rate": 0.05, "early_stopping_round": 30}
        rows = lightgbm.Dataset(x[:kept], y[:kept])
        found.append(
            lightgbm.train(settings, rows, 2000 if tuned else 100, held).predict(x[train:])
        )
    return np.column_stack(found)


def score_catboost(table: Table) -> Scored:
    """With its defaults, stopped early by the last eighth of the training rows."""
    x, y, exposure = _inputs(table)
    words = list(x.select_dtypes("category"))
    x[words] = x[words].apply(lambda column: column.cat.codes)
    train = len(x) - (table.test_rows or len(x) // 10)
    kept, classes = train - train // 8, len(np.unique(y)) if table.loss == "logistic" else 0
    kind = catboost.CatBoostClassifier if classes else catboost.CatBoostRegressor
    model = kind(cat_features=words, thread_count=1, verbose=False, allow_writing_files=False)
    if len(x) > 100_000:  # Its defaults would take hours.
        model.set_params(iterations=400, **({"max_ctr_complexity": 1} if classes > 2 else {}))
    if table.loss == "poisson":
        model.set_params(loss_function="Poisson")
    rates = y / exposure if table.exposure else y
    own, held = (
        catboost.Pool(
            x[rows], rates[rows], words, weight=exposure[rows] if table.exposure else None
        )
        for rows in (slice(kept), slice(kept, train))
    )
    began = time.process_time()
    model.fit(own, eval_set=held, early_stopping_rounds=100)
    seconds = time.process_time() - began
    fitted = model.predict_proba(x[train:]) if classes else model.predict(x[train:])
    fitted = fitted[:, 1] if classes == 2 else fitted
    return _scored(table, y[train:], fitted, exposure[train:], classes, seconds)


def _scored(
    table: Table,
    truth: np.ndarray,
    fitted: np.ndarray,
    exposure: np.ndarray,
    classes: int,
    seconds: float,
) -> Scored:
    if table.loss == "squared":
        return Scored(metrics.root_mean_squared_error(truth, fitted), seconds)
    if table.loss == "poisson":
        return Scored(metrics.mean_poisson_deviance(truth, fitted * exposure) / 2, seconds)
    guesses = fitted.argmax(axis=1) if classes > 2 else fitted > 0.5
    loss = metrics.log_loss(truth, fitted, labels=range(classes))
    return Scored(loss, seconds, float(np.mean(guesses == truth)))


def _inputs(table: Table) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Words as categories, text as a margin, and a time as seconds, hour, weekday and maybe day."""
    x = table.frame.reset_index(drop=True)
    label, options = x.pop("label"), table.options or {}
    x = x.drop(columns=options.get("group", []))
    x = x.astype(dict.fromkeys(options.get("categorical", []), "category"))
    y = pd.factorize(label, sort=True)[0] if table.loss == "logistic" else label.to_numpy(float)
    exposure = x.pop(table.exposure).to_numpy(float) if table.exposure else np.ones(len(x))
    for name in options.get("text", []):
        x[name] = _text_margins(x[name].fillna(""), y[: -(table.test_rows or len(x) // 10)])
    for name, column in list(x.items()):
        if pd.api.types.is_datetime64_any_dtype(column):
            x[name] = (column - column.min()).dt.total_seconds()
            x[f"{name}_hour"] = column.dt.hour + column.dt.minute / 60
            x[f"{name}_weekday"] = column.dt.day_of_week
            if table.options:
                x[f"{name}_day"] = column.dt.day_of_year
        elif not pd.api.types.is_numeric_dtype(column):
            x[name] = column.astype("category")
    return x, y, exposure


def _text_margins(cells: pd.Series, y: np.ndarray) -> np.ndarray:
    """A ridge model of words and their pairs, out of fold for the rows with the labels `y`."""
    words = TfidfVectorizer(ngram_range=(1, 2), min_df=2, sublinear_tf=True).fit(cells[: len(y)])
    x, ridge = words.transform(cells), Ridge(alpha=1.0)
    seen = cross_val_predict(ridge, x[: len(y)], y, cv=KFold(5))
    return np.r_[seen, ridge.fit(x[: len(y)], y).predict(x[len(y) :])]
