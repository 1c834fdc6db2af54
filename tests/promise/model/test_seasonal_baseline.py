"""The forecaster's baseline, on simulated hourly rows of four shops."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit, softmax
from sklearn import metrics

from promise.encoding.schema import Schema
from promise.model.report.build import build_report
from promise.model.report.labelled import ReportRows
from promise.model.report.seasonal import SeasonalBaseline
from promise.rows.blocks import Rows
from promise.rows.splits import SplitPolicy
from promise.rows.summary import Summary
from tests.promise.model.test_report import linear

HOUR, DAY = 3600, 86_400


def shops(days, rng, step=HOUR):
    time = rng.permutation(np.repeat(np.arange(0.0, days * DAY, step), 4))
    return time, rng.integers(4, size=len(time))


def fitted(loss, time, shop, y, weight=None, offset=None, outputs=1):
    """The model, the baseline of the first four fifths, the other rows and their places."""
    noise = np.random.default_rng(1).integers(3, size=len(y))
    rows = Rows(np.c_[time, noise, shop], 1.0 * y, weight, offset, time=time)
    model = linear(np.zeros((outputs, 3)), loss)
    names = ["when", "noise", "shop"]
    classes = model.classes if model.loss_function.classifies else None
    model = replace(model, schema=Schema(3, names, times=(0,), time=0, classes=classes))
    late = time > 0.8 * time.max()
    train = rows[np.flatnonzero(~late)]
    summary = replace(Summary.of(train), policy=SplitPolicy(period_starts=(0.65 * time.max(),)))
    source = SimpleNamespace(
        summary=summary, chunk_sizes=lambda split: [len(train)], read=lambda split, chunk: train
    )
    return model, SeasonalBaseline.fit(model, source), rows[np.flatnonzero(late)], late


@pytest.mark.parametrize(
    ("period", "days", "step", "words"),
    [
        (1, 30, HOUR, "hour of the day"),
        (7, 140, DAY / 4, "time of the week"),
        (365.2425, 1500, DAY, "week of the year"),
    ],
)
def test_it_finds_the_season_and_the_key(period, days, step, words):
    rng = np.random.default_rng(0)
    time, shop = shops(days, rng, step)
    truth = 3 * shop + (1 + shop) * np.sin(2 * np.pi * time / DAY / period)
    _, baseline, test, late = fitted("squared", time, shop, rng.normal(truth, 0.5))
    assert f"that have the same 'shop' and the same {words}." in baseline.describe()
    assert metrics.root_mean_squared_error(truth[late], baseline.margins(test)) < 0.3


def test_after_a_shift_it_takes_the_recent_weighted_mean_and_a_new_key_gets_that_of_all():
    rng = np.random.default_rng(0)
    time, shop = shops(50, rng)
    wrong = rng.random(len(time)) < 0.3
    y = rng.normal(shop + 10 * (time > 20 * DAY) + 50 * wrong, 0.3)
    _, baseline, test, late = fitted("squared", time, shop, y, np.where(wrong, 1e-9, 2))
    assert "of the last" in baseline.describe()
    assert baseline.margins(test) == approx(10 + shop[late], abs=0.2)
    test.x[:2, 2] = 9, np.nan
    assert baseline.margins(test)[:2] == approx(11.5, abs=0.3)


@pytest.mark.parametrize("loss", ["poisson", "squared"])
def test_offsets_are_taken_out_and_put_back(loss):
    rng = np.random.default_rng(0)
    time, shop = shops(50, rng)
    truth = shop + (offset := rng.normal(size=len(time)))
    y = rng.poisson(np.exp(truth)) if loss == "poisson" else rng.normal(truth)
    _, baseline, test, late = fitted(loss, time, shop, y, offset=offset)
    assert baseline.margins(test) == approx(truth[late], abs=0.1)


@pytest.mark.parametrize("classes", [2, 4])
def test_classes_get_their_shares_and_the_report_scores_them(classes):
    rng = np.random.default_rng(0)
    time, shop = shops(50, rng)
    truth = softmax(2 * np.eye(4)[shop, :classes], axis=1)
    y = (np.log(truth) + rng.gumbel(size=truth.shape)).argmax(axis=1)
    model, baseline, test, late = fitted(
        "logistic", time, shop, y, outputs=1 if classes == 2 else 4
    )
    margins = baseline.margins(test)
    shares = expit(np.c_[-margins, margins]) if classes == 2 else softmax(margins, axis=1)
    assert shares == approx(truth[late], abs=0.05)
    rows = ReportRows(**vars(test), seasonal=margins)
    report = build_report(model, [rows], seasonal=baseline.describe(), with_effects=False)
    expected = metrics.log_loss(test.y, shares)
    assert report.seasonal.metrics["loss"] == approx(expected)
    assert np.mean(report.seasonal.gain_interval) == approx(expected - np.log(classes))
    assert report.seasonal.gain_interval[1] < 0
    scores, sizes = zip(*((s.seasonal, s.rows) for s in report.timeline.stretches), strict=True)
    assert np.average(scores, weights=sizes) == approx(expected)


def test_noise_gets_the_plain_mean():
    rng = np.random.default_rng(0)
    time, shop = shops(50, rng)
    baseline = fitted("squared", time, shop, rng.normal(size=len(time)))[1]
    assert baseline.describe().endswith("predicts the mean label of all training rows.")


def test_a_measurement_is_no_key_but_an_id_is():
    rng = np.random.default_rng(0)
    time = shops(50, rng)[0]
    reading, store = rng.normal(0, 8, len(time)).round(), rng.integers(40, size=len(time))
    assert "'shop'" not in fitted("squared", time, reading, reading)[1].describe()
    assert "'shop'" in fitted("squared", time, store, store)[1].describe()
