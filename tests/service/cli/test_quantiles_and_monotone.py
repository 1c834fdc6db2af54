"""`--quantiles` and `--monotone`, from training to the predictions."""

import json

import pytest

from promise import load_model


def test_a_range_is_trained_reported_and_predicted(run):
    trained = run("train houses.csv --label price --quantiles 0.1,0.9").out
    assert "range coverage" in trained and "pinball loss" in trained
    report = run("evaluate model.npz houses.csv").out
    assert "labels at or below" in report and "The range from 0.1 to 0.9" in report
    header, first = run("predict model.npz houses.csv").out.splitlines()[:2]
    mean, low, high = map(float, first.split(","))
    assert header == "prediction,quantile_0.1,quantile_0.9" and low < mean < high


def test_a_bad_level_names_the_flag(run):
    assert "--quantiles" in run("train houses.csv --quantiles 10,90", expect=2).err


@pytest.fixture
def claims(tmp_path):
    lines = [f"{n % 7},{n % 5},{1 + n % 2},{7 - n % 7 + n % 5}" for n in range(200)]
    (tmp_path / "claims.csv").write_text("\n".join(['"a, b=c",Bonus,years,claims', *lines]))
    return "train claims.csv --label claims --exposure years --json --monotone"


def test_signs_are_read_and_kept(run, claims):
    job = json.loads(run(claims, "a, b=c=+,bonus=1", "--monotone", "years=+").out)
    assert job["resolved"]["monotone"] == {"a, b=c": 1, "bonus": 1, "years": 1}
    against, along = load_model("model.npz").coef
    assert against == 0 < along


@pytest.mark.parametrize(
    ("signs", "cause"),
    [
        ("Bonus", "write COLUMN=+"),
        ("Bonus=+,Bonus=-", "twice"),
        ("Bonus=+,bonus=-", "twice"),
        ("claims=+", "no input is called 'claims'"),
        ("years=-", "exposure"),
    ],
)
def test_bad_signs_are_refused(run, claims, signs, cause):
    assert cause in run(claims, signs, expect=2).err
