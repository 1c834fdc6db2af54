"""Intervals and scores of rows that depend on their group or their time. All are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.signal import lfilter
from sklearn import metrics

from promise.contract.splits import SplitMethod
from promise.model.report import groups as grouping
from promise.model.report.build import build_report
from promise.rows.blocks import Rows, concatenate
from tests.promise.model.test_report import draw, linear


def labelled(loss, x, noise, **split):
    y = 2 * x + 1.5 * noise
    return Rows(x[:, None], 1.0 * (y > 0) if loss == "logistic" else y, **split)


def in_groups(loss, count, rng):
    """Groups of uneven sizes, whose rows share most of their input and of their noise."""
    group = np.repeat(np.arange(count), rng.integers(3, 25, count))
    x, noise = 0.8 * rng.normal(size=(2, count))[:, group] + 0.6 * rng.normal(size=(2, len(group)))
    return labelled(loss, x, noise, group=group * 4096)


def along_time(loss, count, rng, memory=40):
    """Half of the noise lasts for about `memory` rows."""
    keep = np.exp(-1 / memory)
    slow = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(2, count + 500)))[:, 500:]
    x, noise = 0.8 * slow + 0.6 * rng.normal(size=(2, count))
    return labelled(loss, x, noise, time=np.arange(count, dtype=float))


def coverage(loss, make, size, trials=150, keep=lambda rows: rows):
    model, rng = linear([2], loss), np.random.default_rng(0)
    x, other, noise = rng.normal(size=(3, 200_000))
    truth = build_report(model, [labelled(loss, x, noise)], with_effects=False).metrics
    shuffled = replace(labelled(loss, x, noise), x=other[:, None])
    rise = build_report(model, [shuffled], with_effects=False).metrics["loss"] - truth["loss"]
    held = dict.fromkeys([*truth, "importance"], 0)
    for _ in range(trials):
        report = build_report(model, [keep(make(loss, size, rng))], with_effects=False)
        intervals = report.intervals | {"importance": report.importances[0].interval}
        for name, value in (truth | {"importance": rise}).items():
            held[name] += intervals[name][0] <= value <= intervals[name][1]
    return {name: count / trials for name, count in held.items()}


def independent(rows):
    return replace(rows, group=None, time=None)


@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize(("make", "size"), [(in_groups, 40), (along_time, 1000)])
def test_intervals_hold_the_truth_where_those_of_rows_do_not(loss, make, size):
    held = coverage(loss, make, size, trials=100)
    # An importance compares pairs of rows, and its interval is known to fall a little short.
    assert held.pop("importance") >= 0.83
    assert min(held.values()) >= 0.87, held
    assert 0.92 <= np.mean([*held.values()]) <= 0.98, held
    assert np.mean([*coverage(loss, make, size, 30, independent).values()]) < 0.8


@pytest.mark.parametrize("loss", ["logistic", "squared", "multinomial"])
def test_doubling_every_row_leaves_the_intervals_as_they_were(loss):
    rng = np.random.default_rng(0)
    model = linear([[-2], [0], [2]]) if loss == "multinomial" else linear([2], loss)
    rows = draw(loss, 1500, rng, weighted=True)
    if loss == "multinomial":  # The model lacks the fourth class.
        rows = replace(rows, y=1.0 * np.digitize(rows.y, [-1, 1, 4]))
    grouped = replace(rows, group=rng.integers(-(2**62), 2**62, len(rows)))
    doubled = concatenate([grouped, grouped])[rng.permutation(3000)]
    plain, once, twice = (
        build_report(model, blocks, with_effects=False)
        for blocks in ([rows], [grouped], [doubled[:700], doubled[700:]])
    )
    assert (plain.groups, once.groups, twice.groups) == (None, 1500, 1500)
    assert twice.metrics == approx(plain.metrics)
    for name, interval in plain.intervals.items():
        assert twice.intervals[name] == approx(once.intervals[name]), name
        assert np.ptp(twice.intervals[name]) == approx(np.ptp(interval), rel=0.02), name
    widths = [np.ptp(report.importances[0].interval) for report in (once, twice)]
    assert widths[1] == approx(widths[0], rel=0.2)


def test_a_few_equal_groups_get_students_interval_of_their_means():
    rows = replace(draw("squared", 400, np.random.default_rng(0)), group=np.arange(400) % 4)
    report = build_report(linear([2], "squared"), [rows])
    means = np.abs(rows.y - 2 * rows.x[:, 0]).reshape(-1, 4).mean(axis=0)
    half_width = stats.t.ppf(0.975, 3) * stats.sem(means)
    expected = means.mean() * np.exp(np.array([-1, 1]) * half_width / means.mean())
    assert report.intervals["mae"] == approx(expected)


def test_more_groups_than_are_counted_still_stay_whole(monkeypatch):
    monkeypatch.setattr(grouping, "MOST_COUNTED", 3000)
    model, rows = linear([2]), draw("logistic", 10_000, np.random.default_rng(0))
    grouped = replace(rows, group=np.arange(10_000))
    plain, report = build_report(model, [rows]), build_report(model, [grouped] * 3)
    assert report.groups == 3000
    for name, interval in plain.intervals.items():
        assert np.ptp(report.intervals[name]) == approx(np.ptp(interval), rel=0.06), name


@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_one_group_gives_no_interval_and_one_moment_gives_those_of_rows(loss):
    model, rows = linear([2], loss), draw(loss, 100, np.random.default_rng(0))
    report = build_report(model, [replace(rows, group=np.zeros(100, int))])
    assert (report.intervals, report.importances[0].interval) == ({}, None)
    assert report.warnings == ["All the rows are in one group, so there are no intervals."]
    for moment in (5.0, np.nan):
        report = build_report(model, [replace(rows, time=np.full(100, moment))])
        assert report == build_report(model, [rows])


@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_each_stretch_has_the_scores_of_its_own_rows(loss):
    rng = np.random.default_rng(0)
    rows = replace(draw(loss, 2000, rng, weighted=True), time=1.0 * rng.integers(50, size=2000))
    rows.time[:5] = np.nan
    model = linear([2], loss)
    stretches = build_report(model, [rows[:900], rows[900:]]).timeline.stretches
    assert len(stretches) == 20
    assert sum(stretch.rows for stretch in stretches) == approx(rows.weight[5:].sum())
    score = metrics.log_loss if loss == "logistic" else metrics.root_mean_squared_error
    for stretch in stretches:
        part = rows[np.flatnonzero((rows.time >= stretch.start) & (rows.time <= stretch.end))]
        ours = (model.predict_proba if loss == "logistic" else model.predict)(part.x)
        mean = np.full(len(part), np.average(rows.y, weights=rows.weight))
        expected = [score(part.y, p, sample_weight=part.weight) for p in (ours, mean)]
        assert [stretch.model, stretch.baseline] == approx(expected)


def test_with_groups_and_time_the_wider_interval_stands_and_the_report_says_so():
    rng, model = np.random.default_rng(0), linear([2], "squared")
    rows = replace(along_time("squared", 1000, rng), group=rng.integers(50, size=1000))
    method = SplitMethod(chosen="time_and_group", group="{shop}", time="day", set_aside=7)
    both, *each = (
        build_report(model, [replace(rows, **without)], method=method)
        for without in ({}, {"group": None}, {"time": None})
    )
    assert np.ptp(both.intervals["mae"]) == approx(max(np.ptp(r.intervals["mae"]) for r in each))
    assert both.split_description == (
        "Test rows are the latest by 'day', from groups of '{shop}' that do not "
        "train. Set aside to prevent a leak: 7 rows. The intervals rest on 50 groups and 20 "
        "stretches of time."
    )
