import numpy as np
import pandas as pd
import pytest

from promise import PromiseClassifier


@pytest.fixture(scope="package")
def table():
    rng = np.random.default_rng(0)
    seconds = rng.integers(1_600_000_000, 1_700_000_000, 300)
    return pd.DataFrame(
        {
            "Floor Area": rng.normal(80, 20, 300),
            "rooms": rng.integers(1, 6, 300),
            "town": rng.choice(["Ayr", "Bath", "7"], 300),
            "listed": np.datetime_as_string(seconds.astype("M8[s]")),
        }
    )


@pytest.fixture(scope="package")
def labels(table):
    return np.where(table["Floor Area"] + 20 * (table.town == "Ayr") > 85, "sold", "unsold")


@pytest.fixture(scope="package")
def model(table, labels):
    return PromiseClassifier().fit(table, labels)._named_model()
