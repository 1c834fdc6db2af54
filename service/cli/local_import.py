"""A file as a temporary store. It loads no trainer, so a bad file is refused sooner."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from promise.client.terminal import ProgressDisplay
from promise.contract.datasets import DatasetSpec
from service.cli.output import warn
from service.cli.signals import terminate_cleanly
from workers.importing.importer import import_dataset
from workers.sources.files import check_source
from workers.store.reader import Store


@contextmanager
def imported(spec: DatasetSpec) -> Iterator[Store]:
    check_source(spec.source or "", None)
    with terminate_cleanly(), TemporaryDirectory(prefix="promise-train-") as folder:
        with ProgressDisplay("Importing") as display:
            rows, scratch = f"{folder}/rows", Path(folder)
            store = import_dataset(spec, rows, scratch=scratch, progress=display.show_steady)
        warn(store.warnings)
        yield store
