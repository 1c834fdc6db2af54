"""Lengths of time in their usual spellings, as seconds."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import MISSING_NUMBERS, PADDING, CellError, shown
from promise.columns.times import DAY
from promise.rows.blocks import Array

_UNITS = {
    "w|weeks?": 7 * DAY,
    "d|days?": DAY,
    "h|hrs?|hours?": 3600,
    "m|mins?|minutes?": 60,
    "s|secs?|seconds?": 1,
    "ms": 1e-3,
}
_CLOCK = r"(?P<clock_sign>[-+]?)(?P<h>\d+):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:[.,]\d+)?)"
_AMOUNTS = "".join(
    rf"(?:(?P<unit{place}>\d+(?:\.\d+)?) ?(?:{unit}),? ?)?" for place, unit in enumerate(_UNITS)
)
_DURATION = rf"^(?P<sign>-?){_AMOUNTS}(?:{_CLOCK})?$"
_REWRITES = (
    (r"^(-?)p((?:[\d.]+[wd])*)(?:t(.+))?$", r"\1\2\3"),  # ISO 8601
    (r"^(\d+)\.(\d\d:\d\d:\d\d)", r"\1d\2"),  # .NET
)
# 10:56:07 may be a time of day, and 5m, 3D or 30s may be anything.
_UNMISTAKABLE = (
    r"(?i)^-?pt|^-?p.*t|^-?(?:2[4-9]|[3-9]\d|\d{3,}):|^-.*:|\.\d\d:|[a-z]{2}$|[a-z],? ?[-+]?\d"
)
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def typed_seconds(cells: pa.Array) -> pa.Array:
    """Of Arrow's durations. Whole seconds are split off first, so every unit rounds alike."""
    ticks, per_second = cells.cast(pa.int64()), _TICKS[cells.type.unit]
    whole = pc.divide(ticks, per_second)
    rest = pc.subtract(ticks, pc.multiply(whole, per_second)).cast(pa.float64())
    return pc.add(whole.cast(pa.float64(), safe=False), pc.divide(rest, per_second))


def parse_durations(cells: pa.Array) -> Array:
    """Seconds with NaN for missing cells, or a CellError for the first that is no duration."""
    seconds, present = _readings(cells.cast(pa.string()))
    if len(bad := np.flatnonzero(present & np.isnan(seconds))):
        cause = "is not a duration, such as 27:09:35. Correct the cell, or leave it empty."
        raise CellError(int(bad[0]), f"{shown(cells[int(bad[0])].as_py())} {cause}")
    return seconds


def duration_share(words: Sequence[str], counts: Array, any_spelling: bool = False) -> float:
    """The share of the present cells that are durations.

    Without `any_spelling`, it is 0 unless one of them can be nothing else.
    """
    text = pa.array(words, pa.string())
    if not pc.any(pc.match_substring_regex(text, r"(?i)^-?(?:pt?)?\d.*[:a-z]")).as_py():
        return 0.0
    seconds, present = _readings(text)
    found = ~np.isnan(seconds)
    sign = "" if any_spelling else _UNMISTAKABLE
    if not pc.any(pc.match_substring_regex(text.filter(found), sign)).as_py():
        return 0.0
    return float(counts[found].sum() / counts[present].sum())


def _readings(cells: pa.Array) -> tuple[Array, Array]:
    text = pc.utf8_lower(pc.utf8_trim(cells.fill_null(""), PADDING))
    present = ~pc.is_in(text, pa.array([*MISSING_NUMBERS, "nat"])).to_numpy(zero_copy_only=False)
    for pattern, replacement in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, replacement)
    parts = pc.extract_regex(text, _DURATION).flatten()
    sign, *amounts, clock_sign, hours, minutes, seconds = parts

    def values(parts: Sequence[pa.Array]) -> Array:
        digits = (pc.replace_substring(part, ",", ".") for part in parts)
        numbers = (pc.if_else(pc.equal(part, ""), None, part).cast(pa.float64()) for part in digits)
        return np.array([part.to_numpy(zero_copy_only=False) for part in numbers])

    def signs(marks: pa.Array) -> Array:
        return np.where(pc.equal(marks, "-").fill_null(False), -1, 1)

    units, clock = values(amounts), np.array([3600, 60, 1]) @ values([hours, minutes, seconds])
    whole = np.array(list(_UNITS.values())) @ np.nan_to_num(units)
    # In pandas's "-1 days +23:00:00" the sign is that of the days alone.
    in_units = signs(sign) * whole + signs(clock_sign) * np.nan_to_num(clock)
    return np.where(np.isnan(units).all(axis=0), signs(sign) * clock, in_units), present
