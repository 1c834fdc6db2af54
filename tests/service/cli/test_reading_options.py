"""The flags that say which column is which, and how a file is written."""

import json
from pathlib import Path

import pytest

from promise import load_model
from tests.service.api.test_reading_options import DAYS, YEARS


def test_a_name_of_digits_wins_over_a_position(run):
    Path("years.csv").write_text(YEARS)
    run("train years.csv --header --label 0 --drop 2 --epochs 1")
    schema = load_model("model.npz").schema
    assert (schema.label_name, schema.input_names) == ("0", ["5"])


def test_predict_and_evaluate_take_the_options_that_their_errors_name(run):
    Path("days.csv").write_bytes(DAYS.encode())
    run("train days.csv --loss squared")
    (expected,) = load_model("model.npz").predict([["2024-02-01", "Омск"]])
    Path("new.csv").write_bytes("7,01/02/2024,Омск\n".encode("cp1251"))
    flags = "--day-first --encoding cp1251 --no-header"
    assert "drop" in run(f"predict model.npz new.csv --keep 0 {flags}", expect=2).err
    line = run(f"predict model.npz new.csv --keep 0 --drop 0 {flags}").out.split()[1]
    assert list(map(float, line.split(","))) == pytest.approx([7, expected])
    report = json.loads(run(f"evaluate model.npz new.csv --label 0 --json {flags}").out)
    assert report["metrics"]["mae"] == pytest.approx(expected - 7)
    assert "--decimal" in run("predict model.npz new.csv --decimal x", expect=2).err


def test_a_class_that_training_never_saw_is_an_error_with_a_warning(run):
    Path("old.csv").write_text("x,y\n" + "0,a\n1,b\n" * 20)
    Path("new.csv").write_text("x,y\n0,a\n1,b\n1,b\n1,refund\n")
    run("train old.csv")
    done = run("evaluate model.npz new.csv --json")
    assert json.loads(done.out)["metrics"]["accuracy"] == 0.75
    assert "'refund'" in done.err
