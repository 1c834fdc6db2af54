import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy import sparse

from promise import PromiseError
from tests.workers.tables import (
    as_table,
    assert_holds,
    encoded,
    events,
    libsvm,
    model_schema,
    stored,
    text,
)
from workers.store.profile import column_page
from workers.store.reader import Store, delete_store

FORMATS = Path(__file__).parents[2] / "formats"


def test_zarr_itself_reads_a_store_and_checks_its_checksums(load, small_blocks):
    store = load(text(events(1000)), test_rows=10)
    group = zarr.open_group(store.url, mode="r")
    for split in ("train", "test"):
        np.testing.assert_array_equal(group[f"{split}/x"][:], stored(store, split).x)
        np.testing.assert_array_equal(group[f"{split}/y"][:], stored(store, split).y)
    np.testing.assert_array_equal(group["variance"][:], store.summary.variance)
    assert store.chunk_sizes("train") == [256, 256, 256, 222]
    chunk = Path(store.url, "train/x/c.0.0")
    chunk.write_bytes(chunk.read_bytes()[:-4] + b"oops")
    with pytest.raises(ValueError, match="checksum"):
        group["train/x"][:]


def test_zarr_itself_reads_a_sparse_store(load):
    table = np.eye(30)
    store = load(libsvm(table))
    group = zarr.open_group(store.url, mode="r")["train"]
    x = sparse.csr_array(tuple(group[name][:] for name in ("data", "indices", "indptr")))
    np.testing.assert_array_equal(x.toarray(), as_table(store)[:, 1:])


def test_wide_rows_make_shorter_chunks(load, tmp_path):
    np.save(tmp_path / "wide.npy", np.ones((600, 2001)))
    assert load(tmp_path / "wide.npy").chunk_sizes("train") == [256, 256, 88]


@pytest.mark.parametrize("key", ["train/x/c.1.0", "train/y/c.1"])
@pytest.mark.parametrize("damage", ["missing", "flipped", "cut", "emptied", "zeroed"])
def test_a_missing_or_damaged_chunk_is_named_and_never_read(load, small_blocks, key, damage):
    store = load(text(events(600)))
    path = Path(store.url, key)
    good = path.read_bytes()
    bad = {"flipped": bytes([good[0] ^ 1]) + good[1:], "cut": good[:-8], "zeroed": bytes(len(good))}
    path.unlink()
    if damage != "missing":
        path.write_bytes(bad.get(damage, b""))
    with pytest.raises(PromiseError, match=f"Chunk {key} of the dataset") as caught:
        store.read("train", 1)
    assert caught.value.code == ("missing_chunk" if damage == "missing" else "damaged_chunk")
    assert len(store.read("train", 0)) == 256


def test_chunks_of_zeros_are_stored_like_any_other(load):
    assert_holds(load("0,0\n" * 5), [[0, 0]] * 5)


def test_each_import_has_its_own_id_and_a_deleted_store_does_not_open(load):
    store = load(text(events()))
    assert Store.open(store.url).id == store.id != load(text(events())).id
    delete_store(store.url)
    delete_store(store.url)
    with pytest.raises(PromiseError, match="absent"):
        Store.open(store.url)
    assert not Path(store.url).exists()


def test_version_1_stores_still_open():
    """Both hold simulated rows whose values follow from the row's number, `n`."""
    n = np.arange(10)
    dense = Store.open(str(FORMATS / "dataset-v1"))
    table = np.column_stack([n % 2, n + 0.5, n % 3 > 0, n % 3 == 0])
    assert_holds(dense, table[:8])
    assert_holds(dense, table[8:], "test")
    assert sorted(stored(dense).weight) == list(range(1, 9))
    assert dense.schema.names == ["size", "colour=blue", "colour=red"]
    assert dense.schema.classes == ["no", "yes"]
    assert dense.summary.mean == pytest.approx(np.average(table[:8, 1:], 0, n[:8] + 1))
    thin = Store.open(str(FORMATS / "dataset-v1-sparse"))
    assert_holds(thin, np.column_stack([n % 2, np.diag(n + 0.5)]))
    assert thin.summary.sparse and thin.schema.index_base == 1


def test_version_2_stores_still_open():
    """It holds simulated rows whose values follow from the row's number, `n`."""
    n = np.arange(12)
    store = Store.open(str(FORMATS / "dataset-v2"))
    size, seen = np.where(n % 4, n + 0.5, np.nan), 1_704_067_200 + 86_400 * n
    table = np.column_stack([size, np.array([2, 0, 1])[n % 3], seen, n + 1, n % 5, np.log(n + 1)])
    for split, expected in (("train", table[:10]), ("test", table[10:])):
        rows = stored(store, split)
        found = np.column_stack([rows.x, rows.y, rows.offset])
        np.testing.assert_allclose(found[found[:, 3].argsort()], expected, rtol=1e-14)
    assert store.schema.categories == {1: ["", "NA", "red"]}
    assert store.summary.level_weights[1].tolist() == [3, 3, 4]
    assert model_schema(store).names[:3] == ["size", "size is missing", "colour="]
    roles = [column.role for column in column_page(store.url, 0, 9).columns]
    assert roles == ["ignored", "input", "input", "input", "exposure", "label"]


def test_zarr_itself_reads_codes_and_times():
    group = zarr.open_group(FORMATS / "dataset-v2", mode="r")
    rows = stored(Store.open(str(FORMATS / "dataset-v2")))
    np.testing.assert_array_equal(group["train/codes"][:, 0], rows.x[:, 1])
    np.testing.assert_array_equal(group["train/times"][:, 0], rows.x[:, 2])


def test_version_1_stores_describe_their_columns_and_need_no_encoding():
    store = Store.open(str(FORMATS / "dataset-v1"))
    assert encoded(store) is encoded(store, "compact") is store
    columns = {column.name: column for column in column_page(store.url, 0, 9).columns}
    assert (columns["size"].min, columns["size"].max) == (0.5, 7.5)
    assert columns["colour"].histogram.shares == pytest.approx([24 / 36, 12 / 36])
    assert columns["size"].missing is None
    assert columns["label"].histogram.labels == ["yes", "no"]
    thin = column_page(str(FORMATS / "dataset-v1-sparse"), 3, 2)
    assert [column.max for column in thin.columns] == [2.5, 3.5]


def test_a_newer_version_and_damaged_metadata_are_refused_by_name(tmp_path):
    metadata = shutil.copytree(FORMATS / "dataset-v1", tmp_path / "copy") / "zarr.json"
    group = json.loads(metadata.read_text())
    group["attributes"]["promise"] = {"version": 4}
    metadata.write_text(json.dumps(group))
    with pytest.raises(PromiseError, match=r"copy has format version 4.*up to version 3"):
        Store.open(str(metadata.parent))
    metadata.write_text("{")
    with pytest.raises(PromiseError, match=r"damaged zarr\.json"):
        Store.open(str(metadata.parent))
