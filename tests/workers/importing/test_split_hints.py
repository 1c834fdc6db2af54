import numpy as np
import pandas as pd
import pytest

from tests.real_data import real_file


def hints(store):
    return [warning for warning in store.warnings if "too good" in warning]


def patients(shared=True):
    rng = np.random.default_rng(0)
    who = rng.integers(200, size=1200)
    own = who if shared else np.arange(1200)
    table = pd.DataFrame(rng.normal(size=(1200, 4)).round(3)[own]).add_prefix("trait")
    label = rng.integers(2, size=1200)[own]
    return table.assign(patient=who, pulse=rng.normal(size=1200), label=label)


@pytest.mark.parametrize("spell", [int, "P{}".format])
def test_ids_whose_rows_share_much_are_named(load, spell):
    def csv(table):
        return table.assign(patient=table.patient.map(spell)).to_csv(index=False)

    (hint,) = hints(load(csv(patients())))
    assert "'patient'" in hint and "`group`" in hint and "4 of the other" in hint
    assert not hints(load(csv(patients()), group="patient"))
    assert not hints(load(csv(patients(shared=False))))


@pytest.mark.parametrize("effect", ["wandering", "none", "steady", "weekly"])
def test_a_time_is_named_only_if_neighbours_err_alike(load, effect):
    rng, when = np.random.default_rng(0), pd.date_range("2024-01-01", periods=1500, freq="h")
    x, noise, steps = rng.normal(size=(3, 1500))
    effects = {
        "wandering": steps.cumsum() / 3,
        "none": 0,
        "steady": np.arange(1500) / 400,
        "weekly": 2 * (when.day_of_week > 4) + np.sin(when.hour / 4),
    }
    table = pd.DataFrame({"when": when, "x": x, "label": x + noise + effects[effect]})
    found = hints(load(table.to_csv(index=False)))
    assert ["'when'" in hint and "`time`" in hint for hint in found] == [True] * (
        effect == "wandering"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "column"),
    [("adult", None), ("housing", None), ("bike-hours", "time"), ("readmission", "patient_nbr")],
)
def test_public_tables(load, name, column):
    found = hints(load(real_file(f"tables/{name}.parquet")))
    assert [f"'{column}'" in hint for hint in found] == [True] * bool(column)
