"""How a job turns a store's columns into the numbers that its features are made from."""

from dataclasses import dataclass
from typing import Literal

from promise.data.schema import Schema
from promise.data.source import RowSource

# What a feature map wants: a column for each level, or a few dense columns for each category.
Layout = Literal["indicators", "compact"]


@dataclass(frozen=True)
class Encoding:
    """Fitted once by the engine and sent to every worker. `schema` goes into the model."""

    schema: Schema

    @classmethod
    def fit(cls, source: RowSource, schema: Schema, layout: Layout) -> "Encoding":
        return cls(schema)

    def applied_to(self, source: RowSource) -> RowSource:
        return source
