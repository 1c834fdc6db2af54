"""Import files in two passes: parse and spill them, then write the rows in shuffled order."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from promise.contract.datasets import DatasetSpec
from promise.contract.errors import InputError
from promise.data.rows import Array, Rows, Split
from promise.data.schema import Schema
from workers.importing.background import ahead
from workers.importing.encoder import Encoder
from workers.importing.shuffle import Shuffle
from workers.importing.split import split_sizes
from workers.readers.detect import read_tables
from workers.readers.table import Reading, batch_rows, file_error
from workers.redaction import redact
from workers.sources.files import Roots, SourceFile, find_files
from workers.store.reader import Store
from workers.store.writer import StoreWriter

_FIRST_PASS_SHARE = 0.8
_MAX_WARNINGS = 50


def import_files(
    spec: DatasetSpec,
    destination: str,
    scratch: Path,
    roots: Roots,
    progress: Callable[[float], None],
    upload: Path | None,
) -> Store:
    source = redact(spec.source or "")
    if upload:
        training = [SourceFile(str(upload), source, upload.stat().st_size)]
    else:
        training = find_files(spec.source or "", roots)
    testing = _test_files(spec, roots)
    # A test file that lies in the training folder must not be trained on.
    held_out = {file.location for file in testing}
    training = [file for file in training if file.location not in held_out] or training

    job = _Import(spec, scratch, roots, progress, total_bytes=_bytes([*training, *testing]))
    train_rows = job.spill(training, source, testing=False)
    if spec.test_source is None:
        sizes = split_sizes(spec, train_rows)
    else:
        test_rows = job.spill(testing, redact(spec.test_source), testing=True)
        sizes = {"train": train_rows, "test": test_rows}
    return job.write(destination, sizes)


def _test_files(spec: DatasetSpec, roots: Roots) -> list[SourceFile]:
    try:
        return [] if spec.test_source is None else find_files(spec.test_source, roots)
    except InputError as error:
        error.field = "test_source"
        raise


def _bytes(files: list[SourceFile]) -> int:
    return sum(max(file.size, 1) for file in files)


class _Import:
    def __init__(
        self,
        spec: DatasetSpec,
        scratch: Path,
        roots: Roots,
        progress: Callable[[float], None],
        total_bytes: int,
    ):
        self._warnings: list[str] = []
        self._reading = Reading(spec, scratch, self._warn, roots)
        self._encoder = Encoder(spec, self._warn)
        self._shuffle = Shuffle(scratch / "rows")
        self._random_split = spec.test_rows is None and spec.test_source is None
        self._progress, self._reported = progress, 0.0
        self._total_bytes, self._bytes_read, self._rows = total_bytes, 0, 0

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)

    def _report(self, share: float) -> None:
        self._reported = max(self._reported, min(share, 0.99))
        self._progress(self._reported)

    def spill(self, files: list[SourceFile], source: str, *, testing: bool) -> int:
        """Read files into the shuffle, and return how many rows they have."""
        before = self._rows
        for file in files:
            self._spill_file(file, testing)
        if self._rows == before:
            field = "test_source" if testing else "source"
            raise file_error(source, "it has no rows with a label.", field=field)
        return self._rows - before

    def _spill_file(self, file: SourceFile, testing: bool) -> None:
        size, reading = _bytes([file]), self._reading
        if first := self._encoder.first_table:
            reading = replace(
                reading,
                known_names=first.names or (),
                usual_decimal=first.style.decimal,
                usually_libsvm=first.sparse,
            )

        def report(share: float) -> None:
            self._report(_FIRST_PASS_SHARE * (self._bytes_read + share * size) / self._total_bytes)

        with closing(read_tables(file, reading, report)) as tables:
            for table in tables:
                with closing(self._encoder.encode(table, testing=testing)) as blocks:
                    for rows in blocks:
                        self._shuffle.add(np.arange(self._rows, self._rows + len(rows)), rows)
                        self._rows += len(rows)
                        report(table.share_read())
        self._bytes_read += size

    def write(self, destination: str, sizes: dict[Split, int]) -> Store:
        schema, dtype = self._encoder.finish(), self._encoder.ranges.dtype()
        if self._encoder.has_gaps:
            schema = replace(schema, means=self._training_means(schema, sizes).tolist())
        itemsize, columns = np.dtype(dtype).itemsize, self._encoder.sparse
        sparse = columns is not None and columns.stays_sparse
        row_bytes = (
            (itemsize + 4) * columns.entries_per_row
            if columns and sparse
            else itemsize * schema.width
        )
        writer = StoreWriter(destination, sizes, row_bytes)

        def stored() -> Iterator[tuple[Split, Rows]]:
            for split, rows in self._settled(schema, sizes, consume=True):
                x = schema.fill(rows.x) if self._encoder.has_gaps else rows.x
                yield split, replace(rows, x=x.astype(dtype, copy=False))

        written = 0
        with closing(ahead(stored(), depth=2 if sparse else 16)) as blocks:
            for split, rows in blocks:
                writer.append(split, rows)
                written += len(rows)
                self._report(_FIRST_PASS_SHARE + (1 - _FIRST_PASS_SHARE) * written / self._rows)
        # The totals come last and must survive a folder of files that each have a remark.
        return writer.finish(schema, self._warnings[-_MAX_WARNINGS:])

    def _settled(
        self, schema: Schema, sizes: dict[Split, int], *, consume: bool
    ) -> Iterator[tuple[Split, Rows]]:
        """The shuffled rows in their final columns, in pieces that stay small when expanded."""
        columns = self._encoder.sparse
        seen = 0
        for numbers, bucket in self._shuffle.shuffled(consume=consume):
            step = len(bucket) if columns and columns.stays_sparse else batch_rows(schema.width)
            for start in range(0, len(bucket), step):
                rows = self._encoder.settle(bucket[start : start + step], schema)
                if self._random_split:
                    testing = np.arange(seen, seen + len(rows)) < sizes["test"]
                else:
                    testing = numbers[start : start + step] >= sizes["train"]
                seen += len(rows)
                if not testing.any():
                    yield "train", rows
                else:
                    yield "test", rows[np.flatnonzero(testing)]
                    yield "train", rows[np.flatnonzero(~testing)]

    def _training_means(self, schema: Schema, sizes: dict[Split, int]) -> Array:
        """Weighted means of the cells that are present; 0 for a column that has none."""
        sums, absent, total = np.zeros(schema.width), np.zeros(schema.width), 0.0
        for split, rows in self._settled(schema, sizes, consume=False):
            self._report(_FIRST_PASS_SHARE)
            if split == "test":
                continue
            weight = np.ones(len(rows)) if rows.weight is None else rows.weight
            present, gaps = rows.x.copy(), rows.x.copy()
            values, marks = (m if isinstance(m, np.ndarray) else m.data for m in (present, gaps))
            marks[...] = np.isnan(values)
            values[marks == 1] = 0
            sums, absent, total = (
                sums + weight @ present,
                absent + weight @ gaps,
                total + weight.sum(),
            )
        known = total - absent
        return np.divide(sums, known, out=np.zeros_like(sums), where=known > 1e-12 * total)
