"""Import files in two passes: parse and spill them, then write the rows in shuffled order."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from promise.columns.cells import shown
from promise.contract.datasets import DatasetSpec
from promise.contract.errors import InputError
from promise.contract.splits import SplitMethod
from promise.encoding.schema import Schema
from promise.rows.blocks import Rows, Split, concatenate
from promise.rows.labels import MAX_NUMBERED_CLASSES
from promise.rows.split_rules import TEST, TRAIN, SplitRequest
from promise.rows.splitter import SCRATCH_BYTES, Splitter
from workers.importing.background import ahead
from workers.importing.encoder import Encoder, Findings
from workers.importing.shuffle import Numbered, Shuffle
from workers.importing.split import split_sizes
from workers.importing.split_hints import split_hints
from workers.limits import require_space
from workers.readers.detect import read_tables
from workers.readers.table import Reading, batch_rows, file_error
from workers.redaction import redact
from workers.sources.files import Roots, SourceFile, find_files
from workers.store.reader import Store
from workers.store.writer import StoreWriter

_FIRST_PASS_SHARE, _SPLITTING_SHARE = 0.8, 0.03
_MAX_WARNINGS = 50
_SPILL = "rows"
# The training rows that are searched for outliers and for columns that give the label away.
SAMPLE_ROWS, SAMPLE_VALUES = 5_000, 300_000
# Rows of one group meet only in a sample that is this many times larger.
_HINT_SAMPLES = 6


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
        self._spec = spec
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
        splitter = self._splitter(schema, sizes, first[0][1][: max(wanted, 50)])
        settled = self._split(self._settled(chain(iter(first), buckets), schema), splitter)
        del first  # A bucket is large.
        itemsize, columns = np.dtype(dtype).itemsize, self.encoder.sparse
        sparse = columns is not None and columns.stays_sparse
        row_bytes: float = itemsize * schema.inputs + self.encoder.text_bytes / self._rows
        if columns and sparse:
            row_bytes = (itemsize + 4) * columns.entries_per_row
        writer = StoreWriter(destination, schema, splitter.sizes, row_bytes, dtype)
        hinting = not (columns or schema.group_name or schema.time is not None)
        sample: list[Rows] = []
        lacking = wanted * (_HINT_SAMPLES if hinting else 1)
        written, start = 0, _FIRST_PASS_SHARE + _SPLITTING_SHARE
        with closing(ahead(settled, depth=2 if sparse else 4)) as blocks:
            for split, rows in blocks:
                writer.append(split, rows)
                if split == "train" and lacking > 0:
                    sample.append(rows[np.arange(min(lacking, len(rows)))])
                    lacking -= len(rows)
                written += len(rows)
                self._report(start + (1 - start) * written / self._rows)
        sample = [concatenate(sample)]
        warnings = [*self._warnings, *self.encoder.suspicions(sample[0][:wanted], schema)]
        warnings += split_hints(sample[0], schema) if hinting else []
        # The totals come last and must survive a folder of files that each have a remark.
        return writer.finish(
            warnings[-_MAX_WARNINGS:],
            self.encoder.other_columns(),
            split=self._method(schema, splitter),
            policy=splitter.policy,
        )

    def _splitter(self, schema: Schema, sizes: dict[Split, int], sample: Rows) -> Splitter:
        label, spec = self.encoder.label, self._spec
        classes = label.is_words or 0 < len(schema.classes or ()) <= MAX_NUMBERED_CLASSES
        request = SplitRequest(
            sizes,
            given=spec.test_rows is not None or spec.test_source is not None,
            classes=label.tally if classes else None,
            group=schema.group_name and f"column {shown(schema.group_name)}",
            time=None if schema.time is None else schema.describe(schema.time),
        )

        def blocks() -> Iterator[Numbered]:
            done = 0
            for numbers, rows in self._settled(self._shuffle.unordered(), schema):
                yield numbers, rows
                done += len(rows)
                self._report(_FIRST_PASS_SHARE + _SPLITTING_SHARE * done / self._rows)

        require_space(self._reading.scratch, SCRATCH_BYTES * self._rows)
        sample = self.encoder.settle(sample, schema)
        return Splitter(request, blocks(), sample, self._warn, self._reading.scratch)

    def _method(self, schema: Schema, splitter: Splitter) -> SplitMethod:
        time = None if schema.time is None else schema.name(schema.time)
        given = [
            way for way in ("test_rows", "test_source") if getattr(self._spec, way) is not None
        ]
        ways = given or ["time"] * bool(time) + ["group"] * bool(schema.group_name) or ["random"]
        counts = {"copies": splitter.copies, "set_aside": splitter.set_aside}
        return SplitMethod.model_validate(
            {"chosen": "_and_".join(ways), "group": schema.group_name, "time": time, **counts}
        )

    def _settled(self, buckets: Iterator[Numbered], schema: Schema) -> Iterator[Numbered]:
        """The rows in their final columns, in pieces that stay small when expanded."""
        columns = self.encoder.sparse
        for numbers, bucket in buckets:
            step = len(bucket) if columns and columns.stays_sparse else batch_rows(schema.inputs)
            for part in (slice(start, start + step) for start in range(0, len(bucket), step)):
                yield numbers[part], self.encoder.settle(bucket[part], schema)

    def _split(
        self, blocks: Iterator[Numbered], splitter: Splitter
    ) -> Iterator[tuple[Split, Rows]]:
        for block in blocks:
            sides, rows = splitter.split(*block)
            rows = replace(rows, y=self.encoder.label.settle(rows.y))
            if (sides == TRAIN).all():
                yield "train", rows
            else:
                yield "test", rows[np.flatnonzero(sides == TEST)]
                yield "train", rows[np.flatnonzero(sides == TRAIN)]
