"""A linear model's coefficients, by name and in the user's units."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from promise.contract.reports import Coefficient
from promise.encoding.recipes import Number, OneHot
from promise.losses.log_link import LogLink
from promise.model.report.probing import Probe
from promise.rows.blocks import Array

_MOST_NAMES, _MOST_NUMBERS = 1000, 20_000


def coefficients(
    probe: Probe, ranked: Sequence[int], warn: Callable[[str], None]
) -> dict[str, Any]:
    """A report's fields. Columns come in the order of `ranked`, and then in their own."""
    model, schema = probe.model, probe.model.schema
    coef, intercept = model.in_input_units()
    for column, recipe in (schema.recipes or {}).items():
        if isinstance(recipe, Number):
            intercept = intercept - coef[:, probe.part(column).start] * recipe.origin
    if model.scaling.kind == "unit_rows":
        warn("The coefficients apply to a row that has been divided by its length.")
    chosen, most = np.arange(schema.width), min(_MOST_NAMES, _MOST_NUMBERS // len(coef))
    if schema.width > most:
        warn(f"Of {schema.width:,} coefficients, the {most:,} that count for most are given.")
        # A rare level may be absent from the sample, but still comes before the zeros.
        pull = np.abs(coef).max(axis=0) * (probe.deviations + 1e-100)
        chosen = np.sort(np.argsort(-pull, kind="stable")[:most])

    @cache
    def names(column: int) -> list[str]:
        return schema.recipe(column).names(schema.name(column), schema.categories.get(column, ()))

    ranks = {column: rank for rank, column in enumerate(ranked)}
    owned = zip(probe.owners(chosen).tolist(), chosen.tolist(), strict=True)
    loss, used = model.loss_function, set(probe.owners(np.flatnonzero(coef.any(axis=0))).tolist())
    multiplies = isinstance(loss, LogLink) or (loss.classifies and loss.outputs == 1)

    def factor(margin: Array) -> float | None:
        return float(np.exp(margin[0])) if multiplies and margin[0] < 700 else None

    @cache
    def shares_and_base(column: int, recipe: OneHot) -> tuple[dict[int, float], int]:
        """The levels that an L1 penalty leaves at zero are all alike, so the base is among them."""
        shares, start = (
            dict(zip(recipe.usual, recipe.shares, strict=True)),
            probe.part(column).start,
        )
        return shares, start + max(shares, key=lambda n: (not coef[:, start + n].any(), shares[n]))

    def term(column: int, place: int) -> Coefficient:
        start, recipe, level = probe.part(column).start, schema.recipe(column), dict[str, Any]()
        if isinstance(recipe, OneHot) and recipe.usual and column in used:
            shares, base = shares_and_base(column, recipe)
            level = {"share": shares.get(place - start), "base": place == base}
            level["relativity"] = factor(coef[:, place] - coef[:, base])
        return Coefficient(
            name=names(column)[place - start],
            column=schema.name(column),
            coefficient=_by_class(coef[:, place]),
            factor=factor(coef[:, place]),
            **level,
        )

    ordered = sorted(owned, key=lambda pair: ranks.get(pair[0], len(ranks)))
    return {
        "coefficients": [term(column, place) for column, place in ordered],
        "intercept": _by_class(intercept),
        "intercept_factor": factor(intercept),
        "zero_coefficients": int((~coef.any(axis=0)).sum()),
    }


def _by_class(values: Array) -> Any:
    return values.tolist() if len(values) > 1 else float(values[0])
