"""A model's report on the store that it was trained on."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from distributed import Client

from promise.contract.errors import PromiseError
from promise.contract.reports import Report
from promise.data.encoding import Encoding
from promise.data.rows import Rows
from promise.data.source import first_chunks
from promise.model.fitted import load_model
from promise.model.report.build import build_report
from promise.model.report.probing import row_work
from promise.training.observer import Observer
from workers.scoring.dispatch import map_blocks
from workers.scoring.files import margins_of
from workers.store.reader import Store

# A dataset with no test rows is judged on this many of its training rows.
_TRAINING_ROWS = 100_000
# Sending a value to a worker costs about as much as this many multiply-adds.
_WORK_PER_VALUE_SENT = 1000


def report_on_store(
    model_file: Path,
    store: Store,
    client: Client | None,
    observer: Observer,
    with_effects: bool = True,
) -> Report:
    """The workers predict, unless there are none or a row costs less to predict than to send."""
    model = load_model(model_file)
    source = Encoding.of(model.schema, store, store.schema).applied_to(store)
    values = store.summary.nonzeros / store.summary.rows
    values = values if store.summary.sparse else model.schema.row_values

    impatient = _Impatient(observer)

    def blocks(split: str) -> Iterator[Rows]:
        if split == "train":
            return first_chunks(source, _TRAINING_ROWS)
        return (source.read("test", chunk) for chunk in range(len(source.chunk_sizes("test"))))

    def report(client: Client | None) -> Report:
        on = partial(map_blocks, margins_of, model_file, client=client, observer=impatient)
        try:
            return build_report(model, blocks("test"), on, split="test", with_effects=with_effects)
        except PromiseError as error:
            if error.code != "no_rows":
                raise
        return build_report(model, blocks("train"), on, split="train", with_effects=with_effects)

    if client and row_work(model, values) > _WORK_PER_VALUE_SENT * (values + 10):
        with suppress(_NoWorkers):
            return report(client)
    return report(None)


class _NoWorkers(Exception):
    pass


class _Impatient(Observer):
    """A report does not wait for workers, since it can do without them."""

    def __init__(self, observer: Observer):
        self._observer = observer

    def waiting(self, reason: str | None) -> None:
        if reason == "workers":
            raise _NoWorkers

    def should_stop(self) -> bool:
        return self._observer.should_stop()
