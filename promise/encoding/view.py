"""How a job turns a store's columns into the numbers that its features are made from."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from promise.columns.cells import listed
from promise.encoding.choosing import (
    CategoryEncoding,
    Layout,
    choose_recipes,
    encoded_summary,
    one_hot_levels,
)
from promise.encoding.crosses import Cross, by_column
from promise.encoding.packing import held_words
from promise.encoding.recipes import Omitted, places
from promise.encoding.schema import Schema
from promise.encoding.text_inputs import TextInputs
from promise.rows.blocks import Array, Rows, Split
from promise.rows.source import RowSource, SourceWrapper, first_chunks, first_rows
from promise.rows.summary import Summary, add_level_weights

__all__ = ["Encoding", "Layout"]


@dataclass(frozen=True)
class Encoding:
    """Fitted once by the engine and sent to every worker. `schema` goes into the model.

    `renumbered` gives, by input, the model's code for each of the store's: NaN for a level that
    no training row has. `summary` is None where the store's rows are the matrix already.
    `tables` have the categories' out-of-fold statistics, by input.
    """

    schema: Schema
    summary: Summary | None = None
    renumbered: dict[int, Array] = field(default_factory=dict)
    tables: dict[int, Cross] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    text_inputs: TextInputs | None = None

    @classmethod
    def fit(
        cls,
        source: RowSource,
        schema: Schema,
        layout: Layout,
        categories: CategoryEncoding | None = None,
    ) -> "Encoding":
        """With no `categories`, the compact layout has only their one-hot columns."""
        encoding = cls._fit(source, schema, layout, categories)
        warnings = *_stored_zero_weights(source, schema), *encoding.warnings
        return replace(encoding, warnings=warnings)

    @classmethod
    def _fit(
        cls, source: RowSource, schema: Schema, layout: Layout, categories: CategoryEncoding | None
    ) -> "Encoding":
        summary = source.summary
        if not schema.coded and (layout == "one_hot" or schema.categories or summary.sparse):
            return cls(schema)
        if summary.sparse:  # Flags would double the columns, so its gaps are only filled.
            filled = replace(summary, variance=summary.filled_variance, missing=None)
            return cls(replace(schema, coded=False, means=summary.mean.tolist()), filled)
        weights = _level_weights(source, schema)
        renumbered = {c: _renumbering(w > 0) for c, w in weights.items() if not w.all()}
        shares = _shares(weights)
        categories = categories or CategoryEncoding(one_hot_levels(map(len, shares.values())))
        trained = {
            column: held_words(list(compress(words, weights[column] > 0)))
            for column, words in schema.categories.items()
        }
        samples = schema.times or categories.tables or categories.crosses
        sample = _renumbered(first_rows(source), renumbered) if samples else None
        model = replace(schema, categories=trained)
        model = choose_recipes(model, summary, shares, sample, categories, layout)
        if not model.recipes and not schema.coded:
            return cls(schema)
        summary = encoded_summary(model, summary, shares, sample)
        return cls(model, summary, renumbered, categories.tables, _constants_left_out(model))

    @classmethod
    def of(cls, model: Schema, source: RowSource, schema: Schema) -> "Encoding":
        """The encoding of a trained model, for the store of `schema` that it was trained on."""
        if schema.texts != model.texts or schema.categories.keys() & model.texts:
            view = TextInputs(model.inputs, schema.texts, model.texts)
            encoding = cls.of(model, view.applied_to(source), view.schema(schema))
            return replace(encoding, text_inputs=view)
        if not schema.coded and not model.recipes:
            return cls(model)
        renumbered = {
            column: np.array([*map(model.levels[column].place, words), np.nan], np.float64)
            for column, words in schema.categories.items()
        }
        seen = Summary.of(cls(model, None, renumbered).encode(first_rows(source)))
        summary = replace(source.summary, mean=seen.mean, variance=seen.variance, missing=None)
        return cls(model, replace(summary, sparse=seen.sparse), renumbered)

    def applied_to(self, source: RowSource) -> RowSource:
        source = self.text_inputs.applied_to(source) if self.text_inputs else source
        return source if self.summary is None else _Encoded(source, self, self.summary)

    def encode(self, rows: Rows, first_row: int | None = None) -> Rows:
        """`first_row` numbers training rows, which get out-of-fold target encodings."""
        codes, cells = _renumbered(rows, self.renumbered).x, None
        if first_row is not None and self.summary and (self.tables or self.schema.crosses):
            cells = self.summary.policy.cells(rows, first_row)
        x = self.schema.matrix(codes, rows.text, cells)
        if cells is not None:
            columns = by_column(codes)
            for column, table in self.tables.items():
                stop = self.schema.assembly.starts[column + 1]
                x[:, stop - table.width : stop] = table.apply(columns, cells)
        return replace(rows, x=x)

    def __getstate__(self) -> dict[str, Any]:
        """A worker has no use for the words, of which there may be millions."""
        return vars(self) | {"schema": replace(self.schema, categories={})}


@dataclass(frozen=True)
class Renumbered:
    """A view of the rows as the model's codes, by an `Encoding`'s `renumbered`."""

    codes: dict[int, Array]

    def applied_to(self, source: RowSource) -> RowSource:
        return _Renumbered(source, self.codes)


class _Renumbered(SourceWrapper):
    def __init__(self, source: RowSource, codes: dict[int, Array]):
        super().__init__(source, source.summary)
        self._codes = codes

    def read(self, split: Split, chunk: int) -> Rows:
        return _renumbered(self._source.read(split, chunk), self._codes)


class _Encoded(SourceWrapper):
    def __init__(self, source: RowSource, encoding: Encoding, summary: Summary):
        super().__init__(source, summary)
        self._encoding = encoding

    def read(self, split: Split, chunk: int) -> Rows:
        first_row = self._first_rows[chunk] if split == "train" else None
        return self._encoding.encode(self._source.read(split, chunk), first_row)


def level_shares(source: RowSource, schema: Schema) -> dict[int, Array]:
    """By input, of the training weight, for the levels that have any."""
    return _shares(_level_weights(source, schema))


def _shares(weights: dict[int, Array]) -> dict[int, Array]:
    return {column: w[w > 0] / w.sum() for column, w in weights.items()}


def _renumbered(rows: Rows, renumbered: dict[int, Array]) -> Rows:
    if not renumbered:
        return rows
    x = rows.x.copy()
    for column, codes in renumbered.items():
        x[:, column] = codes[places(x[:, column])]
    return replace(rows, x=x)


def _level_weights(source: RowSource, schema: Schema) -> dict[int, Array]:
    if source.summary.level_weights:
        return source.summary.level_weights
    weights = {column: np.zeros(len(words)) for column, words in schema.categories.items()}
    for rows in first_chunks(source, source.summary.rows if weights else 0):
        add_level_weights(weights, rows)
    return weights


def _stored_zero_weights(source: RowSource, schema: Schema) -> tuple[str, ...]:
    """Imports into formats 1 and 2 kept such rows, which then shaped the columns and classes."""
    if schema.weight_name or len(schema.skipped) > 1:  # Its file may have had weights.
        weight = source.read("train", 0).weight
        if weight is not None and not weight.all():
            cause = "An earlier version imported this dataset with its rows of weight 0"
            return (f"{cause}, which can distort the model. Import it again.",)
    return ()


def _renumbering(kept: Array) -> Array:
    return np.r_[np.where(kept, kept.cumsum() - 1, np.nan), np.nan]


def _constants_left_out(schema: Schema) -> tuple[str, ...]:
    names = [
        schema.name(column)
        for column, recipe in (schema.recipes or {}).items()
        if isinstance(recipe, Omitted) and column not in schema.offset_inputs
    ]
    message = "These columns have one value in all training rows, so they were left out: "
    return (f"{message}{listed(names, 10)}.",) if names else ()
