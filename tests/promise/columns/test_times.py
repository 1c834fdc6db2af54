from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from promise.columns.cells import CellError
from promise.columns.kinds import kind_of
from promise.columns.times import TimeStyle

MIDNIGHT = datetime(2024, 3, 21, tzinfo=UTC).timestamp()
AFTERNOON = datetime(2024, 3, 21, 14, 5, tzinfo=UTC).timestamp()
DATES = (
    "2024-03-21|2024/3/21|2024.03.21|21/03/2024|3/21/24|21.03.2024|21-03-2024|21 Mar 2024|"
    "21-Mar-24|21MAR2024|March 21st, 2024|Thursday, 21 March 2024|21. März 2024"
)
TIMES = (
    "2024-03-21 14:05|2024-03-21T14:05:00Z|2024-03-21T16:05:00.000+02:00|20240321T140500Z|"
    "2024-03-21 09:05:00 -0500|2024-03-21 10:05 EDT|3/21/2024 2:05 PM|21.03.2024, 15:05 CET|"
    "Thu, 21 Mar 2024 14:05:00 GMT|Thu Mar 21 14:05:00 UTC 2024|"
    "Thu Mar 21 2024 15:05:00 GMT+0100 (Central European Standard Time)"
)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        *((cell, MIDNIGHT) for cell in DATES.split("|")),
        *((cell, AFTERNOON) for cell in TIMES.split("|")),
        ("2:05 pm", AFTERNOON - MIDNIGHT),
        ("12:30 AM", 1800),
    ],
)
def test_usual_spellings(cell, seconds):
    cells = pa.array([cell, "", "NA", None])
    assert kind_of(cells) == "time"
    np.testing.assert_array_equal(TimeStyle().parse(cells), [seconds, *[np.nan] * 3])


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_typed_times_keep_their_instant(unit):
    times = pd.to_datetime(["2024-03-21 10:05", None]).tz_localize("America/New_York")
    seconds = TimeStyle().parse(pa.array(times.as_unit(unit)))
    np.testing.assert_array_equal(seconds, [AFTERNOON, np.nan])


@pytest.mark.parametrize("cells", [["1.2.10", "1.3.11"], ["May", "June"], ["10-19", "20-29"]])
def test_lookalikes_are_categories(cells):
    assert kind_of(pa.array(cells)) == "category"


@pytest.mark.parametrize(
    ("cell", "field"),
    [("2024-02-30", "source"), ("2024-01-01 25:00", "source"), ("03/21/2024", "day_first")],
)
def test_a_cell_that_is_no_time_is_an_error(cell, field):
    with pytest.raises(CellError) as caught:
        TimeStyle().parse(pa.array(["21/03/2024", "22/03/2024", cell]))
    assert (caught.value.row, caught.value.field) == (2, field)
