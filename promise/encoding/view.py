"""How a job turns a store's columns into the numbers that its features are made from."""

from dataclasses import dataclass, field, replace

import numpy as np

from promise.columns.cells import listed
from promise.encoding.choosing import Layout, choose_recipes, encoded_summary, needs_means
from promise.encoding.recipes import Omitted, places
from promise.encoding.schema import Schema
from promise.encoding.target_encoding import TargetEncoder
from promise.rows.blocks import Array, Rows, Split
from promise.rows.source import RowSource, SourceWrapper, first_chunks, first_rows
from promise.rows.summary import Summary, add_level_weights

__all__ = ["Encoding", "Layout"]

# Target encodings come from this many of the first rows, or from as many for each level.
_MEANS_ROWS, _MEANS_ROWS_A_LEVEL = 2_000_000, 50


@dataclass(frozen=True)
class Encoding:
    """Fitted once by the engine and sent to every worker. `schema` goes into the model.

    `renumbered` gives, by input, the model's code for each of the store's: NaN for a level that
    no training row has. `summary` is None where the store's rows are the matrix already.
    """

    schema: Schema
    summary: Summary | None = None
    renumbered: dict[int, Array] = field(default_factory=dict)
    target_encoder: TargetEncoder | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def fit(cls, source: RowSource, schema: Schema, layout: Layout) -> "Encoding":
        encoding = cls._fit(source, schema, layout)
        warnings = *_stored_zero_weights(source, schema), *encoding.warnings
        return replace(encoding, warnings=warnings)

    @classmethod
    def _fit(cls, source: RowSource, schema: Schema, layout: Layout) -> "Encoding":
        summary = source.summary
        if not schema.coded and (layout == "one_hot" or schema.categories or summary.sparse):
            return cls(schema)
        if summary.sparse:  # Flags would double the columns, so its gaps are only filled.
            filled = replace(summary, variance=summary.filled_variance, missing=None)
            return cls(replace(schema, coded=False, means=summary.mean.tolist()), filled)
        weights = summary.level_weights or _level_weights(source, schema)
        renumbered = {c: _renumbering(w > 0) for c, w in weights.items() if not w.all()}
        shares = {c: w[w > 0] / w.sum() for c, w in weights.items()}
        trained = {
            column: [word for word, used in zip(words, weights[column] > 0, strict=True) if used]
            for column, words in schema.categories.items()
        }
        coding = cls(replace(schema, categories=trained), summary, renumbered)
        means = coding._fit_means(source, shares) if layout == "compact" else None
        sample = coding._coded(first_rows(source)) if schema.times or means else None
        model = choose_recipes(coding.schema, summary, shares, sample, means, layout)
        if not model.recipes and not schema.coded:
            return cls(schema)
        summary = encoded_summary(model, summary, shares, sample)
        return cls(model, summary, renumbered, means, _constants_left_out(model))

    @classmethod
    def of(cls, model: Schema, source: RowSource, schema: Schema) -> "Encoding":
        """The encoding of a trained model, for the store of `schema` that it was trained on."""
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
        return source if self.summary is None else _Encoded(source, self, self.summary)

    def encode(self, rows: Rows, first_row: int | None = None) -> Rows:
        """`first_row` numbers training rows, which get out-of-fold target encodings."""
        coded = self._coded(rows)
        x = self.schema.matrix(coded.x)
        if self.target_encoder and first_row is not None:
            for column in self.target_encoder.tables:
                means = self.target_encoder.out_of_fold(column, coded, first_row)
                stop = self.schema.assembly.starts[column + 1]
                x[:, stop - means.shape[1] : stop] = means
        return replace(rows, x=x)

    def _coded(self, rows: Rows) -> Rows:
        if not self.renumbered:
            return rows
        x = rows.x.copy()
        for column, codes in self.renumbered.items():
            x[:, column] = codes[places(x[:, column])]
        return replace(rows, x=x)

    def _fit_means(self, source: RowSource, shares: dict[int, Array]) -> TargetEncoder | None:
        levels = {column: len(s) for column, s in shares.items() if needs_means(len(s))}
        if not levels:
            return None
        rows = max(_MEANS_ROWS, _MEANS_ROWS_A_LEVEL * max(levels.values()))
        blocks = map(self._coded, first_chunks(source, rows))
        return TargetEncoder.fit(blocks, levels, self.schema, source.summary)


class _Encoded(SourceWrapper):
    def __init__(self, source: RowSource, encoding: Encoding, summary: Summary):
        super().__init__(source, summary)
        self._encoding = encoding

    def read(self, split: Split, chunk: int) -> Rows:
        first_row = self._first_rows[chunk] if split == "train" else None
        return self._encoding.encode(self._source.read(split, chunk), first_row)


def _level_weights(source: RowSource, schema: Schema) -> dict[int, Array]:
    """For a source that does not keep them."""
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
