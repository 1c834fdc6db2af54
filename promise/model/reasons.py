"""Contributions and reasons as the columns of a prediction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from promise.columns.raw_rows import as_frame
from promise.columns.remarks import Watch
from promise.contract.errors import InputError
from promise.contract.scorings import OutputOptions
from promise.encoding.schema import Schema
from promise.model.contributions import Explainer
from promise.rows.blocks import Array, Matrix

MOST_CONTRIBUTIONS = 10_000

# Given an input for each row, the rows' cells there as the user gave them. -1 gives a null.
Cells = Callable[[Array], Any]


class Encoded(NamedTuple):
    """Rows as a model takes them. `offset_terms` has what each offset input adds to `offset`."""

    x: Matrix
    offset: Array | None = None
    offset_terms: Array | None = None

    def at(self, rows: slice) -> "Encoded":
        return Encoded(self.x[rows], *(None if v is None else v[rows] for v in self[1:]))


@dataclass(frozen=True)
class Explanation:
    """The numbers that `options` ask for, which are costly, and then their names."""

    schema: Schema
    options: OutputOptions

    def __post_init__(self) -> None:
        if self.options.contributions and self.schema.inputs > MOST_CONTRIBUTIONS:
            raise InputError(
                f"contributions: the model has {self.schema.inputs:,} columns, above the limit of "
                f"{MOST_CONTRIBUTIONS:,}. Ask for `reasons` instead.",
                field="contributions",
            )

    @property
    def width(self) -> int:
        return self._contributions + 2 * self._reasons

    def numbers(self, explainer: Explainer, rows: Encoded, margins: Array) -> Array:
        """The base and the contributions, then the reasons' inputs and their contributions."""
        by_output = margins.reshape(len(margins), len(explainer.base))
        outputs, numbers = by_output.argmax(axis=1), np.empty((len(margins), self.width))
        base, first = explainer.base[outputs], self._contributions
        change = by_output.max(axis=1) - base - (0 if rows.offset is None else rows.offset)
        if rows.offset is not None and rows.offset_terms is None:
            base += rows.offset  # It came beside the rows, as an estimator's does.
        for part, shares in explainer.blocks(rows.x, outputs):
            if explainer.is_rounded:
                base[part] += _spread_error(change[part], shares)
            if rows.offset_terms is not None:
                shares = _dense(shares)
                shares[:, self.schema.offset_inputs] += rows.offset_terms[part]
            if first:
                numbers[part, 0], numbers[part, 1:first] = base[part], _dense(shares)
            if self._reasons:
                numbers[part, first:] = np.hstack(_largest(shares, self._reasons))
        return numbers + 0.0  # No -0.0.

    def columns(self, numbers: Array, cells: Cells) -> dict[str, Any]:
        first, columns = self._contributions, dict[str, Any]()
        if first:
            names = (f"contribution_{self.schema.name(c)}" for c in range(self.schema.inputs))
            columns |= zip(["base", *names], numbers[:, :first].T, strict=True)
        for rank in range(self._reasons):
            inputs, name = numbers[:, first + rank].astype(np.intp), f"reason_{rank + 1}"
            columns[name] = self._names(inputs)
            columns[f"{name}_value"] = cells(inputs)
            columns[f"{name}_contribution"] = numbers[:, first + self._reasons + rank]
        return columns

    @cached_property
    def _contributions(self) -> int:
        return 1 + self.schema.inputs if self.options.contributions else 0

    @cached_property
    def _reasons(self) -> int:
        return min(self.options.reasons or 0, self.schema.inputs)

    def _names(self, inputs: Array) -> Array:
        used, places = np.unique(inputs, return_inverse=True)
        names = [None if column < 0 else self.schema.name(column) for column in used.tolist()]
        return np.array(names, object)[places]


def encoded_rows(
    schema: Schema,
    rows: Any,
    warn: Callable[[str], None],
    day_first: bool | None = None,
    watch: Watch | None = None,
) -> tuple[Encoded, Cells]:
    """For whatever `Schema.inputs_of` takes."""
    rows, seen = as_frame(rows), list[Any]()

    def note(codes: Matrix, unseen: Any) -> None:
        seen.append(codes)
        if watch:
            watch(codes, unseen)

    inputs = schema.inputs_of(rows, warn, day_first, note)
    return Encoded(*inputs, schema.offset_terms(seen[0])), cells_of(schema, rows)


def cells_of(schema: Schema, rows: Any) -> Cells:
    tables: list[Any] = []

    def cells(inputs: Array) -> Array:
        if sparse.issparse(rows):
            return sparse_cells(sparse.csr_array(rows), inputs)
        if not tables:
            tables.append(schema.raw_rows(rows))
        return tables[0].cells_at(inputs)

    return cells


def sparse_cells(x: sparse.csr_array, inputs: Array) -> Array:
    """As objects. A row may be narrower than the model, as in LIBSVM."""
    cells = np.where(inputs < 0, None, 0.0)  # type: ignore[call-overload]
    if len(rows := np.flatnonzero((inputs >= 0) & (inputs < x.shape[1]))):
        cells[rows] = x[rows, inputs[rows]]
    return cells


def _dense(shares: Matrix) -> Array:
    return shares if isinstance(shares, np.ndarray) else shares.toarray()


def _spread_error(change: Array, shares: Matrix) -> Array:
    """Make the shares sum to `change`. Each takes a part of the rounding error, by its size.

    Returns what is left for the base, where every share is 0.
    """
    owners: Array
    sums: Array
    total: Array
    if isinstance(shares, np.ndarray):
        values, sizes, ones = shares, np.abs(shares), np.ones(shares.shape[1])
        sums, total, owners = values @ ones, sizes @ ones, np.arange(len(change))[:, None]
    else:
        values, sizes = shares.data, np.abs(shares.data)
        owners = np.arange(len(change)).repeat(np.diff(shares.indptr))
        sums, total = (np.bincount(owners, each, len(change)) for each in (values, sizes))
    error = change - sums
    sizes *= (error / np.where(total > 0, total, np.inf))[owners]
    values += sizes
    return np.where(total > 0, 0, error)


def _largest(shares: Matrix, count: int) -> tuple[Array, Array]:
    """Each row's inputs by the size of their shares, and those. A sparse row may run out: -1."""
    inputs, rows = np.full((shares.shape[0], count), -1), np.arange(shares.shape[0])
    if isinstance(shares, np.ndarray):
        sizes = np.abs(shares)
        for rank in range(count):
            inputs[:, rank] = largest = sizes.argmax(axis=1)
            sizes[rows, largest] = -1
        return inputs, np.take_along_axis(shares, inputs, axis=1)
    values, sizes = np.zeros(inputs.shape), np.r_[np.abs(shares.data), 0]
    starts, owners = shares.indptr[:-1], rows.repeat(np.diff(shares.indptr))
    for rank in range(count):
        largest = np.maximum.reduceat(sizes, starts)
        places = np.flatnonzero((sizes[:-1] == largest[owners]) & (sizes[:-1] > 0))
        found, first = np.unique(owners[places], return_index=True)
        places = places[first]
        inputs[found, rank], values[found, rank] = shares.indices[places], shares.data[places]
        sizes[places] = 0
    return inputs, values
