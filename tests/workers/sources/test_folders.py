"""Folders as Spark and Hadoop leave them."""

import gzip
import shutil

import pandas as pd
import pytest
import zarr

from promise import InputError
from tests.workers.tables import NAMES, assert_holds, events, text

TABLE = events()


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.mark.parametrize("pattern", ["", "**", "**/*", "**/*.csv", "*/*", "*/*.csv", "*/"])
def test_any_pattern_gives_each_row_once(load, tmp_path, pattern):
    files = {
        "a/part-0.csv": text(TABLE[:25]),
        "_shift=2/part-1.csv": text(TABLE[25:]),
        "_SUCCESS": "",
        "_temporary/part-0.csv": text(TABLE[:25]),
        "_temporary/0/task/part-1.csv": text(TABLE[25:]),
    }
    folder = write(tmp_path / "_work" / ".out", files)
    assert_holds(load(f"file://{folder}/{pattern}"), TABLE)


def test_a_hidden_folder_is_read_when_the_pattern_names_it(load, tmp_path):
    folder = write(tmp_path / "out", {"a/_staged/part-0.csv": text(TABLE)})
    assert_holds(load(folder / "*/_staged/*.csv"), TABLE)
    assert_holds(load(folder / "**/_st*/*.csv"), TABLE)


def test_a_pattern_does_not_reach_into_a_zarr_store(load, tmp_path):
    zarr.create_array(tmp_path / "out" / "rows.zarr", data=TABLE)
    assert_holds(load(tmp_path / "out" / "**"), TABLE)


@pytest.mark.parametrize("place", ["part-0", "part-2"])
@pytest.mark.parametrize("empty", [b"", b"\n", gzip.compress(b"", mtime=0)])
def test_an_empty_part_is_skipped_and_named(load, tmp_path, place, empty):
    folder = write(tmp_path / "out", {"part-1": text(TABLE), place: empty})
    for source in (folder, f"file://{shutil.make_archive(folder, 'zip', folder)}"):
        store = load(source)
        assert_holds(store, TABLE)
        assert any(f"{place}: the file is empty" in warning for warning in store.warnings)


@pytest.mark.parametrize("place", ["part-0", "part-2"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_part_with_only_names_adds_nothing(load, tmp_path, place, form):
    frame = pd.DataFrame(TABLE, columns=NAMES)
    whole, none = (getattr(rows, f"to_{form}")(index=False) for rows in (frame, frame[:0]))
    assert_holds(load(write(tmp_path / "out", {"part-1": whole, place: none})), TABLE)


def test_a_folder_of_only_empty_parts_is_refused(load, tmp_path):
    with pytest.raises(InputError, match=r"no rows|empty"):
        load(write(tmp_path / "out", {"part-0": "", "part-1": ""}))
