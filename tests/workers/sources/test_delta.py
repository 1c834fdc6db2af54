"""Delta, Hudi and Iceberg tables, whose folders hold more rows than the tables do."""

import json
import struct
import sys
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from promise import InputError
from tests.workers.readers.archives import zipped
from tests.workers.tables import NAMES, assert_holds, events
from workers.sources.files import check_source

TABLE = events(60)
FRAME = pd.DataFrame(TABLE, columns=NAMES).astype({"label": int})
CURRENT = FRAME[FRAME["mass"] <= 0.5].assign(count=lambda rows: rows["count"] + rows["label"])


def edited(folder, **options):
    write_deltalake(folder, FRAME[:9], **options)
    write_deltalake(folder, FRAME[:30], mode="overwrite")
    write_deltalake(folder, FRAME[30:], mode="append")
    DeltaTable(folder).delete("mass > 0.5")
    DeltaTable(folder).update({"count": '"count" + 1'}, predicate="label = 1")
    return folder


def rewrite_log(folder, kind, change):
    log = folder / "_delta_log" / f"{0:020}.json"
    actions = [json.loads(line) for line in log.read_text().splitlines()]
    change(next(action[kind] for action in actions if kind in action))
    log.write_text("\n".join(map(json.dumps, actions)))


@pytest.mark.parametrize("mapping", ["none", "name"])
def test_only_the_current_rows_are_read(load, tmp_path, mapping):
    options = {"partition_by": ["label"], "configuration": {"delta.columnMapping.mode": mapping}}
    folder = edited(tmp_path / "lake" / "run #1", **options)
    for source in (folder, folder.parent, folder / "*", folder / "**/*.parquet"):
        assert_holds(load(source, roots=[str(tmp_path)]), CURRENT)


def test_a_partition_of_a_table_has_only_its_current_rows(load, tmp_path):
    folder = edited(tmp_path / "table", partition_by=["label"])
    store = load(folder / "label=1", label="count", drop=["label"])
    assert_holds(store, CURRENT[CURRENT["label"] == 1][["count", "mass", "energy"]])


def test_a_checkpoint_stands_for_the_log_before_it_and_new_columns_are_gaps(load, tmp_path):
    folder = edited(tmp_path / "table")
    DeltaTable(folder).create_checkpoint()
    (folder / "_delta_log" / f"{0:020}.json").unlink()
    write_deltalake(folder, FRAME[:5].assign(site="a"), mode="append", schema_mode="merge")
    assert load(folder).schema.categories == {3: ["", "a"]}
    assert_holds(load(folder, drop=["site"]), pd.concat([CURRENT, FRAME[:5]]))


def with_deletion_vector(folder, rows, **changes):
    """As Databricks deletes rows: a roaring bitmap in a file whose UUID is, here, all zeros."""
    write_deltalake(folder, FRAME, configuration={"delta.enableDeletionVectors": "true"})
    layout = f"<IQIIIHHI{len(rows)}H"
    bitmap = struct.pack(layout, 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16, *rows)
    framed = struct.pack(f">BI{len(bitmap)}sI", 1, len(bitmap), bitmap, zlib.crc32(bitmap))
    (folder / "deletion_vector_00000000-0000-0000-0000-000000000000.bin").write_bytes(framed)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1}
    vector |= {"sizeInBytes": len(bitmap), "cardinality": len(rows), **changes}
    rewrite_log(folder, "add", lambda add: add.update(deletionVector=vector))
    return folder


def test_deletion_vectors_are_applied(load, tmp_path, monkeypatch):
    monkeypatch.setattr("workers.readers.table.BATCH_BYTES", 1)
    deleted = [0, *range(15, 33), 41]
    folder = with_deletion_vector(tmp_path / "table", deleted)
    assert pa.table(DeltaTable(folder).scan()).num_rows == 40
    for source in (folder, folder / "*"):
        assert_holds(load(source), np.delete(TABLE, deleted, axis=0))


def test_a_deletion_vector_in_another_folder_is_refused(load, tmp_path):
    elsewhere = {"storageType": "p", "pathOrInlineDv": f"file://{tmp_path}/vector.bin"}
    with pytest.raises(InputError, match="deletion vectors in other folders"):
        load(with_deletion_vector(tmp_path / "table", [3], **elsewhere))


@pytest.mark.parametrize(
    "path", ["../../rows", "{0}/rows", "file:{0}/rows", "%2E%2E/../rows", "link"]
)
def test_the_log_cannot_name_a_file_outside_the_roots(load, tmp_path, path):
    folder = tmp_path / "root" / "table"
    write_deltalake(folder, FRAME)
    next(folder.glob("*.parquet")).rename(tmp_path / "rows")
    if path == "link":
        (folder / "_link").symlink_to(tmp_path / "rows")
    named = "_link" if path == "link" else path.format(tmp_path)
    rewrite_log(folder, "add", lambda add: add.update(path=named))
    assert_holds(load(folder), TABLE)
    with pytest.raises(InputError, match="outside the data roots"):
        check_source("table", [str(folder.parent)])


def test_a_checkpoint_cannot_name_a_file_outside_the_log(load, tmp_path):
    write_deltalake(tmp_path / "table", FRAME)
    checkpoint = pa.table({"sidecar": [{"path": f"file://{tmp_path}/other.parquet"}]})
    pq.write_table(checkpoint, tmp_path / "table" / "_delta_log" / f"{0:020}.checkpoint.parquet")
    with pytest.raises(InputError, match="names a file outside the log"):
        load(tmp_path / "table")


@pytest.mark.parametrize("linked", ["_delta_log", f"_delta_log/{0:020}.json"])
def test_the_log_itself_must_lie_under_the_roots(load, tmp_path, linked):
    folder = tmp_path / "root" / "table"
    write_deltalake(folder, FRAME)
    (folder / linked).symlink_to((folder / linked).rename(tmp_path / "outside"))
    assert_holds(load(folder), TABLE)
    with pytest.raises(InputError, match="outside the data roots"):
        check_source("table", [str(folder.parent)])


def test_a_lost_file_a_damaged_log_and_a_missing_extra_are_named(load, tmp_path, monkeypatch):
    folder = tmp_path / "table"
    write_deltalake(folder, FRAME, partition_by=["label"])
    next(folder.glob("label=1/*")).unlink()
    with pytest.raises(InputError, match=r"label=1/.*cannot be opened"):
        load(folder)
    (folder / "_delta_log" / f"{1:020}.json").write_text('{"add": {"pa')
    with pytest.raises(InputError, match=r"The log of the Delta table .*table cannot be read"):
        load(folder)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"Install promise-train\[delta\]"):
        load(folder)


@pytest.mark.parametrize(
    ("kind", "marker"),
    [
        ("Hudi", ".hoodie/hoodie.properties"),
        ("Iceberg", "metadata/00001-a.metadata.json"),
        ("Delta", "_delta_log/0.json"),
    ],
)
def test_other_tables_and_zipped_ones_are_refused_by_name(load, tmp_path, kind, marker):
    files = {f"table/{marker}": b"{}", "table/data/0.parquet": FRAME.to_parquet()}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(content)
    for source in (zipped(files), tmp_path / "table", tmp_path / "table/data/*.parquet"):
        with pytest.raises(InputError, match=f"{kind} table"):
            load(source)
    assert_holds(load(tmp_path / "table/data/0.parquet"), TABLE)
