"""Simulated reviews, whose label follows a few of their words and a number."""

import numpy as np
import pandas as pd
from scipy.special import expit

GOOD, BAD = ["great", "lovely", "soft"], ["awful", "torn", "not great"]
_FILLERS = [f"word{number}" for number in range(150)]


def reviews(rows=600, seed=0, good=GOOD, bad=BAD, fillers=_FILLERS, space=" "):
    rng = np.random.default_rng(seed)
    price, mood = rng.normal(size=rows).round(3), rng.choice([-1, 1], rows)
    words = rng.choice(fillers, (rows, 7)).astype(object)
    telling = np.where(mood > 0, rng.choice(good, rows), rng.choice(bad, rows))
    words[np.arange(rows), rng.integers(7, size=rows)] = telling
    liked = rng.random(rows) < expit(3 * mood + price)
    return pd.DataFrame(
        {
            "size": rng.choice(["S", "M", "L"], rows),
            "review": [space.join(row) for row in words],
            "price": price,
            "label": np.where(liked, "yes", "no"),
        }
    )
