import csv
import io
import json
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss

from promise import load_model
from promise.contract.records import Job
from service.cli import local_job
from tests.sample_files import events, houses, write_csv
from tests.service.cli.processes import read_until, started


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_train_then_predict_agrees_with_scikit_learn(run):
    x, y = events()
    exact = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(x[:2500], y[:2500])
    trained = run("train events.csv --test-rows 500 --scaling none --tolerance 1e-7")
    lines = trained.out.splitlines()
    assert lines[0].startswith("Converged after")
    assert lines[1].startswith("On 500 test rows: test loss ")
    reported = float(lines[1].split()[6].rstrip(","))
    assert reported == pytest.approx(log_loss(y[2500:], exact.predict_proba(x[2500:])), abs=1e-5)
    assert lines[2] == "Model: model.npz"
    assert lines[4].startswith("Label: label. Loss: logistic. ") and lines[4].endswith(" is 1.")
    assert lines[6].split()[:2] == ["loss", f"{reported:.5g}"]
    assert lines[-2].startswith("Top columns by permutation importance: x1 (")
    assert lines[-1] == "These were measured on 500 rows."
    assert "x4" not in lines[-1]
    assert list(Path("temporary").iterdir()) == []

    rows = table(run("predict model.npz new-events.csv").out)
    assert [row["prediction"] for row in rows] == list(map(str, exact.predict(x[:20])))
    probabilities = [float(row["probability"]) for row in rows]
    assert_allclose(probabilities, exact.predict_proba(x[:20])[:, 1], atol=1e-5)


def test_regression_with_columns_by_index(run):
    x, y = houses()
    flags = "--label 0 --drop 2 --loss squared --test-fraction 0 --scaling none --tolerance 1e-8"
    assert "No test rows: train loss" in run(f"train houses.csv {flags} -o houses.npz").out
    predicted = [
        float(row["prediction"]) for row in table(run("predict houses.npz houses.csv").out)
    ]
    assert_allclose(predicted, Ridge().fit(x[:, ::2], y).predict(x[:, ::2]), rtol=1e-4)


def test_json_is_the_finished_job_and_flags_reach_it(run):
    flags = "--features 32 --no-intercept --optimizer svrg --preconditioner nyssn --rank 5"
    result = run(f"train events.csv --json --epochs 2 {flags}")
    job = Job.model_validate_json(result.out)
    assert (job.status, job.stop_reason, job.result.epoch) == ("succeeded", "epochs", 2)
    assert job.spec["features"] == {"kind": "fourier", "count": 32}
    assert job.resolved["intercept"] is False
    assert job.resolved["optimizer"]["kind"] == "svrg"
    assert job.resolved["preconditioner"]["rank"] == 5
    assert job.transformed_bytes == 2700 * 32 * 8
    assert "Training: 100%" in result.err
    assert "\x1b" not in result.err


def test_a_large_job_runs_on_workers_with_the_same_result(run, monkeypatch):
    command = "train events.csv --json --features 32 --epochs 2 --test-rows 500"
    alone = json.loads(run(command).out)
    monkeypatch.setattr(local_job, "MIN_CLUSTER_WORK", 0)
    monkeypatch.setattr(local_job, "MIN_REMOTE_WORK", 0)
    result = run(f"{command} --workers 2")
    assert "Starting 2 workers" in result.err
    shared = json.loads(result.out)
    assert shared["result"]["test_loss"] == pytest.approx(alone["result"]["test_loss"], abs=1e-3)


@pytest.mark.parametrize(
    "labels", [("=1+1", "@SUM(A1)"), ("a,b", 'say "\x1b[2J" twice'), ("-1", "1")]
)
def test_labels_come_back_as_harmless_text(run, labels):
    with Path("words.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("label", "x"), *[(labels[i % 2], i % 2) for i in range(40)]])
    run("train words.csv --test-fraction 0")
    shown = [row["prediction"] for row in table(run("predict model.npz words.csv").out)[:2]]
    expected = {
        "=1+1": "'=1+1",
        "@SUM(A1)": "'@SUM(A1)",
        'say "\x1b[2J" twice': r'say "\x1b[2J" twice',
    }
    assert shown == [expected.get(label, label) for label in labels]


def test_predict_warns_of_gaps_and_prints_nothing_for_a_bad_file(run):
    run("train events.csv --epochs 1")
    Path("gaps.csv").write_text("x4,x3,x2,x1\n1,2,,4\n")
    result = run("predict model.npz gaps.csv")
    assert len(table(result.out)) == 1
    assert result.err == "warning: 1 missing cell took the training mean.\n"
    assert run("predict model.npz houses.csv", expect=2).out == ""


def test_predict_is_quiet_when_its_reader_leaves(run):
    run("train events.csv --epochs 1")
    write_csv("many.csv", "x1,x2,x3,x4", np.ones((20_000, 4)))
    with started("predict model.npz many.csv") as process:
        assert process.stdout.readline() == "prediction,probability\n"
        process.stdout.close()
        assert process.stderr.read() == ""


def test_stopping_leaves_no_temporary_files_and_keeps_the_old_model(run):
    run("train events.csv --epochs 1")
    before = load_model("model.npz").coef
    with started("train events.csv --epochs 1000000 --workers 1") as process:
        read_until(process.stderr, "Training")
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.stderr.read()
        assert process.wait() == 130
    assert list(Path("temporary").iterdir()) == []
    assert_allclose(load_model("model.npz").coef, before, rtol=0)
