"""Import a dataset: read or simulate its rows, split and shuffle them, and write a store."""

import errno
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from promise.contract.datasets import DatasetSpec, Simulation
from promise.contract.errors import InputError, PromiseError
from promise.contract.splits import SplitMethod
from workers.importing.background import ahead
from workers.importing.file_import import import_files
from workers.importing.simulator import simulate, simulated_schema
from workers.importing.split import split_sizes
from workers.redaction import redact
from workers.store.chunks import ChunkFolder
from workers.store.reader import Store, delete_store
from workers.store.writer import StoreWriter


def import_dataset(
    spec: DatasetSpec,
    destination: str,
    *,
    scratch: Path,
    roots: Sequence[str] | None = None,
    progress: Callable[[float], None] | None = None,
    upload: Path | None = None,
) -> Store:
    """Write `spec`'s rows to a new store. A failure leaves nothing, there or in `scratch`.

    Sources must lie under `roots`, unless that is None. `upload` is read in place of
    `spec.source`, which then only names it. `progress` is called in this thread with a share
    from 0 to 1, and may raise to stop the import.
    """
    destination = str(destination)
    report = progress or (lambda share: None)
    try:
        with _filling(destination):
            if spec.simulate:
                store = _simulate(spec, spec.simulate, destination, report)
            else:
                scratch.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(prefix="import-", dir=scratch) as folder:
                    store = import_files(spec, destination, Path(folder), roots, report, upload)
            report(1.0)
            return store
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message = "The disk is full. Free some space and import again."
            raise PromiseError(message, code="disk_full") from None
        raise PromiseError(redact(f"Cannot write the dataset: {error}")) from None


@contextmanager
def _filling(destination: str) -> Iterator[None]:
    """A failure removes the destination, which must therefore hold nothing else."""
    if not ChunkFolder(destination).is_empty():
        raise PromiseError(f"{redact(destination)} is not empty.", code="destination_in_use")
    try:
        yield
    except BaseException:
        with suppress(OSError):
            delete_store(destination)
        raise


def _simulate(
    spec: DatasetSpec, simulation: Simulation, destination: str, report: Callable[[float], None]
) -> Store:
    for option in sorted(type(spec).model_fields):
        for_files = option not in ("name", "simulate", "test_fraction", "test_rows")
        if for_files and getattr(spec, option) not in (None, []):
            raise InputError(f"`{option}` does not apply to simulated data.", field=option)
    sizes = split_sizes(spec, simulation.rows)
    schema = simulated_schema(simulation.shape)
    writer = StoreWriter(destination, schema, sizes, row_bytes=4 * schema.width)
    done = 0
    with closing(ahead(simulate(simulation))) as blocks:
        for rows in blocks:
            training = max(sizes["train"] - done, 0)
            writer.append("train", rows[:training])
            writer.append("test", rows[training:])
            done += len(rows)
            report(0.99 * done / simulation.rows)
    split = SplitMethod(chosen="random" if spec.test_rows is None else "test_rows")
    return writer.finish([], simulated=True, split=split)
