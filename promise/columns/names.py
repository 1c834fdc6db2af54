"""Find a model's columns among those of another table, whose names may be spelled otherwise."""

import re
from collections.abc import Collection, Sequence

from promise.columns.cells import distinct_names, listed, shown, word_key
from promise.columns.raw_rows import ABSENT
from promise.contract.errors import InputError


def find_names(wanted: list[str], names: Sequence[str], optional: Collection[int]) -> list[int]:
    """The `optional` ones may be ABSENT, unless all are."""
    own = {word_key(name) for name in wanted}
    # Repeated names go by their order, but only if they were repeated in training.
    numbered = zip(names, distinct_names(names), strict=True)
    titles, names = names, [new if word_key(new) in own else name for name, new in numbered]
    exact, loose = _positions(names), _positions([word_key(name) for name in names])
    # A column that bears one input's own name cannot stand in for another.
    bare = _positions(["" if word_key(name) in own else _letters(name) for name in names])
    bare.pop("", None)
    found, absent = [], []
    for column, name in enumerate(wanted):
        matches = exact.get(name) or loose.get(word_key(name)) or bare.get(_letters(name), [])
        if len(matches) > 1:
            raise InputError(f"More than one column is called {shown(name)}. Rename one.")
        found += matches or [ABSENT]
        absent += [] if matches or column in optional else [name]
    if absent := absent if {*found} != {ABSENT} else wanted:
        raise InputError(f"Missing columns: {listed(absent)}. Found: {listed(titles)}.")
    return found


def _letters(name: str) -> str:
    """The same for signed_up, Signed Up and signedUp."""
    return re.sub(r"[ _]", "", word_key(name))


def _positions(names: Sequence[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return positions
