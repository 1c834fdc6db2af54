"""A table with words, dates and booleans, and the store that its Parquet file gives."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from tests.workers.tables import stored

HEADER = ["city", "day", "member", "spend", "visits", "label"]
_CITIES = ["Zürich", 'The "Hub", east', "#1 Mall", "東京"]
ROWS = [
    [
        _CITIES[n % 4],
        datetime(2024, 1, 1) + timedelta(days=9 * n, hours=n % 2 * 7),
        n % 3 == 0,
        None if n == 5 else round(n * 137.25 - 900.5, 2),
        n * 7 % 11,
        "yes" if n % 5 < 2 else "no",
    ]
    for n in range(30)
]
FRAME = pd.DataFrame(ROWS, columns=HEADER)


def assert_is_shop(store, load):
    expected = load(FRAME.to_parquet())
    assert store.schema.input_names == HEADER[:-1]
    assert store.schema.categories == expected.schema.categories
    assert store.schema.times == (1,)
    np.testing.assert_array_equal(stored(store).x, stored(expected).x)
    np.testing.assert_array_equal(stored(store).y, stored(expected).y)
