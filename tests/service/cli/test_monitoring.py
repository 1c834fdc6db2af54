"""`promise drift` and `promise compare`, and the warnings of `predict` and `evaluate`."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import promise

FORMATS = Path(__file__).parents[2] / "formats"


@pytest.fixture
def job(run):
    """Trains model.npz, and writes spoiled.csv."""
    rows = pd.read_csv("events.csv")
    rows["colour"] = np.random.default_rng(0).choice(["red", "green"], len(rows))
    rows[:2000].to_csv("early.csv", index=False)
    rows = rows[2000:]
    rows.to_csv("later.csv", index=False)
    spoiled = rows.assign(x1=rows.x1 * 1000, x3=None, colour=rows.colour.replace("red", "rot"))
    spoiled.to_csv("spoiled.csv", index=False)
    return json.loads(run("train early.csv --json").out)


def test_a_model_knows_its_job_and_its_test_scores(job):
    model = promise.load_model("model.npz")
    record = model.training
    assert (record.job, record.dataset, record.test_rows) == (
        job["id"],
        job["spec"]["dataset"],
        200,
    )
    assert record.created_at == datetime.fromisoformat(job["created_at"]).astimezone(UTC)
    assert record.test_scores == {
        n: job["result"][f"test_{n}"] for n in ("loss", "auc", "accuracy")
    }
    assert model.profile.rows == 1800


def test_every_command_names_the_spoiled_columns_and_no_others(run, job):
    found = json.loads(run("drift model.npz spoiled.csv --json").out)
    assert {c["name"] for c in found["columns"] if c["drifted"]} == {"x1", "x3", "colour"}
    text = run("drift model.npz spoiled.csv").out
    assert "3 of 5 columns have drifted" in text
    assert f"(missing)  0.0% {'':20}  100.0% {'#' * 20}".split() in map(str.split, text.split("\n"))
    assert "none of 5 columns" in run("drift model.npz later.csv").out
    for command in ("predict", "evaluate"):
        lines = run(f"{command} model.npz spoiled.csv").err.splitlines()
        assert {line.split("'")[1] for line in lines if "drifted" in line} == {"x1", "x3", "colour"}
        assert run(f"{command} model.npz later.csv").err == ""


def test_a_file_with_no_rows_has_no_drift(run, job):
    Path("empty.csv").write_text("x1,x2,x3,x4,colour\n")
    found = json.loads(run("drift model.npz empty.csv --json").out)
    assert (found["rows"], {column["drifted"] for column in found["columns"]}) == (0, {False})


def test_released_models_say_that_they_have_no_profile(run):
    files = [path for path in FORMATS.rglob("*.npz") if "model" in path.name]
    assert files
    for path in files:
        assert "has no profile" in run("drift", path, "events.csv", expect=2).err


def test_compare_pairs_models_that_take_different_columns(run, job):
    run("train early.csv --drop x2 -o worse.npz --json")
    found = json.loads(run("compare worse.npz model.npz later.csv --json").out)
    old, new = (
        json.loads(run(f"evaluate {name} later.csv --json").out)["metrics"]
        for name in ("worse.npz", "model.npz")
    )
    for name in ("loss", "auc", "accuracy"):
        assert found["differences"][name]["value"] == pytest.approx(new[name] - old[name])
    assert (found["better"], found["rows"]) == ("b", 1000)
    assert "A is better" in run("compare model.npz worse.npz later.csv").out
    run("train houses.csv --label price -o houses.npz --json")
    assert "cannot be compared" in run("compare model.npz houses.npz later.csv", expect=2).err


def test_compare_counts_the_groups_that_either_model_knows_of(run):
    """Five visits that hardly differ tell no more than one."""
    rows = pd.read_csv("events.csv")[:600].rename_axis("patient").reset_index()
    visits = rows.loc[rows.index.repeat(5)]
    visits["x4"] += np.arange(len(visits)) % 5 / 100
    visits[:1500].to_csv("early.csv", index=False)
    visits[1500:].to_csv("visits.csv", index=False)
    rows[300:].to_csv("patients.csv", index=False)
    run("train early.csv --drop patient,x2 -o a.npz --json")
    run("train early.csv --group patient -o b.npz --json")
    once, often = (
        json.loads(run(f"compare a.npz b.npz {name}.csv --json").out)
        for name in ("patients", "visits")
    )
    assert (often["rows"], often["groups"]) == (1500, 300)
    expected = once["differences"]["loss"]["interval"]
    assert often["differences"]["loss"]["interval"] == pytest.approx(expected, rel=0.01)
