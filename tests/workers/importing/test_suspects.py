import numpy as np
import pandas as pd
import pytest

ROWS = 2000


def table(**columns):
    generator = np.random.default_rng(0)
    x = generator.normal(size=ROWS).round(3)
    label = (x + generator.logistic(size=ROWS) > 0).astype(int)
    return pd.DataFrame({"label": label, "x": x}).assign(**columns)


@pytest.mark.parametrize(
    ("rows", "value"), [([5], 999_999), ([1500], -54_321), (range(700, 2000, 9), -999)]
)
def test_a_far_outlier_is_named_with_its_line(load, small_blocks, rows, value):
    frame = table(shop=["a", "b"] * 1000).astype({"label": float})
    frame.loc[list(rows), "x"], frame.loc[rows[0] - 1, "label"] = value, None
    warning = load(frame.to_csv(index=False)).warnings[-1]
    assert f"line {rows[0] + 2}, column 'x': {value} is far" in warning


def test_ordinary_columns_raise_no_suspicion(load):
    generator = np.random.default_rng(1)
    frame = table(
        income=generator.lognormal(10, 1.5, ROWS),
        gains=np.where(generator.random(ROWS) < 0.01, generator.integers(100, 9000, ROWS), 0),
        rare=np.arange(ROWS) == 7,
        empty=np.nan,
        shop=[f"s{n}" for n in generator.integers(900, size=ROWS)],
        telling=lambda frame: frame["label"] + generator.normal(0, 0.4, ROWS),
    )
    (warning,) = load(frame.sort_values("label").to_csv(index=False)).warnings
    assert "missing cells" in warning


@pytest.mark.parametrize(
    "columns",
    [
        {"leak": lambda frame: 5 * frame["label"] + np.sin(frame["x"])},
        {"leak": lambda frame: [f"{y}-{n % 9}x" for n, y in enumerate(frame["label"])]},
        {"leak": lambda frame: frame["x"].where(frame["label"] == 1)},
        {"label": lambda frame: frame.index * 0.37 % 11, "leak": lambda frame: frame["label"] ** 2},
    ],
    ids=["number", "category", "gaps", "amount"],
)
def test_a_column_that_gives_the_label_away_is_named(load, columns):
    warnings = load(table(**columns).to_csv(index=False)).warnings
    (warning,) = (warning for warning in warnings if "told almost exactly" in warning)
    assert "column 'leak'" in warning and "`drop`" in warning
