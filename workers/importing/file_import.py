"""Import files in two passes: parse and spill them, then write the rows in shuffled order."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from promise.contract.datasets import DatasetSpec
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from promise.rows.blocks import Rows, Split, concatenate
from promise.rows.labels import MAX_NUMBERED_CLASSES
from workers.importing.background import ahead
from workers.importing.encoder import Encoder, Findings
from workers.importing.shuffle import Numbered, Shuffle
from workers.importing.split import RandomSplit, split_sizes
from workers.readers.detect import read_tables
from workers.readers.table import Reading, batch_rows, file_error
from workers.redaction import redact
from workers.sources.files import Roots, SourceFile, find_files
from workers.store.reader import Store
from workers.store.writer import StoreWriter

_FIRST_PASS_SHARE = 0.8
_MAX_WARNINGS = 50
_SPILL = "rows"
# The training rows that are searched for outliers and for columns that give the label away.
SAMPLE_ROWS, SAMPLE_VALUES = 5_000, 300_000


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

    findings, reported = Findings(), 0.0

    def report(share: float) -> None:
        nonlocal reported
        reported = max(reported, min(share, 0.99))
        progress(reported)

    while True:
        job = _Import(spec, findings, scratch, roots, report, _bytes([*training, *testing]))
        with job.encoder.problems.noting("source"):
            train_rows = job.spill(training, source, testing=False)
            test_rows = job.spill(testing, redact(spec.test_source or ""), testing=True)
        if not (revised := job.encoder.second_thoughts()):
            break
        findings = revised
        shutil.rmtree(scratch / _SPILL, ignore_errors=True)
    job.encoder.require_no_problems()
    if spec.test_source is None:
        return job.write(destination, split_sizes(spec, train_rows))
    return job.write(destination, {"train": train_rows, "test": test_rows})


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
        findings: Findings,
        scratch: Path,
        roots: Roots,
        progress: Callable[[float], None],
        total_bytes: int,
    ):
        self._warnings: list[str] = []
        self._reading = Reading(spec, scratch, self._warn, roots)
        self.encoder = Encoder(spec, findings, self._warn)
        self._shuffle = Shuffle(scratch / _SPILL)
        self._random_split = spec.test_rows is None and spec.test_source is None
        self._report = progress
        self._total_bytes, self._bytes_read, self._rows = total_bytes, 0, 0

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)

    def spill(self, files: list[SourceFile], source: str, *, testing: bool) -> int:
        """Read files into the shuffle, and return how many rows they have."""
        before, zero_weights = self._rows, self.encoder.zero_weights
        for file in files:
            if not self.encoder.has_given_up:
                self._spill_file(file, testing)
        if files and self._rows == before and not self.encoder.problems:
            field = "test_source" if testing else "source"
            if self.encoder.zero_weights > zero_weights:
                cause = "every row with a label has a weight of zero."
                raise file_error(source, cause, field="weight")
            raise file_error(source, "it has no rows with a label.", field=field)
        return self._rows - before

    def _spill_file(self, file: SourceFile, testing: bool) -> None:
        size, reading = _bytes([file]), self._reading
        if first := self.encoder.first_table:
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
                with closing(self.encoder.encode(table, testing=testing)) as blocks:
                    for rows in blocks:
                        self._shuffle.add(np.arange(self._rows, self._rows + len(rows)), rows)
                        self._rows += len(rows)
                        report(table.share_read())
        self._bytes_read += size

    def write(self, destination: str, sizes: dict[Split, int]) -> Store:
        schema, buckets = self.encoder.finish(), self._shuffle.shuffled()
        wanted = max(1, min(SAMPLE_ROWS, SAMPLE_VALUES // schema.inputs))
        first = [next(buckets)]
        dtype = self.encoder.dtype(first[0][1].x[:wanted])
        settled = self._settled(chain(iter(first), buckets), schema, sizes)
        del first  # A bucket is large.
        itemsize, columns = np.dtype(dtype).itemsize, self.encoder.sparse
        sparse = columns is not None and columns.stays_sparse
        row_bytes = (
            (itemsize + 4) * columns.entries_per_row
            if columns and sparse
            else itemsize * schema.inputs
        )
        writer = StoreWriter(destination, schema, sizes, row_bytes, dtype)
        sample: list[Rows] = []
        written = 0
        with closing(ahead(settled, depth=2 if sparse else 4)) as blocks:
            for split, rows in blocks:
                writer.append(split, rows)
                if split == "train" and wanted > 0:
                    sample.append(rows[np.arange(min(wanted, len(rows)))])
                    wanted -= len(rows)
                written += len(rows)
                self._report(_FIRST_PASS_SHARE + (1 - _FIRST_PASS_SHARE) * written / self._rows)
        warnings = [*self._warnings, *self.encoder.suspicions(concatenate(sample), schema)]
        # The totals come last and must survive a folder of files that each have a remark.
        return writer.finish(warnings[-_MAX_WARNINGS:], self.encoder.other_columns())

    def _settled(
        self, buckets: Iterator[Numbered], schema: Schema, sizes: dict[Split, int]
    ) -> Iterator[tuple[Split, Rows]]:
        """The shuffled rows in their final columns, in pieces that stay small when expanded."""
        columns, label = self.encoder.sparse, self.encoder.label
        classes = label.is_words or 0 < len(schema.classes or ()) <= MAX_NUMBERED_CLASSES
        split = RandomSplit(sizes, label.tally if classes else None)
        for numbers, bucket in buckets:
            step = len(bucket) if columns and columns.stays_sparse else batch_rows(schema.inputs)
            for part in (slice(start, start + step) for start in range(0, len(bucket), step)):
                if self._random_split:
                    testing = split.is_test(bucket.y[part])
                else:
                    testing = numbers[part] >= sizes["train"]
                rows = self.encoder.settle(bucket[part], schema)
                if not testing.any():
                    yield "train", rows
                else:
                    yield "test", rows[np.flatnonzero(testing)]
                    yield "train", rows[np.flatnonzero(~testing)]
