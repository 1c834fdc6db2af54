"""What a prediction gives for each row, the same in a file and in an answer to `predict`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from promise.contract.scorings import OutputOptions
from promise.model.fitted import Model
from promise.model.reasons import Cells, Encoded, Explanation
from promise.rows.blocks import Array


@dataclass(frozen=True)
class Outputs:
    """`numbers` is the costly part, which workers do and a scoring's journal keeps."""

    model: Model
    options: OutputOptions

    def __post_init__(self) -> None:
        """What the model cannot give is refused before any row is read."""
        self.model.check_threshold(self.options.threshold)
        _ = self._explanation

    @cached_property
    def _explanation(self) -> Explanation:
        return Explanation(self.model.schema, self.options)

    @cached_property
    def _quantile_names(self) -> list[str]:
        return self.model.quantiles.names if self.model.quantiles else []

    @property
    def width(self) -> int:
        """Of `numbers`."""
        return (
            self.model.loss_function.outputs + len(self._quantile_names) + self._explanation.width
        )

    def numbers(self, rows: Encoded) -> Array:
        """The margins, then what `columns` needs."""
        parts = [margins := self.model.margins(rows.x, rows.offset)]
        if self.model.quantiles:
            parts.append(self.model.quantiles.predict(self.model.reduced(rows.x), margins))
        if self._explanation.width:
            parts.append(self._explanation.numbers(self.model.explainer, rows, margins))
        return np.column_stack(parts) if len(parts) > 1 else margins

    def margins(self, numbers: Array) -> Array:
        outputs = self.model.loss_function.outputs
        return numbers if numbers.ndim == 1 else numbers[:, slice(outputs) if outputs > 1 else 0]

    def predictions(self, numbers: Array) -> Array:
        return self.model.predictions_from(self.margins(numbers), self.options.threshold)

    def columns(self, numbers: Array, cells: Cells) -> dict[str, Any]:
        """Those that follow the prediction and its probabilities."""
        columns = {name: numbers[:, place] for place, name in enumerate(self._quantile_names, 1)}
        if width := self._explanation.width:
            columns |= self._explanation.columns(numbers[:, -width:], cells)
        return columns


def numbers_of(options: OutputOptions, model: Model, rows: Encoded) -> Array:
    """A worker's task."""
    return Outputs(model, options).numbers(rows)
