"""Where `promise predict` reads and writes, and `promise score` beside it."""

import csv
import gzip
import io
import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from promise import load_model
from tests.live_server import wait_for
from tests.sample_files import write_csv
from tests.service.cli.processes import started

CUSTOMERS = 'id,x1,x2,x3,x4,note\n007,1,2,3,4,=1+1\n1e3,-1,0,0.50,4,"a, b"\n'
ROWS = [[1, 2, 3, 4], [-1, 0, 0.5, 4]]


@pytest.fixture
def model(run):
    run("train events.csv --epochs 1")
    Path("customers.csv").write_text(CUSTOMERS)
    return load_model("model.npz")


def test_kept_columns_come_first_as_written(run, model):
    printed = run("predict model.npz customers.csv --keep note,id --keep x3").out
    header, *rows = csv.reader(io.StringIO(printed))
    assert header == ["note", "id", "x3", "prediction", "probability"]
    assert [row[:3] for row in rows] == [["'=1+1", "007", "3"], ["a, b", "1e3", "0.50"]]
    assert_allclose([float(row[4]) for row in rows], model.predict_proba(ROWS))

    assert run("predict model.npz customers.csv --keep note,id,x3 -o out.csv").out == ""
    assert Path("out.csv").read_text() == printed
    run("predict model.npz customers.csv --keep id,note --output out.parquet")
    found = pq.read_table("out.parquet").to_pydict()
    assert (found["id"], found["note"]) == (["007", "1e3"], ["=1+1", "a, b"])
    assert found["prediction"] == model.predict(ROWS).tolist()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_dash_reads_standard_input(run, model, monkeypatch, pack):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(pack(CUSTOMERS.encode()))))
    piped = run("predict model.npz - --keep id").out
    assert piped == run("predict model.npz customers.csv --keep id").out
    assert list(Path("temporary").iterdir()) == []


def test_a_failure_far_into_the_file_leaves_the_old_output(run, model):
    Path("late.csv").write_text("x1,x2,x3,x4\n" + "1,2,3,4\n" * 400_000 + "1,two,3,4\n")
    Path("out.csv").write_text("earlier")
    before = set(Path().iterdir())
    assert "line 400002" in run("predict model.npz late.csv -o out.csv", expect=2).err.replace(
        ",", ""
    )
    assert (Path("out.csv").read_text(), set(Path().iterdir())) == ("earlier", before)


@pytest.mark.parametrize("output", ["customers.csv", "model.npz"])
def test_the_output_never_replaces_an_input(run, model, output):
    before = Path(output).read_bytes()
    assert "overwrite" in run("predict model.npz customers.csv -o", output, expect=2).err
    assert Path(output).read_bytes() == before


def test_stopping_leaves_no_file(run):
    run("train events.csv --epochs 1 --features 20000 --test-rows 2900")
    write_csv("many.csv", "x1,x2,x3,x4", np.ones((100, 4)))
    with Path("many.csv").open("a") as file:
        file.write("1,2,3,4\n" * 2_000_000)
    before = set(Path().iterdir())
    with started("predict model.npz many.csv -o out.csv") as process:
        wait_for(lambda: set(Path().iterdir()) - before, interval=0.01)
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.stderr.read()
        assert process.wait() == 130
    assert set(Path().iterdir()) == before


def test_a_named_pipe_is_written_to_and_not_replaced(run, model):
    os.mkfifo("pipe")
    with subprocess.Popen(["cat", "pipe"], stdout=subprocess.PIPE, text=True) as reader:
        run("predict model.npz customers.csv -o pipe")
        assert reader.stdout.read() == run("predict model.npz customers.csv").out
    assert Path("pipe").is_fifo()


def test_a_server_scores_to_the_same_file_and_deletes_what_it_holds(run, server):
    job = json.loads(run("train events.csv --dataset scored --drop x2,x4 --epochs 1 --json").out)
    assert server.get("/v1/datasets/scored")["columns"] == 2
    Path("customers.csv").write_text(CUSTOMERS)
    expected = run("predict model.npz customers.csv --keep id").out
    for source in ("customers.csv", "custom*.csv"):
        scoring = json.loads(run(f"score {job['id']} {source} --keep id --json").out)
        assert (Path("predictions.csv").read_text(), scoring["rows"]) == (expected, 2)
        Path("predictions.csv").unlink()
    assert scoring["id"] in run("scorings").out

    for kind, name in {"scoring": scoring["id"], "dataset": "scored", "job": job["id"]}.items():
        assert run("delete", kind, name).out == f"Deleted {kind} {name}.\n"
        assert server.http.get(f"/v1/{kind}s/{name}").status_code == 404
        assert name in run("delete", kind, name, expect=1).err
