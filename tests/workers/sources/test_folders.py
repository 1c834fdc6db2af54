"""Folders as Spark and Hadoop leave them."""

import gzip
import io
import shutil

import numpy as np
import pandas as pd
import pytest
import zarr

from promise import InputError
from tests.workers.readers.archives import zipped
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


def as_workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file, index=False)
    return file.getvalue()


SAVERS = {
    "csv": lambda frame: frame.to_csv(index=False),
    "decimal commas": lambda frame: frame.to_csv(index=False, sep=";", decimal=","),
    "trailing separator": lambda frame: frame.to_csv(index=False).replace("\n", ",\n"),
    "no header": lambda frame: frame.to_csv(index=False, header=False),
    "jsonl": lambda frame: frame.to_json(orient="records", lines=True),
    "xlsx": as_workbook,
    "parquet": lambda frame: frame.to_parquet(),
}


@pytest.mark.parametrize("form", SAVERS)
def test_partitions_are_columns_in_every_format(load, tmp_path, form):
    frame, save = pd.DataFrame(TABLE, columns=NAMES), SAVERS[form]
    files = {"rate=1.125/n=7/part": save(frame[:25]), "rate=0.5/n=8/part": save(frame[25:])}
    expected = np.column_stack([TABLE, [[1.125, 7]] * 25 + [[0.5, 8]] * 15])
    assert_holds(load(write(tmp_path / "run=1", files)), expected)
    assert_holds(load(zipped(files)), expected)


@pytest.mark.parametrize("pattern", ["", "*", "*/*.csv", "**"])
def test_a_partition_is_never_taken_for_a_note(load, tmp_path, pattern):
    files = {f"site={site}/0.csv": text(TABLE) for site in ("shop.md", "a%2Fb.crc", "shop.ro")}
    store = load(write(tmp_path / "out", files | {"README.md": "Hello"}) / pattern)
    assert store.rows("train") == 120
    assert store.schema.categories == {3: ["a/b.crc", "shop.md", "shop.ro"]}


def test_a_partitioned_category_of_numbers_stays_a_category(load, tmp_path):
    frame = pd.DataFrame(TABLE, columns=NAMES).assign(year=[2023] * 20 + [2024] * 20)
    frame["branch"] = pd.Categorical([101, 102] * 20)
    frame.to_parquet(tmp_path / "out", partition_cols=["year", "branch"])
    assert load(tmp_path / "out").schema.categories == {4: ["101", "102"]}


def test_a_folder_that_only_some_files_are_in_is_named(load, tmp_path):
    store = load(
        write(tmp_path / "out", {"a.csv": text(TABLE[:20]), "day=1/b.csv": text(TABLE[20:])})
    )
    assert store.warnings == ["Only some files are in folders for 'day', so it is no column."]
