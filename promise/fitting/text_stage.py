"""Before a job's own model: for each text column, a vocabulary and a linear model of its terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from promise.columns.cells import counted
from promise.encoding.fold_coefficients import FoldCoefficients
from promise.encoding.text import Text
from promise.fitting.setup import Setup
from promise.fitting.sparse_model import (
    Problem,
    after_sparse_stages,
    fit_folds,
    sparse_stages,
)
from promise.fitting.tasks import Tick
from promise.learning.stage_runner import StageRunner
from promise.plain_data import stored
from promise.planning.resolve import loss_for
from promise.rows.blocks import Array, Rows, Split, with_cells
from promise.rows.source import RowSource, SourceWrapper, first_chunks, first_rows
from promise.rows.summary import Summary
from promise.rows.views import Cached
from promise.training.clock import Clock
from promise.training.result_cache import ResultCache

# Each bounds a column's vocabulary: its terms, its coefficients, and the text that it comes from.
_MOST_TERMS, _MOST_COEFFICIENTS, _VOCABULARY_BYTES = 2**18, 2**21, 2**26
_VOCABULARY_TIME = 0.05


@stored("TextModel")
@dataclass(frozen=True)
class _Words:
    """With no `models`, the words tell nothing, or have not been fitted yet."""

    terms: tuple[str, ...]
    idf: Array
    models: FoldCoefficients | None = None

    def recipe(self, outputs: int = 1) -> Text:
        return Text(self.terms, self.idf, self.models.coef) if self.models else Text.blank(outputs)


def with_text_fitted(setup: Setup) -> Setup:
    schema, cache = setup.schema, ResultCache(setup.checkpoints, setup.observer.warning)
    if not schema.texts:
        return setup
    found = [cache.get(f"text-{column}") for column in schema.texts]
    if None in found:
        with sparse_stages(setup, "text") as stages:
            for place, column in enumerate(schema.texts):
                found[place] = found[place] or _fit(setup, stages, place)
                cache.put(f"text-{column}", found[place])
    recipes, parts = dict(schema.recipes or {}), []
    for column, words in zip(schema.texts, found, strict=True):
        recipes[column] = words.recipe(schema.recipe(column).width)
        parts.append(slice(*schema.assembly.starts[column : column + 2]))
    view = _TextMargins(tuple(found), tuple(parts))
    view = replace(view, sample=Summary.of(first_rows(view.applied_to(setup.source))))
    return replace(
        after_sparse_stages(setup).seen_through(view), schema=replace(schema, recipes=recipes)
    )


def _fit(setup: Setup, stages: StageRunner, place: int) -> _Words:
    schema, column = setup.schema, setup.schema.texts[place]
    loss, left = loss_for(setup.spec, setup.source.summary, schema), len(schema.texts) - place
    stage = f"learning the words of {schema.name(column)}"
    most = min(_MOST_TERMS, _MOST_COEFFICIENTS // loss.outputs)
    task = partial(
        _vocabulary, place=place, most=most, seconds=stages.seconds_each(_VOCABULARY_TIME, 1)
    )
    (words,) = stages.run(stage, {f"{column}-terms": task}, progress_share=0.1 / left)
    problem = Problem(str(column), _TfIdf(place, words), loss, setup.spec.seed)
    optional = schema.inputs > len(schema.texts) + len(schema.offset_inputs)
    if words.terms and (models := fit_folds(setup, stages, stage, problem, 1 / left, optional)):
        terms = counted(len(words.terms), "term")
        setup.observer.chose(
            f"The text in {schema.describe(column)} has a linear model of {terms}."
        )
        return replace(words, models=models)
    cause = "its words do not help on validation rows" if words.terms else "no word is in two rows"
    setup.observer.chose(f"The text in {schema.describe(column)} is not used: {cause}.")
    return _Words((), words.idf[:0])


def _vocabulary(source: RowSource, tick: Tick, place: int, most: int, seconds: float) -> _Words:
    from promise.encoding.vocabulary import choose_terms  # It loads the compiler.

    def chunks() -> Iterator[pa.ChunkedArray]:
        size = 0
        for rows in first_chunks(source, source.summary.rows):
            yield _cells(rows, place)
            if (size := size + _cells(rows, place).nbytes) >= _VOCABULARY_BYTES:
                return
            tick(size / _VOCABULARY_BYTES)

    clock = Clock()
    terms, idf = choose_terms(chunks, most, lambda: clock.seconds < seconds)
    return _Words(tuple(terms), idf)


def _cells(rows: Rows, place: int) -> pa.ChunkedArray:
    assert rows.text is not None
    return rows.text[place]


@dataclass(frozen=True)
class _TfIdf:
    """A view with a column for each term of one text column, and no others."""

    place: int
    words: _Words

    def applied_to(self, source: RowSource) -> RowSource:
        return _WithTfIdf(source, self)


class _WithTfIdf(SourceWrapper):
    def __init__(self, source: RowSource, view: _TfIdf):
        super().__init__(source, source.summary)
        self._place, self._recipe = view.place, Text(view.words.terms, view.words.idf, np.empty(0))
        self.summary = source.summary.with_columns_of(Summary.of(self.read("train", 0)))

    def read(self, split: Split, chunk: int) -> Rows:
        rows = self._source.read(split, chunk)
        return replace(rows, x=self._recipe.tf_idf(_cells(rows, self._place)), text=None)


@dataclass(frozen=True)
class _TextMargins:
    """A view that fills in each text's part of the matrix. Training rows get theirs out of fold.

    `sample` has the statistics of some rows so filled.
    """

    words: tuple[_Words, ...]
    parts: tuple[slice, ...]
    sample: Summary | None = None

    def applied_to(self, source: RowSource) -> RowSource:
        return Cached(_WithTextMargins(source, self))


class _WithTextMargins(SourceWrapper):
    def __init__(self, source: RowSource, view: _TextMargins):
        mean, variance = source.summary.mean.copy(), source.summary.variance.copy()
        for part in view.parts:
            if view.sample:
                mean[part], variance[part] = view.sample.mean[part], view.sample.variance[part]
        super().__init__(source, replace(source.summary, mean=mean, variance=variance))
        self._view, self._recipes = view, [words.recipe() for words in view.words]

    def read(self, split: Split, chunk: int) -> Rows:
        rows = self._source.read(split, chunk)
        x = rows.x
        for place, recipe in enumerate(self._recipes):
            if not (models := self._view.words[place].models):
                continue
            if split == "train":
                terms = recipe.tf_idf(_cells(rows, place))
                margins = models.out_of_fold(terms, rows, self._first_rows[chunk])
            else:
                margins = recipe.margins(_cells(rows, place))
            x = with_cells(x, self._view.parts[place], margins)
        return replace(rows, x=x, text=None)
