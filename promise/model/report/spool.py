"""Scored rows that wait in a file, for what can be measured only after the last of them."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from promise.model.report.labelled import Labelled, Scored
from promise.rows.blocks import Array

_BLOCK_ROWS, _BLOCK_BYTES = 2**16, 2**23


class Spool:
    def __init__(self, file: IO[bytes]):
        self._file, self.rows = file, 0
        self._record = np.dtype([])

    def add(self, rows: Labelled | Scored, margins: Array, quantiles: Array | None = None) -> None:
        given: dict[str, Any] = rows._asdict() | {"margins": margins, "quantiles": quantiles}
        columns = {name: given[name] for name in Scored._fields if given[name] is not None}
        if not self.rows:
            self._record = np.dtype(
                [(n, int if n == "group" else float, v.shape[1:]) for n, v in columns.items()]
            )
        records = np.empty(len(margins), self._record)
        for name, values in columns.items():
            records[name] = values
        self._file.write(records.tobytes())
        self.rows += len(records)

    def __iter__(self) -> Iterator[Scored]:
        size = self._record.itemsize
        self._file.seek(0)
        while block := self._file.read(size * min(_BLOCK_ROWS, _BLOCK_BYTES // size)):
            records: Any = np.frombuffer(block, self._record)
            yield Scored(**{name: records[name] for name in records.dtype.names})
