"""What `promise train` and `promise evaluate` say of simulated rows with groups, time or copies."""

import json
import re

import numpy as np
import pandas as pd
import pytest


def evaluated(run, table):
    table.to_csv("new.csv", index=False)
    return json.loads(run("evaluate model.npz new.csv --json").out)


def width(report):
    return np.ptp(report["intervals"]["mae"])


def visits(seed):
    rng, patient = np.random.default_rng(seed), np.repeat(np.arange(100), 10)
    x = rng.normal(size=1000)
    y = x + rng.normal(size=100)[patient] + rng.normal(0, 0.1, 1000)
    return pd.DataFrame({"patient": 10**17 + patient, "x": x, "z": x[::-1], "label": y})


def test_intervals_count_the_models_groups(run):
    visits(0).to_csv("visits.csv", index=False)
    out = run("train visits.csv --group patient").out
    rows = int(re.search(r"On (\d+) test rows", out)[1])
    assert f"whole groups of 'patient'. The intervals rest on {rows // 10} groups." in out
    new = visits(1)
    grouped, plain = evaluated(run, new), evaluated(run, new.drop(columns="patient"))
    assert (grouped["groups"], plain["groups"]) == (100, None)
    assert width(grouped) / width(plain) == pytest.approx(10**0.5, rel=0.1)
    assert "There is no column 'patient'" in plain["warnings"][0]
    new["patient"] = new.patient.astype(str).mask(new.index < 20)
    assert evaluated(run, new)["groups"] == 98 + 20


def test_copies_do_not_narrow_an_interval(run):
    table = visits(0).drop(columns="patient")
    pd.concat([table] * 3).to_csv("tripled.csv", index=False)
    out = run("train tripled.csv").out
    rows = int(re.search(r"On (\d+) test rows", out)[1])
    assert f"The intervals rest on {rows // 3} distinct rows." in out
    once, twice = evaluated(run, table), evaluated(run, pd.concat([table] * 2))
    assert (once["groups"], twice["groups"]) == (None, 1000)
    assert width(twice) == pytest.approx(width(once), rel=0.01)
    assert evaluated(run, table.assign(x=(10 * table.x).round(), z=0))["groups"] is None


def test_with_time_there_is_a_score_along_it_and_a_seasonal_baseline(run):
    rng, (day, shop) = np.random.default_rng(0), np.indices((300, 5)).reshape(2, -1)
    sales = rng.normal(0, 5, (7, 5))[day % 7, shop] + rng.normal(size=1500)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    table = pd.DataFrame({"day": days, "shop": np.array([*"abcde"])[shop], "label": sales})
    table.to_csv("sales.csv", index=False)
    out = run("train sales.csv --time day").out
    assert "the latest by 'day'. The intervals rest on 20 stretches of time." in out
    assert "the same 'shop' and the same time of the week." in out
    assert "The model is worse than the seasonal baseline." in out
    assert float(re.search(r"  RMSE .* (\S+)\n", out)[1]) == pytest.approx(1, abs=0.15)

    table.loc[day >= 285, "label"] += 100
    report = evaluated(run, table.sample(frac=1, random_state=0))
    assert (report["seasonal"], report["timeline"]["column"]) == (None, "day")
    assert [s["model"] > 50 for s in report["timeline"]["stretches"]] == [False] * 19 + [True]
    assert re.search(r"\n2024-01-01 +2024-01-15 +75 ", run("evaluate model.npz new.csv").out)
