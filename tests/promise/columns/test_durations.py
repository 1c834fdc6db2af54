import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from promise.columns.durations import parse_durations
from promise.columns.kinds import kind_of

SPELLINGS = {
    "pandas": str,
    "python": lambda span: str(span.to_pytimedelta()),
    "iso": lambda span: ("-" if span.days < 0 else "") + abs(span).isoformat(),
}


@pytest.mark.parametrize("spell", SPELLINGS)
def test_durations_as_programs_write_them(spell):
    seconds = np.random.default_rng(0).uniform(-3e5, 3e5, 200).round(3)
    cells = pa.array([*map(SPELLINGS[spell], pd.to_timedelta(seconds, "s").round("ms")), "NaT"])
    assert kind_of(cells) == "duration"
    np.testing.assert_allclose(parse_durations(cells), [*seconds, np.nan], atol=1e-6)


def test_durations_as_people_write_them():
    cells = ["27:09:35", "-0:05:00", "1h 30m", "90 min", "2 Weeks", "1.02:00:00", " 3 days ", ""]
    expected = [97_775, -300, 5400, 5400, 14 * 86_400, 93_600, 259_200, np.nan]
    np.testing.assert_array_equal(parse_durations(pa.array(cells)), expected)


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["10:56:07", "23:59:59"], "time"),
        (["10:56:07", "27:09:35"], "duration"),
        (["2D", "3D"], "category"),
        (["20s", "30s"], "category"),
        (["50:50", "60:40"], "category"),
        (["P1M", "P3M"], "category"),
        (["1 day", "2 days"] * 50 + ["never"], "category"),
    ],
)
def test_what_only_resembles_a_duration(cells, kind):
    assert kind_of(pa.array(cells)) == kind
