import itertools

import pytest

from promise.contract.datasets import DatasetSpec
from workers.importing.importer import import_dataset


@pytest.fixture
def load(tmp_path):
    """Imports a path, or text or bytes as a file's content. No rows are held out unless asked."""
    numbers = itertools.count()

    def load(source, *, roots=None, progress=None, **options):
        number = next(numbers)
        if isinstance(source, bytes) or (isinstance(source, str) and not source.count("://")):
            path = tmp_path / f"input-{number}"
            path.write_bytes(source if isinstance(source, bytes) else source.encode())
            source = path
        if "test_source" in options:
            options["test_source"] = str(options["test_source"])
        elif "test_rows" not in options:
            options.setdefault("test_fraction", 0)
        return import_dataset(
            DatasetSpec(name="events", source=str(source), **options),
            str(tmp_path / "stores" / str(number)),
            scratch=tmp_path / "scratch",
            roots=roots,
            progress=progress,
        )

    return load


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few thousand rows cross every boundary that a huge one does."""
    monkeypatch.setattr("workers.readers.text.lines.BLOCK_BYTES", 4_001)
    monkeypatch.setattr("workers.readers.table.BATCH_BYTES", 8_000)
    monkeypatch.setattr("workers.importing.shuffle.BUFFER_BYTES", 20_000)
    monkeypatch.setattr("workers.store.writer.MAX_CHUNK_ROWS", 256)
