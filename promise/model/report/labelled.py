"""The rows that a model is judged on, and a random sample of them."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from promise.contract.errors import InputError
from promise.contract.records import Label
from promise.losses.log_link import LogLink
from promise.model.fitted import Model
from promise.rows.blocks import Array, Inputs, Matrix, Rows, stack

Tag = TypeVar("Tag")
# Gives each block's margins, in order, wherever it has them computed.
FindMargins = Callable[[Iterator[Inputs]], Generator[Array, None, None]]

_SAMPLE_ROWS, _SAMPLE_VALUES = 10_000, 2**21


@dataclass(frozen=True)
class ReportRows(Rows):
    """With the seasonal baseline's margins, and the codes of the columns to segment `by`."""

    seasonal: Array | None = None
    by: Array | None = None


class Scored(NamedTuple):
    """Labelled rows with their margins in place of their matrix."""

    margins: Array
    y: Array
    weight: Array
    offset: Array | None = None
    group: Array | None = None
    time: Array | None = None
    seasonal: Array | None = None
    by: Array | None = None
    quantiles: Array | None = None

    def at(self, which: Array) -> "Scored":
        optional = (None if values is None else values[which] for values in self[3:])
        return Scored(self.margins[which], self.y[which], self.weight[which], *optional)


class Labelled(NamedTuple):
    """`y` is an amount, or a place among the model's classes. Every weight is above zero.

    A class that the model does not have is NaN. The rows of a sample keep their `margins`.
    """

    x: Matrix
    y: Array
    weight: Array
    offset: Array | None
    group: Array | None = None
    time: Array | None = None
    seasonal: Array | None = None
    by: Array | None = None
    margins: Array | None = None

    @classmethod
    def of(cls, model: Model, rows: Rows) -> "Labelled":
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        extra = (rows.seasonal, rows.by) if isinstance(rows, ReportRows) else ()
        whole = cls(rows.x, rows.y, weight, rows.offset, rows.group, rows.time, *extra)
        usable = (weight > 0) & ~np.isnan(rows.y)
        kept = whole if usable.all() else whole.at(np.flatnonzero(usable))
        check = _places if model.loss_function.classifies else _amounts
        return kept._replace(y=check(model, kept.y))

    def at(self, which: slice | Array) -> "Labelled":
        optional = (None if values is None else values[which] for values in self[3:])
        return Labelled(self.x[which], self.y[which], self.weight[which], *optional)

    def known(self) -> "Labelled":
        new = np.isnan(self.y)
        return self.at(np.flatnonzero(~new)) if new.any() else self

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.x, self.offset)


def classes_of(model: Model) -> list[Label]:
    return model.classes or list(range(max(model.loss_function.outputs, 2)))


def row_losses(model: Model, margins: Array, y: Array) -> Array:
    loss = model.loss_function
    targets = 2 * y - 1 if loss.classifies and loss.outputs == 1 else y
    return loss.value(margins.reshape(len(y), -1), targets[:, None])[:, 0]


def with_margins(
    find_margins: FindMargins, tagged: Iterable[tuple[Tag, Inputs]]
) -> Iterator[tuple[Tag, Array]]:
    waiting: deque[Tag] = deque()

    def inputs() -> Iterator[Inputs]:
        for tag, block in tagged:
            waiting.append(tag)
            yield block

    with closing(find_margins(inputs())) as found:
        for margins in found:
            yield waiting.popleft(), margins


class Sample:
    """The rows that drew the smallest random keys, so a sorted file is sampled as any other."""

    def __init__(self, outputs: int, rng: np.random.Generator):
        self._outputs, self._rng = outputs, rng
        self._blocks: list[Labelled] = []
        self._keys: list[Array] = []
        self._held, self._size, self._bar = 0, _SAMPLE_ROWS, 1.0

    def add(self, rows: Labelled) -> None:
        rows = rows.known()
        values = rows.x.size // max(len(rows.y), 1) + self._outputs
        self._size = max(min(self._size, _SAMPLE_VALUES // values), 2)
        keys = self._rng.random(len(rows.y))
        chosen = np.flatnonzero(keys < self._bar)
        self._blocks.append(rows.at(chosen))
        self._keys.append(keys[chosen])
        self._held += len(chosen)
        if self._held > 2 * self._size:
            self.rows()
            self._bar = self._keys[0][-1]

    def rows(self) -> Labelled:
        """In random order."""
        keys = np.concatenate(self._keys)
        x, y, weight, *others = zip(*self._blocks, strict=True)
        optional = (None if parts[0] is None else np.concatenate(parts) for parts in others)
        order = np.argsort(keys)[: self._size]
        rows = Labelled(stack(x), np.concatenate(y), np.concatenate(weight), *optional).at(order)
        self._blocks, self._keys, self._held = [rows], [keys[order]], len(order)
        return rows


def _places(model: Model, y: Array) -> Array:
    classes = classes_of(model)
    if model.schema.has_word_labels:
        return np.where(y < 0, np.nan, y)
    values = np.array([float(label) for label in classes])
    order = np.argsort(values)
    places = order[np.searchsorted(values[order], y).clip(max=len(values) - 1)]
    return np.where(values[places] == y, places, np.nan)


def _amounts(model: Model, y: Array) -> Array:
    loss, lowest = model.loss_function, y.min(initial=np.inf)
    if isinstance(loss, LogLink) and (lowest < 0 or (lowest == 0 and loss.power >= 2)):
        raise InputError(
            f"The {loss.kind} loss cannot judge a label of {lowest:g}.",
            code="bad_labels",
            field="label",
        )
    return y
