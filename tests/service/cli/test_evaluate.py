"""`promise evaluate`, `promise report` and `promise export`."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score, roc_auc_score

from promise import load_model
from tests.policies import policies, run_onnx

INPUTS = ["age", "colour", "start"]


@pytest.fixture
def later(run):
    """Rows that the model in model.npz has not seen."""
    policies()[[*INPUTS, "weight", "lapsed"]].to_csv("policies.csv", index=False)
    run("train policies.csv --label lapsed --weight weight")
    return policies(400, seed=1)


def test_any_labelled_file_is_judged(run, later, monkeypatch):
    later.loc[:2, "lapsed"] = None
    later[later.columns[::-1]].to_csv("later.csv", index=False)
    model, labelled = load_model("model.npz"), later[3:]
    scores, truth = model.predict_proba(labelled), labelled.lapsed == "yes"
    done = run("evaluate model.npz later.csv --json")
    report = json.loads(done.out)
    assert (report["rows"], report["weighted"]) == ((labelled.weight > 0).sum(), True)
    assert "no label: 3 rows" in done.err
    auc = roc_auc_score(truth, scores, sample_weight=labelled.weight)
    assert report["metrics"]["auc"] == pytest.approx(auc)

    renamed = labelled[[*INPUTS, "lapsed"]].rename(columns={"lapsed": "outcome"})
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(renamed.to_csv().encode())))
    lines = run("evaluate model.npz - --label outcome").out.splitlines()
    accuracy = f"{accuracy_score(truth, scores > 0.5):.2%}"
    assert ["accuracy", accuracy] in [line.split()[:2] for line in lines]


@pytest.mark.parametrize(
    ("change", "flags", "complaint"),
    [
        (lambda rows: rows[INPUTS], "", "label"),
        (lambda rows: rows.drop(columns="age"), "", "'age'"),
        (lambda rows: rows.assign(lapsed="maybe"), "", "'maybe' is none of the model's classes"),
        (lambda rows: rows[:0], "", "row"),
        (lambda rows: rows, "--html later.csv", "--html: later.csv would overwrite"),
    ],
)
def test_a_file_that_cannot_be_judged(run, later, change, flags, complaint):
    change(later).to_csv("later.csv", index=False)
    refused = run(f"evaluate model.npz later.csv {flags}", expect=2)
    assert complaint in refused.err
    assert refused.out == ""


def test_export(run, later):
    assert run("export model.npz").out == "ONNX model: model.onnx\n"
    found = run_onnx(Path("model.onnx").read_bytes(), later[INPUTS])["probabilities"][:, 1]
    np.testing.assert_allclose(found, load_model("model.npz").predict_proba(later), atol=1e-9)
    assert "the model itself" in run("export model.npz -o model.npz", expect=2).err
    assert "promise export" in run("train policies.csv -o model.onnx", expect=2).err


def test_a_servers_report_is_that_of_the_same_rows_in_a_file(run, server):
    trained = run("train houses.csv --label price --test-rows 100 --server", server.url)
    assert "Top columns by permutation importance (the increase in RMSE): area" in trained.out
    assert "These were measured on 100 rows." in trained.out
    pd.read_csv("houses.csv")[-100:].to_csv("last.csv", index=False)
    job = server.get("/v1/jobs")["jobs"][0]["id"]
    served = json.loads(run(f"report {job} --json --html report.html").out)
    local = json.loads(run("evaluate model.npz last.csv --json").out)
    assert served["metrics"] == pytest.approx(local["metrics"])
    assert f"<title>Job {job}</title>" in Path("report.html").read_text()


@pytest.mark.parametrize("name", ["later.csv", "later.parquet"])
def test_any_column_of_the_file_gives_segments(run, later, name):
    later = later.drop(columns="weight").assign(branch=np.resize(["b", "a", "a", None], 400))
    later.to_csv(name, index=False) if name.endswith("csv") else later.to_parquet(name)
    segments = json.loads(run(f"evaluate model.npz {name} --by branch,age --json").out)["segments"]
    found = [(s["column"], s["value"], s["rows"]) for s in segments]
    assert found[:3] == [("branch", "a", 200), ("branch", "b", 100), ("branch", None, 100)]
    assert sum(rows for _, _, rows in found[3:]) == 400
    own = later[later.branch == "b"]
    auc = roc_auc_score(own.lapsed == "yes", load_model("model.npz").predict_proba(own))
    assert segments[1]["metrics"]["auc"] == pytest.approx(auc)
    lines = run(f"evaluate model.npz {name} --by branch").out.splitlines()
    assert lines[lines.index("Scores by branch:") + 3].split()[3] == f"{auc:.4f}"


def test_an_l1_models_table_has_its_factors_and_counts_its_zeros(run):
    policies()[["age", "noise", "lapsed"]].dropna().to_csv("policies.csv", index=False)
    run("train policies.csv --label lapsed --l1 0.05,10")
    age, noise = load_model("model.npz").in_input_units().coef[0]
    *_, last_term, zeros = run("evaluate model.npz policies.csv").out.splitlines()
    assert last_term.split() == ["age", f"{age:.5g}", f"{np.exp(age):.5g}"]
    assert noise == 0 and zeros.startswith("Terms that are exactly zero: 1.")
