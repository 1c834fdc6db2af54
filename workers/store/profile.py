"""Describe a store's columns as its source had them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from promise.contract.columns import Column, ColumnPage, Histogram
from promise.rows.blocks import Array, Rows
from promise.rows.labels import MAX_NUMBERED_CLASSES
from promise.rows.source import first_rows
from workers.store.reader import Store

_BARS = 20


def column_page(url: str, start: int, limit: int) -> ColumnPage:
    store = Store.open(url)
    sample, schema = first_rows(store), store.schema
    others = {column.index: column for column in store.other_columns or _unrecorded(store)}
    inputs = schema.inputs - len(schema.appended)
    total = inputs + len(others)
    appended = [index for index, column in others.items() if column.role == "input"]
    for place, index in enumerate(appended, inputs):
        others[index] = others[index].model_copy(
            update=_text(store, place) | {"name": schema.name(place)}
        )
    # Format 1 keeps a category as one matrix column for each word.
    spread = bool(schema.categories) and not schema.coded
    parts = [part for _, _, part in schema.parts()] if spread else None
    columns, place = [], start - sum(index < start for index in others)
    for index in range(start, min(start + limit, total)):
        if index in others:
            columns.append(others[index].model_copy(update=_other(others[index], store, sample)))
            continue
        roles = {schema.exposure: "exposure", schema.offset: "offset"}
        facts = _input(store, sample, place, parts[place] if parts else slice(place, place + 1))
        facts |= {"name": schema.name(place), "index": index, "role": roles.get(place, "input")}
        if store.version == 1:  # It filled its gaps and kept no count.
            facts["missing"] = None
        columns.append(Column(**facts))
        place += 1
    following = str(start + limit) if start + limit < total else None
    return ColumnPage(columns=columns, total=total, sampled_rows=len(sample), next=following)


def _unrecorded(store: Store) -> list[Column]:
    """A simulation and a store of format 1 know only where their other columns were."""
    return [
        Column(name="label", index=index, type="number", role="label", missing=0)
        if index == store.schema.label_position
        else Column(name=f"column_{index}", index=index, type="unknown", role="dropped")
        for index in store.schema.skipped
    ]


def _input(store: Store, sample: Rows, place: int, part: slice) -> dict[str, Any]:
    schema, summary = store.schema, store.summary
    if words := schema.categories.get(place):
        weights = summary.level_weights[place] if summary.level_weights else summary.mean[part]
        blank = weights[0] / weights.sum() if words[0] == "" else 0.0
        return _levels(words, weights) | {"missing": blank}
    if place in schema.texts:
        return _text(store, place)
    column, cells = part.start, sample.x[:, part]
    facts: dict[str, Any] = {
        "type": "time" if place in schema.times else "number",
        "missing": 0.0 if summary.missing is None else summary.missing[column],
    }
    if facts["missing"] < 1:
        facts |= {"mean": summary.mean[column], "deviation": summary.variance[column] ** 0.5}
    return facts | _spread((cells if isinstance(cells, np.ndarray) else cells.toarray()).ravel())


def _text(store: Store, place: int) -> dict[str, Any]:
    missing = store.summary.missing
    return {"type": "text", "missing": 0.0 if missing is None else float(missing[place])}


def _other(column: Column, store: Store, sample: Rows) -> dict[str, Any]:
    schema, summary = store.schema, store.summary
    if column.role == "weight" and sample.weight is not None:
        return _spread(sample.weight) | {"mean": summary.total_weight / summary.rows}
    if column.role != "label":
        return {}
    classes = schema.classes or []
    if schema.has_word_labels or (classes and isinstance(classes[0], bool)):
        weights = np.bincount(np.array(summary.labels, int), summary.label_weights, len(classes))
        return _levels([str(label) for label in classes], weights)
    facts = {"mean": summary.label_mean, "deviation": summary.label_variance**0.5}
    facts |= _spread(sample.y) | {"min": summary.label_min, "max": summary.label_max}
    if len(summary.labels) == len(classes) <= MAX_NUMBERED_CLASSES:
        return facts | _levels(list(map(str, classes)), np.array(summary.label_weights))
    return facts


def _levels(words: Sequence[str], weights: Array) -> dict[str, Any]:
    frequent = np.argsort(-weights, kind="stable")[:_BARS].tolist()
    shares = (weights[frequent] / weights.sum()).tolist()
    histogram = Histogram(labels=[words[level] for level in frequent], shares=shares)
    return {"type": "category", "levels": len(words), "histogram": histogram}


def _spread(values: Array) -> dict[str, Any]:
    values = values[~np.isnan(values)].astype(np.float64)
    if not len(values):
        return {}
    low, high = float(values.min()), float(values.max())
    if high - low < _BARS and abs(high) < 2**50 and (values == values.round()).all():
        edges = np.arange(low - 0.5, high + 1)
    else:
        edges = np.unique(np.linspace(low, high, _BARS + 1)) if high > low else np.array([low] * 2)
    shares = np.histogram(values, edges)[0] / len(values)
    histogram = Histogram(edges=edges.tolist(), shares=shares.tolist())
    return {"min": low, "max": high, "histogram": histogram}
