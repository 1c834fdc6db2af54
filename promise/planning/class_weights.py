"""From a request's `class_weight` to a factor for each label."""

from collections.abc import Mapping, Sequence

import numpy as np

from promise.columns.cells import listed, shown
from promise.contract.errors import InputError
from promise.rows.blocks import Array
from promise.rows.labels import Label
from promise.rows.summary import Summary


def class_factors(
    class_weight: str | Mapping[str, float], summary: Summary, classes: Sequence[Label]
) -> Array:
    """Balanced classes each get the same total weight. A label that is not named gets 1."""
    totals = np.array(summary.label_weights)
    if isinstance(class_weight, str):
        return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    factors = np.ones(len(totals))
    for name, factor in class_weight.items():
        factors[_place(name, classes)] = factor
    return factors


def _place(name: str, classes: Sequence[Label]) -> int:
    for matches in (
        [str(label) == name for label in classes],
        [str(label).casefold() == name.strip().casefold() for label in classes],
        [not isinstance(label, str) and label == _number(name) for label in classes],
    ):
        if any(matches):
            return matches.index(True)
    raise InputError(
        f"class_weight names {shown(name)}, but the labels are {listed(classes, 10)}.",
        field="class_weight",
    )


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
