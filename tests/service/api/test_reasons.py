"""A threshold, contributions and reasons are the same by every route."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import promise
from service.api.predicting import MAX_INLINE_BYTES
from service.cli import main
from tests.policies import policies
from tests.service.api.support import TOKEN, refusal

TABLE = policies(400)[["age", "colour", "noise", "lapsed"]]
ROWS = TABLE.drop(columns="lapsed")
WANTED = {"threshold": 0.2, "contributions": True, "reasons": 2}


@pytest.fixture(scope="module")
def job(server):
    server.http.put("/v1/datasets/lapses?label=lapsed", content=TABLE.to_csv(index=False))
    return server.finished(server.post("/v1/jobs", dataset="lapses", epochs=3)["id"])["id"]


@pytest.fixture(scope="module")
def expected(client, job):
    model = client.model(job)
    probability = model.predict_proba(ROWS)
    prediction = np.where(probability > 0.2, "yes", "no")
    assert (model.predict(ROWS, threshold=0.2) == prediction).all()
    assert (model.predict(ROWS) != prediction).any()
    columns = {"prediction": prediction, "probability": probability}
    return pd.DataFrame(columns | model.contributions(ROWS) | model.reasons(ROWS, 2))


def check(found, expected):
    assert list(found) == list(expected)
    assert_allclose(found.select_dtypes(float), expected.select_dtypes(float), atol=1e-12)
    for name in ("prediction", "reason_1", "reason_2"):
        assert found[name].tolist() == expected[name].tolist()


@pytest.mark.parametrize("rows", [1, 400, 2000])
def test_the_predict_route(client, job, expected, rows):
    places = np.arange(rows) % len(ROWS)
    cells = ROWS.astype(object).where(ROWS.notna(), None).iloc[places].to_dict("records")
    assert (len(str(cells)) > MAX_INLINE_BYTES) == (rows == 2000)
    reply = client.predict(job, cells, **WANTED)
    found = {"prediction": reply.predictions, "probability": reply.probabilities} | reply.columns
    values = [row[name] for row, name in zip(cells, found["reason_1"], strict=True)]
    assert found["reason_1_value"] == values
    others = [name for name in expected if not name.endswith("value")]
    check(pd.DataFrame(found)[others], expected[others].iloc[places])
    assert client.predict(job, cells[:1]).columns == {}


def test_a_scoring_and_the_command_line(server, client, job, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PROMISE_TOKEN", TOKEN)
    ROWS.to_csv("rows.csv", index=False)
    client.download_model(job, "model.npz")
    flags = "rows.csv --threshold 0.2 --contributions --reasons 2 -o"
    assert main(f"predict model.npz {flags} here.csv".split()) == 0
    assert main(f"score {job} {flags} there.csv --server {server.url}".split()) == 0
    written = (tmp_path / "here.csv").read_text()
    assert written == (tmp_path / "there.csv").read_text()
    check(pd.read_csv(io.StringIO(written)), expected)


def test_what_cannot_be_given_is_refused_before_any_row_is_read(server, client, job):
    for field, value in [("threshold", 1.5), ("reasons", -1), ("reasons", 101)]:
        reply = server.http.post(f"/v1/jobs/{job}/predict", json={"rows": [[]], field: value})
        assert refusal(reply)[::2] == (422, field)
    server.http.put("/v1/datasets/noises?label=noise", content=TABLE.to_csv(index=False))
    amounts = server.finished(server.post("/v1/jobs", dataset="noises", epochs=1)["id"])["id"]
    with pytest.raises(promise.PromiseError, match="two classes, but the model predicts amounts"):
        client.predict(amounts, [[]], threshold=0.5)
    reply = server.http.put(f"/v1/scorings/doomed?job={amounts}&threshold=0", content="x")
    assert refusal(reply)[::2] == (422, "threshold")


def test_a_job_says_which_threshold_its_costs_chose(server, client, job, tmp_path, capsys):
    (tmp_path / "rows.csv").write_text(TABLE.to_csv(index=False))
    command = f"train {tmp_path}/rows.csv --label lapsed --epochs 2 -o {tmp_path}/m.npz --costs"
    assert main([*command.split(), "false_negative=3, false-positive=1"]) == 0
    printed = capsys.readouterr()
    assert "The threshold is the break-even probability, 0.25:" in printed.err
    assert "% at a threshold of 0.5" in printed.out
    assert main([*command.split(), "3"]) != 0

    shrunk = client.wait(client.submit("lapses", costs={"false_positive": 3}, l2=0.5, epochs=1))
    extended = client.wait(client.resume(shrunk, epochs=3))
    (choice,) = [choice for choice in extended.choices if "threshold" in choice]
    threshold = client.model(extended).threshold
    assert choice.startswith(f"The threshold is {threshold}, which costs less on 360 validation")
