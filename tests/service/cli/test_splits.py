"""`--group` and `--time`, from the command line to the report."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss

import promise


def visits(patients, each, seed):
    """Simulated. A patient's label is drawn once, with the chance that is returned too."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(patients, 4)).round(3)
    chance = expit(x[:, 0] - x[:, 1])
    table = pd.DataFrame(x).add_prefix("x").assign(label=(rng.random(patients) < chance) * 1)
    table = table.assign(patient=[f"P{seed}-{n}" for n in range(patients)], chance=chance)
    table = table.loc[table.index.repeat(each)].assign(day=rng.integers(99, size=patients * each))
    return table, table.pop("chance")


@pytest.mark.parametrize(
    "flags", ["--group patient", pytest.param("--drop patient,day", marks=pytest.mark.slow)]
)
def test_a_table_that_repeats_itself_prints_the_loss_that_new_rows_get(run, flags):
    visits(400, 4, seed=0)[0].to_csv("visits.csv", index=False)
    done = run(f"train visits.csv --features learned --test-fraction 0.25 --json {flags}")
    assert ("groups of 'patient'" if "group" in flags else "copies kept together") in done.err
    new, chance = visits(3000, 1, seed=1)
    losses = []
    for table in (new, new.drop(columns="patient")):
        table.to_csv("new.csv", index=False)
        losses.append(json.loads(run("evaluate model.npz new.csv --json").out)["metrics"]["loss"])
    assert losses[0] == losses[1] < log_loss(new.label, chance) + 0.04
    # Two standard errors for 100 patients.
    assert json.loads(done.out)["result"]["test_loss"] == pytest.approx(losses[0], abs=0.09)


def test_a_server_records_how_an_upload_was_split(run, server):
    visits(300, 2, seed=0)[0].to_csv("visits.csv", index=False)
    done = run("train visits.csv --dataset split-visits --group patient --time day")
    assert "the latest by 'day', from groups of 'patient'" in done.err
    with promise.Client(server.url) as client:
        dataset = client.dataset("split-visits")
        roles = {column.name: column.role for column in client.columns("split-visits")}
    assert (dataset.split.chosen, dataset.split.time) == ("time_and_group", "day")
    assert dataset.train_rows + dataset.test_rows + dataset.split.set_aside == 600
    assert (roles["patient"], roles["day"]) == ("group", "input")
