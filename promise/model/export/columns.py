"""The graph's inputs, and each column's recipe."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from onnx import TensorProto

from promise.columns.cells import MISSING_WORDS, SPREADSHEET_ERRORS
from promise.columns.levels import TRUTH_VALUES, Levels
from promise.columns.times import DAY
from promise.encoding.recipes import (
    CYCLE_DAYS,
    EPOCH_WEEKDAY,
    MID_MONTH,
    Number,
    OneHot,
    TargetEncoded,
    Time,
)
from promise.encoding.reduction import Reduction
from promise.encoding.schema import Schema
from promise.encoding.text import Text
from promise.model.export.crosses import level_codes, look_up
from promise.model.export.graph import Graph, Tensor
from promise.model.export.text import text_margins
from promise.rows.blocks import Array

# Up to this many levels, a category also knows the usual other spellings of each.
_RESPELLED_LEVELS = 10_000
_INFINITIES, _BEYOND = (-np.inf, np.inf), ("Less", "Greater")
_GAP_SPELLINGS = (*MISSING_WORDS, *map(str.upper, MISSING_WORDS + SPREADSHEET_ERRORS), "NaN", " ?")
_TRUTH_SPELLINGS = [case(w) for w in TRUTH_VALUES for case in (str.lower, str.upper, str.title)]


class Category(NamedTuple):
    """`codes` (rows,) are places among the levels, and one past the last for a typical row."""

    codes: Tensor
    part: slice
    typical: Array


@dataclass(frozen=True)
class Encoded:
    """The matrix: `values` (rows, len(places)) are its columns `places`.

    The others are one-hot encoded. They stay codes, since a category may have a million levels.
    """

    graph: Graph
    values: Tensor | None
    places: Array
    categories: Sequence[Category]

    def times(self, weights: Array, shift: Array) -> Tensor:
        """(matrix - shift) @ weights."""
        graph, terms = self.graph, []
        if self.values:
            centred = graph("Sub", self.values, shift[self.places])
            terms.append(graph("MatMul", centred, weights[self.places]))
        for codes, part, typical in self.categories:
            own = weights[part]
            table = np.vstack([own, typical @ own]) - shift[part] @ own
            terms.append(graph("Gather", table, codes))
        return graph.total(terms)

    def squared_lengths(self) -> Tensor:
        graph, terms = self.graph, []
        if self.values:
            terms.append(graph("ReduceSumSquare", self.values, [1]))
        for codes, _, typical in self.categories:
            table = np.r_[np.ones(len(typical)), typical @ typical]
            terms.append(graph("Gather", table[:, None], codes))
        return graph.total(terms)

    def reduced(self, reduction: Reduction | None) -> "Encoded":
        if not reduction:
            return self
        chosen = self.graph("Gather", self.dense(), reduction.columns, axis=1)
        values = self.graph.side_by_side([chosen, self.times(reduction.coef, reduction.centre)])
        return Encoded(
            self.graph, values, np.arange(len(reduction.columns) + reduction.coef.shape[1]), []
        )

    def dense(self) -> Tensor:
        graph, places = self.graph, [self.places]
        blocks = [self.values] if self.values else []
        for codes, part, typical in self.categories:
            blocks.append(graph("Gather", np.vstack([np.eye(len(typical)), typical]), codes))
            places.append(np.arange(part.start, part.stop))
        return graph("Gather", graph.side_by_side(blocks), np.concatenate(places).argsort(), axis=1)


def input_names(schema: Schema, outputs: Sequence[str]) -> list[str]:
    """ONNX wants a name for each tensor alone, so a repeated one gains underscores."""
    wanted = [schema.name(column) for column in range(schema.inputs)]
    taken, avoided, names = {"", *outputs}, set(wanted), []
    for name in wanted:
        if name in taken:
            while name in taken or name in avoided:
                name += "_"
        taken.add(name)
        names.append(name)
    return names


def declare(graph: Graph, schema: Schema, names: Sequence[str]) -> None:
    for column, name in enumerate(names):
        is_string = column in schema.categories or column in schema.texts
        graph.input(name, TensorProto.STRING if is_string else TensorProto.DOUBLE)


def encode(graph: Graph, schema: Schema, inputs: Sequence[Tensor]) -> Encoded:
    blocks, places, categories, numbers = [], list[int](), [], []
    codes: dict[int, Tensor] = {}
    for column, recipe, part in schema.parts():
        cells = inputs[column]
        stand_ins = schema.infinities.get(column, ())
        for infinity, beyond, stand_in in zip(_INFINITIES, _BEYOND, stand_ins, strict=False):
            test = (
                (beyond, cells, stand_in)
                if column in schema.monotone
                else ("Equal", cells, infinity)
            )
            cells = graph("Where", graph(*test), stand_in, cells)
        if column in schema.empty:
            cells = graph("Mul", cells, np.nan)
        codes[column] = cells
        if isinstance(recipe, Number):
            numbers.append((cells, recipe, part.start))
        elif isinstance(recipe, OneHot):
            typical = recipe.apply(np.array([np.nan]))[0]
            categories.append(Category(_codes(graph, cells, schema, column), part, typical))
        elif isinstance(recipe, Text):
            blocks.append(text_margins(graph, cells, recipe))
            places += range(part.start, part.stop)
        elif isinstance(recipe, Time):
            blocks += _time(graph, cells, recipe)
            places += range(part.start, part.stop)
        elif isinstance(recipe, TargetEncoded):
            blocks += _target_encoded(graph, levels := _codes(graph, cells, schema, column), recipe)
            places += range(part.start, part.stop)
            if column in schema.crossed.carried:
                codes[column] = level_codes(graph, levels, len(schema.categories[column]))
    if schema.crosses:  # The model ignores the codes that the matrix carries.
        found = graph.side_by_side([look_up(graph, cross, codes) for cross in schema.crosses])
        blocks.append(graph("Pad", found, [0, len(schema.crossed.carried), 0, 0]))
        places += range(schema.width - schema.crossed.width, schema.width)
    for block, own in _numbers(graph, numbers):
        blocks.append(block)
        places += own
    values = graph.side_by_side(blocks) if blocks else None
    return Encoded(graph, values, np.array(places, np.intp), categories)


def offset(graph: Graph, schema: Schema, inputs: Sequence[Tensor]) -> list[Tensor]:
    """The terms of `Schema.offsets`."""
    terms = []
    for column in schema.offset_inputs:
        term = graph("Log", inputs[column]) if column == schema.exposure else inputs[column]
        terms.append(graph("Where", graph("IsNaN", inputs[column]), 0.0, term))
    return terms


def _numbers(
    graph: Graph, numbers: Sequence[tuple[Tensor, Number, int]]
) -> Iterator[tuple[Tensor, Sequence[int]]]:
    """All at once, since a table may have many thousands."""
    if not numbers:
        return
    inputs, recipes, starts = zip(*numbers, strict=True)
    cells = graph.side_by_side(inputs)
    gaps = graph("IsNaN", cells)
    filled = graph("Where", gaps, np.array([recipe.fill for recipe in recipes], float), cells)
    yield graph("Sub", filled, np.array([recipe.origin for recipe in recipes], float)), starts
    if flagged := [place for place, recipe in enumerate(recipes) if recipe.flag]:
        flags = graph("Gather", graph.double(gaps), flagged, axis=1)
        yield flags, [starts[place] + 1 for place in flagged]


def _time(graph: Graph, seconds: Tensor, recipe: Time) -> list[Tensor]:
    gap = graph("IsNaN", seconds)
    days = graph("Div", graph("Sub", seconds, float(recipe.origin)), float(DAY))
    blocks = [graph("Where", gap, 0.0, days)]
    for cycle in recipe.cycles:
        turns = _phase(graph, seconds, cycle)
        if recipe.harmonics:
            rates = 2 * np.pi * np.repeat(np.arange(1, recipe.harmonics + 1), 2)
            sine_then_cosine = np.tile([0, np.pi / 2], recipe.harmonics)
            waves = graph("Sin", graph("Add", graph("Mul", turns, rates), sine_then_cosine))
            blocks.append(graph("Where", gap, 0.0, waves))
        else:
            blocks.append(graph("Where", gap, 0.5, turns))
    if recipe.month_days:
        blocks += _month_days(graph, graph("Where", gap, MID_MONTH, seconds))
    return [*blocks, graph.double(gap)] if recipe.flag else blocks


def _month_days(graph: Graph, seconds: Tensor) -> list[Tensor]:
    """`recipes.month_days`, from a table of the 400 years after which the calendar repeats."""
    firsts = np.arange(400 * 12 + 1).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    starts, days = graph.tensor(firsts), graph("Floor", graph("Div", seconds, float(DAY)))
    days = _remainder(graph, days, firsts[-1])
    nearest = graph("Round", graph("Div", days, CYCLE_DAYS["year"] / 12))
    nearest = graph("Cast", nearest, to=TensorProto.INT64)
    begun = graph("GreaterOrEqual", days, graph("Gather", starts, nearest))
    following = graph("Add", nearest, graph("Cast", begun, to=TensorProto.INT64))
    start, end = (graph("Gather", starts, graph("Sub", following, back)) for back in (1, 0))
    tomorrow = graph("Add", days, 1.0)
    return [graph("Sub", tomorrow, start), graph("Sub", end, tomorrow)]


def _phase(graph: Graph, seconds: Tensor, cycle: str) -> Tensor:
    """`recipes.phase`, to the bit, since a tree may split between two neighbouring values."""
    elapsed, length = graph("Div", seconds, float(DAY)), CYCLE_DAYS[cycle]
    if cycle == "day":
        elapsed, length = seconds, float(DAY)
    elif cycle == "week":
        elapsed = graph("Add", graph("Floor", elapsed), float(EPOCH_WEEKDAY))
    return graph("Div", _remainder(graph, elapsed, length), length)


def _remainder(graph: Graph, elapsed: Tensor, length: float) -> Tensor:
    rest = graph("Mod", elapsed, length, fmod=1)
    return graph("Where", graph("Less", rest, 0.0), graph("Add", rest, length), rest)


def _target_encoded(graph: Graph, codes: Tensor, recipe: TargetEncoded) -> list[Tensor]:
    frequent = len(recipe.frequent)
    rows = np.vstack([np.eye(frequent), np.zeros(frequent), recipe.shares])
    row_of_level = np.r_[np.full(len(recipe.means) - 1, frequent), frequent + 1]
    row_of_level[list(recipe.frequent)] = range(frequent)
    levels = graph("Gather", rows, graph("Gather", row_of_level, codes))
    return [levels, graph("Gather", recipe.means, codes)] if recipe.means.size else [levels]


def _codes(graph: Graph, cells: Tensor, schema: Schema, column: int) -> Tensor:
    words = schema.categories[column]
    known = _spellings(words, schema.levels[column])
    return graph(
        "LabelEncoder",
        graph("Reshape", cells, [-1]),
        keys_strings=list(known),
        values_int64s=list(known.values()),
        default_int64=len(words),
    )


def _spellings(words: Sequence[str], levels: Levels) -> dict[str, int]:
    """ONNX compares words exactly, where we overlook case, padding and a code's zeros."""
    others = [*_GAP_SPELLINGS, *_TRUTH_SPELLINGS]
    for word in words if len(words) <= _RESPELLED_LEVELS else ():
        others += [word.lower(), word.upper(), word.title(), word.capitalize()]
        others += [f" {word}", f"{word} "]
        if word.isdecimal():
            others += [word.lstrip("0") or "0", f"{word.lstrip('0') or 0}.0"]
    known: dict[str, int] = {}
    for word in others:
        if isinstance(place := levels.find(word), int):
            known[word] = place
    return known | {word: place for place, word in enumerate(words)}
