"""Which of a store's text columns a job reads as text."""

from dataclasses import dataclass, replace

import numpy as np

from promise.columns.cells import listed
from promise.columns.text import lengths
from promise.encoding.schema import Schema
from promise.rows.blocks import Rows, Split
from promise.rows.source import RowSource, SourceWrapper


@dataclass(frozen=True)
class TextInputs:
    """A view with only a store's first `inputs`, and of its `stored` texts those `used`."""

    inputs: int
    stored: tuple[int, ...]
    used: tuple[int, ...]

    @classmethod
    def chosen(cls, schema: Schema, takes_all: bool) -> "TextInputs":
        """The columns that the user called text, or all if there is nothing else."""
        if takes_all or schema.inputs == len(schema.texts) + len(schema.offset_inputs):
            return cls(schema.inputs, schema.texts, schema.texts)
        inputs = schema.inputs - len(schema.appended)
        named = tuple(c for c in schema.texts if c < inputs and c not in schema.categories)
        return cls(inputs, schema.texts, named)

    def schema(self, schema: Schema) -> Schema:
        """Of the rows in this view."""
        schema = schema if self.inputs == schema.inputs else schema.without_appended
        categories = {c: words for c, words in schema.categories.items() if c not in self.used}
        return replace(schema, texts=self.used, categories=categories)

    def applied_to(self, source: RowSource) -> RowSource:
        return _WithTextInputs(source, self)


def left_out_text(stored: Schema, model: Schema) -> str | None:
    names = [stored.name(column) for column in range(model.inputs, stored.inputs)]
    advice = "To use it, choose learned features or trees, or list it among the text columns."
    return f"Left out: the free text in {listed(names)}. {advice}" if names else None


class _WithTextInputs(SourceWrapper):
    def __init__(self, source: RowSource, view: TextInputs):
        summary, kept = source.summary, slice(view.inputs)
        levels = summary.level_weights or {}
        summary = replace(
            summary,
            nonzeros=summary.rows * view.inputs,
            mean=summary.mean[kept],
            variance=summary.variance[kept],
            missing=None if summary.missing is None else summary.missing[kept],
            level_weights={c: w for c, w in levels.items() if c not in view.used} or None,
        )
        super().__init__(source, summary)
        self._view, self._places = view, [view.stored.index(column) for column in view.used]

    def read(self, split: Split, chunk: int) -> Rows:
        rows, view = self._source.read(split, chunk), self._view
        assert rows.text is not None
        x = np.array(rows.x[:, : view.inputs])
        for column, place in zip(view.used, self._places, strict=True):
            x[:, column] = lengths(rows.text[place])  # The store may hold it as a category too.
        return replace(rows, x=x, text=rows.text.select(self._places) if view.used else None)
