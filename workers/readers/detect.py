"""Open a source file as tables, telling its format from its content and never its name."""

import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from promise.contract.errors import InputError
from workers.importing.background import ahead
from workers.limits import require_space
from workers.readers import npy
from workers.readers.arrays import StoredArray, arrays_table
from workers.readers.parquet import parquet_table
from workers.readers.partitions import with_partitions
from workers.readers.stream import DAMAGE, Stream, spooled
from workers.readers.table import Reading, Table, file_error
from workers.readers.text.delimited import delimited_table
from workers.readers.text.json_lines import json_lines_table, looks_like_json
from workers.readers.text.libsvm import libsvm_table, looks_like_libsvm
from workers.readers.text.lines import read_lines
from workers.readers.web import download
from workers.readers.workbook import workbook_table
from workers.readers.zarr_source import zarr_arrays
from workers.redaction import redact
from workers.sources.delta import DeltaPart
from workers.sources.files import ZARR_MARKERS, SourceFile, is_data, natural_order
from workers.sources.partitions import partitions_of
from workers.sources.roots import is_web
from workers.sources.table_formats import marked_folders
from workers.store.chunks import open_filesystem
from workers.waits import waiting_for

_MAX_NESTING = 3
_DOWNLOAD_SHARE = 0.5
_TEXT_FORMATS = ("csv", "tsv", "text", "libsvm")
_EXPORT = "Save the table as CSV or Parquet."
_RESAVE = "Save it as a plain .xlsx workbook or as CSV."
_FOREIGN = (
    (rb"PK\x05\x06", "the archive is empty."),
    (rb"\x80[\x02-\x05]", f"it is a pickle, which is never loaded. {_EXPORT}"),
    (rb"\xd0\xcf\x11\xe0", f"it is an .xls workbook, or one with a password. {_RESAVE}"),
    (rb"\x89HDF", f"it is HDF5. {_EXPORT}"),
    (rb"ARROW1\x00", f"it is an Arrow or Feather file. {_EXPORT}"),
    (rb".{257}ustar[\x00 ]", "it is a tar archive. Unpack it and import the folder."),
    (rb"(?i)\s*<(!doctype|html|\?xml)", f"it is a web page or XML, not a table. {_EXPORT}"),
    (rb"(?i)(%[^\n]*\n|\s)*@relation\s", f"it is ARFF. {_EXPORT}"),
    (rb"version https://git-lfs", "it is a Git LFS pointer. Run `git lfs pull` first."),
)


def read_tables(
    file: SourceFile, reading: Reading, progress: Callable[[float], None] = lambda share: None
) -> Generator[Table, None, None]:
    """The tables in a file, each open until the next is asked for. Only a zip has several.

    `progress` hears of a download, which comes before the first table.
    """
    if file.zarr or (reading.options.format == "zarr" and is_web(file.location)):
        _require_format(file.name, "zarr", reading)
        arrays = zarr_arrays(file.name, file.location, reading)
        yield with_partitions(arrays_table(file.name, arrays, reading), file.partitions, reading)
        return
    with ExitStack() as cleanup:
        size, before = file.size, 0.0
        if is_web(file.location):
            blocks = download(file.location, reading.roots, lambda s: progress(_DOWNLOAD_SHARE * s))
            raw = cleanup.enter_context(spooled(blocks, reading.scratch))
            size, before = os.fstat(raw.fileno()).st_size, _DOWNLOAD_SHARE
        else:
            raw = cleanup.enter_context(_open(file))
        remote = "://" in file.location and not is_web(file.location)
        stream = Stream(raw, file.name, reading.scratch, size=size, remote=remote)
        reading = replace(reading, pulse=lambda: progress(before))
        tables = _tables(stream, reading, delta=file.delta)
        for table in cleanup.enter_context(closing(_unless_empty(tables, reading, file.is_part))):
            table.share_read = _rescaled(table.share_read, before, 1 - before)
            yield with_partitions(table, file.partitions, reading)


def _open(file: SourceFile) -> Any:
    try:
        if "://" not in file.location:
            return pa.OSFile(os.fsencode(file.location))
        files, path = open_filesystem(file.location)
        with waiting_for(f"data from {file.name}"):
            return files.open(path, "rb")
    except OSError as error:
        raise file_error(file.name, redact(f"it cannot be opened ({error}).")) from None


class _EmptyFile(InputError):
    pass


def _unless_empty(
    tables: Generator[Table, None, None], reading: Reading, is_part: bool
) -> Generator[Table, None, None]:
    """Spark and Hadoop write an empty part for a partition that has no rows."""
    try:
        yield from tables
    except _EmptyFile as error:
        if not is_part:
            raise
        reading.warn(f"{error.message} It was skipped.")


def _rescaled(share: Callable[[], float], start: float, length: float) -> Callable[[], float]:
    return lambda: start + length * share()


def _tables(
    stream: Stream, reading: Reading, depth: int = 0, delta: DeltaPart | None = None
) -> Generator[Table, None, None]:
    name, head = stream.name, stream.head
    if depth > _MAX_NESTING:
        raise file_error(name, f"archives are nested more than {_MAX_NESTING} deep.")
    with ExitStack() as cleanup:
        if inner := stream.unpacked():
            yield from _tables(inner, reading, depth + 1, delta)
        elif head.startswith(b"PK\x03\x04"):
            archive = _Archive(name, cleanup.enter_context(stream.random_access()), reading)
            yield from archive.tables(cleanup, depth)
        elif head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t _":
            _require_format(name, "parquet", reading)
            yield parquet_table(name, cleanup.enter_context(stream.random_access()), delta)
        elif head.startswith(npy.MAGIC):
            _require_format(name, "npy", reading)
            yield arrays_table(name, {"X": partial(npy.open_npy, stream, cleanup)}, reading)
        else:
            yield _text_table(stream, reading, cleanup)


def _text_table(stream: Stream, reading: Reading, cleanup: ExitStack) -> Table:
    name, wanted = stream.name, reading.options.format
    for magic, cause in _FOREIGN:
        if re.match(magic, stream.head, re.DOTALL):
            raise file_error(name, cause)
    if wanted != "jsonl":
        _require_format(name, "text", reading)
    blocks = cleanup.enter_context(closing(ahead(read_lines(stream, reading))))
    top = next((lines for lines in blocks if not lines.text.isspace()), None)
    if top is None:
        raise _EmptyFile(f"{name}: the file is empty.", field="source")
    if wanted == "jsonl" or (not wanted and looks_like_json(top)):
        return json_lines_table(name, chain([top], blocks), reading, cleanup)
    libsvm = wanted == "libsvm" if wanted else looks_like_libsvm(top)
    if libsvm or (libsvm is None and reading.usually_libsvm):
        table = libsvm_table(name, chain([top], blocks))
    else:
        table = delimited_table(name, top, blocks, reading)
    return replace(table, share_read=stream.share_read)


def _require_format(name: str, found: str, reading: Reading) -> None:
    wanted = reading.options.format
    if wanted not in (None, found, *(_TEXT_FORMATS if found == "text" else ())):
        raise file_error(name, f"`format` is {wanted}, but the content is {found}.", field="format")


class _Archive:
    """A zip file: of data files, of .npy arrays (which is .npz), a zarr store or a workbook."""

    def __init__(self, name: str, file: Any, reading: Reading):
        self._name, self._file, self._reading = name, file, reading
        try:
            self._zip = zipfile.ZipFile(file)
        except (*DAMAGE, ValueError, NotImplementedError) as error:
            raise file_error(name, f"the archive is truncated or damaged ({error}).") from None

    def tables(self, cleanup: ExitStack, depth: int) -> Iterator[Table]:
        name, reading = self._name, self._reading
        paths = [PurePosixPath(entry) for entry in self._zip.namelist()]
        members = sorted(
            (m for m in self._zip.infolist() if not m.is_dir() and is_data(m.filename)),
            key=lambda member: natural_order(member.filename),
        )
        if {"xl/workbook.bin", "content.xml"} & set(map(str, paths)):
            raise file_error(name, f"it is an .xlsb or OpenDocument workbook. {_RESAVE}")
        for kind in marked_folders(self._zip.namelist()).values():
            advice = "Unpack it and import the folder" if kind == "Delta" else "Export its rows"
            raise file_error(name, f"this {kind} table also holds deleted rows. {advice}.")
        if "[Content_Types].xml" in map(str, paths):
            _require_format(name, "xlsx", reading)
            yield workbook_table(name, self._file, reading, cleanup)
        elif markers := [path for path in paths if path.name in ZARR_MARKERS]:
            _require_format(name, "zarr", reading)
            root = min(markers, key=lambda path: len(path.parts)).parent
            yield arrays_table(name, self._zarr(cleanup, "/".join(root.parts)), reading)
        elif not members:
            raise file_error(name, "the archive is empty.")
        elif all(member.filename.endswith(".npy") for member in members):
            if reading.options.format != "npy":
                _require_format(name, "npz", reading)
            arrays = {
                PurePosixPath(member.filename).stem: partial(self._array, member, cleanup)
                for member in members
            }
            yield arrays_table(name, arrays, reading)
        else:
            partitions = partitions_of([member.filename for member in members])
            for place, member in enumerate(members):
                with ExitStack() as own:
                    inner = _tables(self._stream(member, own), reading, depth + 1)
                    inner = _unless_empty(inner, reading, is_part=len(members) > 1)
                    for table in own.enter_context(closing(inner)):
                        part = 1 / len(members)
                        table.share_read = _rescaled(table.share_read, place * part, part)
                        yield with_partitions(table, partitions[place], reading)

    def _stream(self, member: zipfile.ZipInfo, cleanup: ExitStack) -> Stream:
        name = f"{self._name}/{member.filename}"
        try:
            file = cleanup.enter_context(self._zip.open(member))
        except (*DAMAGE, RuntimeError) as error:  # RuntimeError: a password, or an unknown method.
            raise file_error(name, f"it cannot be unpacked ({error}).") from None
        size = max(member.file_size, 1)
        return Stream(file, name, self._reading.scratch, share_read=lambda: file.tell() / size)

    def _array(self, member: zipfile.ZipInfo, cleanup: ExitStack) -> StoredArray:
        return npy.open_npy(self._stream(member, cleanup), cleanup)

    def _zarr(self, cleanup: ExitStack, root: str) -> dict[str, Callable[[], StoredArray]]:
        scratch = self._reading.scratch
        require_space(scratch, sum(member.file_size for member in self._zip.infolist()))
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(dir=scratch))
        try:
            # This keeps every member inside the folder, whatever its name, and makes no links.
            self._zip.extractall(folder)
        except (*DAMAGE, RuntimeError) as error:
            raise file_error(self._name, f"it cannot be unpacked ({error}).") from None
        return zarr_arrays(self._name, folder, self._reading, root)
