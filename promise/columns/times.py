"""Dates and times in their usual spellings, as Unix seconds. A time with no zone is UTC.

A time with an offset is two numbers: an instant, which orders rows, and what its own clock reads,
which is what people's days follow.

Arrow cuts each cell into its date, clock and zone. Few of those differ, so Python reads them.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import MISSING_NUMBERS, PADDING, CellError, shown
from promise.rows.blocks import Array

DAY = 86_400

_MONTHS = (
    "jan|january|januar|janv|janvier|ene|enero",
    "feb|february|februar|févr|février|febrero",
    "mar|march|mär|mrz|märz|mars|marzo",
    "apr|april|avr|avril|abr|abril",
    "may|mai|mayo",
    "jun|june|juni|juin|junio",
    "jul|july|juli|juil|juillet|julio",
    "aug|august|août|ago|agosto",
    "sep|sept|september|septembre|septiembre",
    "oct|october|okt|oktober|octobre|octubre",
    "nov|november|novembre|noviembre",
    "dec|december|dez|dezember|déc|décembre|dic|diciembre",
)
_MONTH_NUMBERS = {name: n for n, names in enumerate(_MONTHS, 1) for name in names.split("|")}
_ZONE_HOURS = {
    **dict.fromkeys(("", "z", "utc", "gmt", "wet"), 0),
    "bst": 1,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "sgt": 8,
    "hkt": 8,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_REWRITES = (
    (r"[\s\x{a0}\x{202f}]+", " "),
    (r"^(\d{4})(\d\d)(\d\d)t(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(.*) (\d\d:\d\d:\d\d.*) (\d{4})$", r"\1 \3 \2"),  # C's asctime puts the year last.
    (r" (\d\d?) ?([ap]m)$", r" \1:00 \2"),
)
_PARTS = (
    r"^(?P<date>.*?)(?:(?:^|[ t_]|, | at )"
    r"(?P<clock>\d\d?:\d\d(?::\d\d)?)(?P<fraction>[.,]\d+)? ?"
    r"(?P<half>[ap]\.?m\.?)? ?(?P<zone>.*))?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})(?:([-/.])(\d\d?)\2(\d\d?)|[-/](\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4}|\d\d)")
_ZONE = re.compile(r"([a-z]*) ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?[(\[].*[)\]]| [a-z]{3,4})?")
_ISO_ZONE = r"(?:Z|[-+][\d:]{2,5})$"
_UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "+00:00")


class Times(NamedTuple):
    """Seconds since 1970 in UTC, and by each cell's own clock. Missing cells are NaN.

    `says_utc` if every cell that is there names UTC as its zone.
    """

    instants: Array
    local: Array
    says_utc: bool


@dataclass
class TimeStyle:
    """`day_first` is None until some date shows it.

    Meanwhile the month is taken to come first, and `doubt` holds the error for such a cell.
    """

    day_first: bool | None = None
    doubt: CellError | None = None

    def parse(self, cells: pa.Array) -> Array:
        return self.read(cells).instants

    def read(self, cells: pa.Array) -> Times:
        """Raises a CellError for the first cell that is no time."""
        self.doubt = None
        with suppress(pa.ArrowException):
            return _typed_times(cells)
        text = cells.cast(pa.string())
        month_first, day_first, present, offsets = _readings(text)
        if self.day_first is None:
            lead = np.isnan(month_first).sum() - np.isnan(day_first).sum()
            self.day_first = bool(lead > 0) if lead else None
        seconds = day_first if self.day_first else month_first
        if len(bad := np.flatnonzero(present & np.isnan(seconds))):
            row, first = int(bad[0]), "day" if self.day_first else "month"
            if np.isnan(month_first[row]) and np.isnan(day_first[row]):
                cause = "is not a date or time. Correct the cell, or leave it empty."
                raise CellError(row, f"{shown(text[row].as_py())} {cause}")
            cause = f"is not a date with the {first} first, as the others are. Check `day_first`."
            raise CellError(row, f"{shown(text[row].as_py())} {cause}", "day_first")
        open_ = np.flatnonzero(present & (seconds != day_first))
        if self.day_first is None and len(open_):
            cause = (
                f"{shown(text[int(open_[0])].as_py())} may have its day or its month first. "
                "Write dates as 2024-12-31, or set `day_first` to true or false."
            )
            self.doubt = CellError(int(open_[0]), cause, "day_first")
        return Times(seconds, seconds + np.nan_to_num(offsets), not offsets[present].any())


def is_temporal(cells: pa.Array) -> bool:
    return any(test(cells.type) for test in (pa.types.is_timestamp, pa.types.is_date))


def are_times(words: list[str]) -> Array:
    if not any(re.search(r"\d[-/.:t]\d|[^\W\d]{3}.{0,7}\d\d", word, re.I) for word in words):
        return np.zeros(len(words), bool)
    month_first, day_first, *_ = _readings(pa.array(words, pa.string()))
    return ~(np.isnan(month_first) & np.isnan(day_first))


def _typed_times(cells: pa.Array) -> Times:
    """Arrow's own times, and ISO text that it can read, with a zone throughout or with none."""
    if not is_temporal(cells):
        text = cells.cast(pa.string())
        try:
            cells = text.cast(pa.timestamp("us"))
        except pa.ArrowInvalid:
            instants = local = _seconds(text.cast(pa.timestamp("us", "UTC")))
            if not pc.all(pc.ends_with(text, "Z")).as_py():
                clocks = pc.replace_substring_regex(text, _ISO_ZONE, "")
                local = _seconds(clocks.cast(pa.timestamp("us")))
            return Times(instants, local, np.array_equal(instants, local, equal_nan=True))
    instants, zone = _seconds(cells), getattr(cells.type, "tz", None)
    if zone is None or zone in _UTC_NAMES:
        return Times(instants, instants, zone is not None or cells.null_count == len(cells))
    try:
        return Times(instants, _seconds(pc.local_timestamp(cells)), False)
    except pa.ArrowInvalid:
        cause = f"its time zone, {shown(zone)}, is unknown here. Convert the times to UTC."
        raise CellError(0, cause) from None


def _seconds(cells: pa.Array) -> Array:
    ticks = cells.cast(pa.timestamp("us", "UTC"), safe=False).cast(pa.int64())
    return ticks.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / 1e6


def _readings(cells: pa.Array) -> tuple[Array, Array, Array, Array]:
    """Instants if the month is first and if the day is, the cells that are there, and offsets.

    A cell with no zone has an offset of NaN.
    """
    distinct = cells.fill_null("").dictionary_encode()
    text = pc.utf8_lower(pc.utf8_trim(distinct.dictionary, PADDING))
    present = ~pc.is_in(text, pa.array([*MISSING_NUMBERS, "nat"])).to_numpy(zero_copy_only=False)
    for pattern, replacement in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, replacement)
    dates, clocks, fractions, halves, zones = pc.extract_regex(text, _PARTS).flatten()
    half = pc.utf8_slice_codeunits(halves, 0, 1)
    clock = _each(_clock, pc.binary_join_element_wise(clocks, half, ""))
    fraction = pc.binary_join_element_wise("0", pc.replace_substring(fractions, ",", "."), "")
    offsets = _each(_zone, zones)
    time = clock + fraction.cast(pa.float64()).to_numpy() - offsets
    offsets[pc.equal(zones, "").to_numpy(zero_copy_only=False)] = np.nan
    time[~present] = np.nan
    seconds = DAY * _each(_days, dates).reshape(-1, 2) + time[:, None]
    places = distinct.indices.to_numpy()
    return seconds[places, 0], seconds[places, 1], present[places], offsets[places]


def _each(read: Callable[[str], object], text: pa.Array) -> Array:
    distinct = text.dictionary_encode()
    values = np.array([read(word) for word in distinct.dictionary.to_pylist()], np.float64)
    return values[distinct.indices.to_numpy()]


@lru_cache(maxsize=2**17)
def _clock(text: str) -> float:
    half = text[-1] if text.endswith(("a", "p")) else ""
    hour, minute, second, *_ = *map(int, (text.rstrip("ap") or "0").split(":")), 0, 0
    if hour > (12 if half else 24) or minute > 59 or second > 60:
        return np.nan
    if half:
        hour = hour % 12 + 12 * (half == "p")
    return 3600 * hour + 60 * minute + second


def _zone(text: str) -> float:
    found = _ZONE.fullmatch(text)
    if not found or found[1] not in _ZONE_HOURS or (found[1] and not found[2] and " " in text):
        return np.nan
    name, sign, hours, minutes = found.groups()
    if not sign:
        return 3600 * _ZONE_HOURS[name]
    return (3600 * int(hours) + 60 * int(minutes or 0)) * (-1 if sign == "-" else 1)


def _days(text: str) -> tuple[float, float]:
    """Days since 1970 if the month is first, and if the day is. A clock alone is on day 0."""
    text = _WEEKDAY.sub("", text) if len(text) < 50 else "?"
    if found := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = found.groups()
        if mark == "." and len(text) < 8:  # A version, such as 1.2.10.
            return np.nan, np.nan
        return _day(year, first, second), _day(year, second, first)
    if found := _YEAR_FIRST.fullmatch(text):
        days = _day(found[1], found[3] or found[5], found[4] or "1")
    else:
        days = _named_day(text) if text else 0.0
    return days, days


def _named_day(text: str) -> float:
    """5 Jan 2024, January 5th, 2024, 05-Jan-24, 05JAN2024, 2024-Jan-05 or Jan 2024."""
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b", " ", text)
    names, numbers = re.findall(r"[^-/., \d]+", text), re.findall(r"[0-9]+", text)
    if len(names) != 1 or names[0] not in _MONTH_NUMBERS:
        return np.nan
    if [len(number) for number in numbers] == [4]:
        numbers.append("1")
    if len(numbers) != 2:
        return np.nan
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _day(year, _MONTH_NUMBERS[names[0]], day) if len(year) in (2, 4) else np.nan


def _day(year: str, month: int | str, day: str) -> float:
    # Two digits are a year from 1969 to 2068, as POSIX has it.
    full_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return np.nan
