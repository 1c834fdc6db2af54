"""A simulated table with every kind of column, a label for each loss, and ONNX run on it."""

import numpy as np
import onnx
import onnxruntime
import pandas as pd
from scipy.special import expit

LABELS = ["lapsed", "tier", "price", "claims", "cost", "paid"]


def policies(rows=1500, seed=0, towns=40):
    rng = np.random.default_rng(seed)
    age, noise = rng.integers(18, 80, rows).astype(float), rng.normal(size=rows).round(3)
    colour, town = rng.integers(3, size=rows), rng.integers(towns, size=rows)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(10**8, size=rows), unit="s")
    years = rng.integers(1, 9, rows) / 4
    signal = (age - 50) / 25 + np.array([0, 1, -0.5])[colour] + 0.4 * np.sin(town)
    signal += 0.6 * (start.day_of_week >= 5)
    claims = rng.poisson(years * np.exp(signal / 2))
    table = pd.DataFrame(
        {
            "age": age,
            "noise": noise,
            "colour": np.array(["Red", "green", "blue"])[colour],
            "town": [f"town {number}" for number in town],
            "start": start,
            "years": years,
            "weight": rng.integers(0, 9, rows) / 2,
            "lapsed": np.where(rng.random(rows) < expit(2 * signal), "yes", "no"),
            "tier": 10 * np.digitize(signal + rng.normal(size=rows) / 2, [-0.5, 0.5, 1.5]) + 5,
            "price": (100 + 20 * signal + 5 * rng.normal(size=rows)).round(2),
            "claims": claims,
            "cost": rng.gamma(3, np.exp(signal / 2)).round(3) + 0.001,
            "paid": rng.gamma(claims, 2).round(3),
        }
    )
    for column in ("age", "colour", "start"):
        table[column] = table[column].mask(rng.random(rows) < 0.05)
    return table


def run_onnx(content, table):
    """The outputs by name. `table` has a column for each input, in their order."""
    onnx.checker.check_model(content, full_check=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(content, options)
    feeds = {}
    for entry, (_, cells) in zip(session.get_inputs(), table.items(), strict=True):
        if entry.type == "tensor(string)":
            cells = cells.fillna("").to_numpy(object)
        elif cells.dtype.kind == "M":
            cells = (cells - pd.Timestamp(0)).dt.total_seconds().to_numpy()
        else:
            cells = cells.to_numpy(float)
        feeds[entry.name] = cells[:, None]
    names = [entry.name for entry in session.get_outputs()]
    return dict(zip(names, session.run(None, feeds), strict=True))
