"""A model's report on the store that it was trained on."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path

from distributed import Client

from promise.columns.cells import listed, shown, word_key
from promise.contract.errors import InputError
from promise.contract.reports import Report
from promise.contract.splits import SplitMethod
from promise.encoding.schema import Schema
from promise.encoding.view import Encoding
from promise.model.fitted import load_model
from promise.model.report.build import build_report
from promise.model.report.labelled import FindMargins, ReportRows
from promise.model.report.probing import dense, row_work
from promise.model.report.seasonal import SeasonalBaseline
from promise.model.report.segment_columns import SegmentColumn
from promise.rows.blocks import Rows, Split
from promise.training.observer import Observer
from workers.scoring.dispatch import map_blocks
from workers.scoring.files import margins_of
from workers.store.reader import Store

# A dataset with no test rows is judged on about this many of its training rows.
_TRAINING_ROWS = 100_000
# Sending a value to a worker costs about as much as this many multiply-adds.
_WORK_PER_VALUE_SENT = 1000


def report_on_store(
    model_file: Path,
    store: Store,
    connect: Callable[[], Client | None] = lambda: None,
    with_effects: bool = True,
    by: Sequence[str] = (),
) -> Report:
    """The workers predict, unless there are none or a row costs less to predict than to send."""
    model, summary = load_model(model_file), store.summary
    source = Encoding.of(model.schema, store, store.schema).applied_to(store)

    method, baseline = store.split, SeasonalBaseline.fit(model, store)
    inputs = list(dict.fromkeys(_input_named(name, store.schema) for name in by))
    columns = [SegmentColumn.of_input(store.schema, column) for column in inputs]

    def read(split: Split, chunk: int) -> Rows:
        rows, seasonal = as_judged(source.read(split, chunk), method), None
        if baseline and split == "test":
            seasonal = baseline.margins(store.read(split, chunk))
        codes = dense(store.read(split, chunk).x[:, inputs]).astype(float) if inputs else None
        return ReportRows(**vars(rows), seasonal=seasonal, by=codes)

    def report(find_margins: FindMargins | None) -> Report:
        build = partial(
            build_report, model, find_margins=find_margins, with_effects=with_effects, by=columns
        )
        blocks = (read("test", chunk) for chunk in range(len(source.chunk_sizes("test"))))
        seasonal = baseline.describe() if baseline else None
        try:
            return build(blocks, split="test", method=method, seasonal=seasonal)
        except InputError as error:
            if error.code != "no_rows":
                raise
        starts = accumulate(source.chunk_sizes("train")[:-1], initial=0)
        blocks = (read("train", n) for n, start in enumerate(starts) if start < _TRAINING_ROWS)
        return build(blocks, split="train")

    values = summary.nonzeros / summary.rows if summary.sparse else model.schema.row_values
    if row_work(model, values) > _WORK_PER_VALUE_SENT * (values + 10) and (client := connect()):
        with suppress(_NoWorkers):
            on_workers = partial(map_blocks, margins_of, model_file, client=client)
            return report(partial(on_workers, observer=_Impatient()))
    return report(None)


def _input_named(name: str, schema: Schema) -> int:
    names = [schema.name(column) for column in range(schema.inputs)]
    keys = {word_key(own): column for column, own in enumerate(names)}
    column = names.index(name) if name in names else keys.get(word_key(name))
    if column is None:
        problem = f"{shown(name)} is none of the job's inputs, which are {listed(names, 20)}"
    elif column in schema.texts and column not in schema.categories:
        problem = f"{shown(name)} is free text"
    elif schema.categories and not schema.coded:
        problem = "an early version imported this dataset, and stored no column as it was"
    else:
        return column
    advice = "promise evaluate can segment by any column of a file."
    raise InputError(f"by: {problem}. {advice}", field="by")


def as_judged(rows: Rows, method: SplitMethod | None) -> Rows:
    """With time alone the store's groups are stretches, which a report cuts for itself."""
    return replace(rows, group=None) if method and method.time and not method.group else rows


class _NoWorkers(Exception):
    pass


class _Impatient(Observer):
    """A report does not wait for workers that have gone, since it can do without them."""

    def waiting(self, reason: str | None) -> None:
        if reason == "workers":
            raise _NoWorkers
