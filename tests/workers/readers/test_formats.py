import bz2
import gzip
import io
import json
import lzma
import pickle
from pathlib import Path

import numcodecs
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import zarr
from scipy import sparse

from promise import InputError, PromiseError
from tests.real_data import real_file
from tests.workers.readers.archives import zipped
from tests.workers.tables import NAMES, as_table, assert_holds, events, libsvm, text

TABLE = events(700)
X, Y = TABLE[:, 1:], TABLE[:, 0]
CSV = text(TABLE).encode()
FRAME = pd.DataFrame(TABLE, columns=NAMES)


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def zarr_group(path, version=3, **arrays):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    for name, values in arrays.items():
        group.create_array(name, data=values, chunks=(300, *values.shape[1:]))
    return path


FILES = {
    "gzip": gzip.compress(CSV),
    "gzip members": gzip.compress(CSV[:999]) + gzip.compress(CSV[999:]),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zstd": pa.compress(CSV, "zstd", asbytes=True),
    "zip": zipped({"a.csv": CSV, "__MACOSX/._a.csv": b"\0\5", "README.txt": b"Hello"}),
    "zip of parts": zipped({"p10.csv": text(TABLE[99:]), "p9.csv": text(TABLE[:99])}),
    "zip of gzip": zipped({"a.csv.gz": gzip.compress(CSV)}),
    "libsvm": libsvm(TABLE).encode(),
    "libsvm from zero": libsvm(TABLE, base=0).encode(),
    "parquet": FRAME.to_parquet(row_group_size=300),
    "parquet with an index": FRAME.set_axis(np.arange(700) ** 2).to_parquet(),
    "parquet of text": FRAME.astype(str).to_parquet(),
    "parquet in gzip": gzip.compress(FRAME.to_parquet()),
    "npy": saved(np.save, TABLE),
    "npy by column": saved(np.save, np.asfortranarray(TABLE)),
    "npy by column in gzip": gzip.compress(saved(np.save, np.asfortranarray(TABLE))),
    "npy big-endian": saved(np.save, TABLE.astype(">f8")),
    "npy of records": saved(np.save, FRAME.to_records(index=False)),
    "npz": saved(np.savez, X=X, y=Y.astype(int)),
    "npz compressed": saved(np.savez_compressed, y=Y[:, None], x=np.asfortranarray(X)),
    "npz unnamed": saved(np.savez, X, Y),
    "npz of one": saved(np.savez, rows=TABLE),
    "npz with words": saved(np.savez, X=X, y=np.where(Y, "yes", "no")),
    "npz with booleans": saved(np.savez, X=X, y=Y == 1),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_is_told_by_content_and_stores_the_same(load, tmp_path, small_blocks, kind):
    path = tmp_path / "misnamed.csv"
    path.write_bytes(FILES[kind])
    store = load(path)
    assert_holds(store, TABLE)
    np.testing.assert_array_equal(as_table(store), as_table(load(CSV)))


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_arrays_groups_and_zips(load, tmp_path, small_blocks, version):
    zarr.create_array(tmp_path / "array", data=TABLE, chunks=(300, 2), zarr_format=version)
    group = zarr_group(tmp_path / "group", version, X=X, y=Y)
    files = {str(p.relative_to(tmp_path)): p.read_bytes() for p in group.rglob("*") if p.is_file()}
    for source in (tmp_path / "array", group, zipped(files)):
        np.testing.assert_array_equal(as_table(load(source)), as_table(load(CSV)))


def test_absent_zarr_chunks_are_reported_and_damaged_ones_refused(load, tmp_path):
    group = zarr_group(tmp_path / "group", X=X, y=Y)
    (group / "X/c/1/0").unlink()
    assert "1 of 3 chunks are not stored" in load(group).warnings[0]
    (group / "X/c/1/0").write_bytes(b"garbage")
    with pytest.raises(InputError, match="a chunk is damaged"):
        load(group)


def test_arrays_beside_x_are_chosen_by_name(load):
    store = load(saved(np.savez, X=X, hit=Y, w=X[:, 2], other=Y), label="hit", weight="w", drop=[2])
    assert_holds(store, TABLE[:, :3])
    assert store.summary.total_weight == X[:, 2].sum()
    assert "'other'" in store.warnings[0]


def test_folders_and_globs_match_columns_by_name(load, tmp_path):
    folder = tmp_path / "parts [1]"
    (folder / "more").mkdir(parents=True)
    (folder / "_SUCCESS").touch()
    (folder / "2.csv").write_text(text(TABLE[:100]))
    FRAME[100:300][NAMES[::-1]].rename(columns=str.upper).to_parquet(folder / "10.parquet")
    (folder / "more" / "1.csv").write_text(text(TABLE[300:], ";", header=False))
    np.testing.assert_array_equal(as_table(load(folder)), as_table(load(CSV)))
    assert_holds(load(tmp_path / "parts*" / "*.*"), TABLE[:300])
    (folder / "3.csv").write_text("label,mass\n1,2\n")
    with pytest.raises(InputError, match=r"3\.csv: Missing columns: 'energy', 'count'"):
        load(folder)


def test_partition_folders_are_columns(load, tmp_path):
    FRAME.astype({"label": int}).to_parquet(tmp_path / "run=1", partition_cols=["label"])
    assert_holds(load(tmp_path / "run=1"), TABLE)


def test_parquet_words_match_text_and_other_types_point_to_drop(load):
    frame = pd.DataFrame({"y": [True, False], "c": pd.Categorical(["b", "a"]), "f": [True, None]})
    store, same = load(frame.to_parquet()), load(frame.to_csv(index=False))
    assert store.schema.categories[0] == ["a", "b"]
    np.testing.assert_array_equal(as_table(store), as_table(same))
    content = frame.assign(odd=[[1], [2]], odder=[{"a": 1}] * 2).to_parquet()
    with pytest.raises(InputError, match=r"column 'odd'.*`drop`.*\n.*column 'odder'.*`drop`"):
        load(content)
    assert load(content, drop=["odd", "odder"]).rows("train") == 2


@pytest.mark.parametrize(
    "kind", ["gzip", "bzip2", "xz", "zstd", "zip", "zip of gzip", "parquet", "npy", "npz"]
)
@pytest.mark.parametrize("kept", [slice(3000), slice(-3)])
def test_a_truncated_file_is_refused_and_leaves_nothing(load, tmp_path, small_blocks, kind, kept):
    with pytest.raises(InputError, match=r"input-0.*truncated"):
        load(FILES[kind][kept])
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["input-0"]


def test_random_damage_gives_an_input_error_or_an_import_but_never_a_crash(load):
    generator, refused = np.random.default_rng(0), 0
    for content in [CSV[:400], *FILES.values()] * 3:
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[generator.integers(-150, 150, size=3)] = generator.integers(256, size=3)
        try:
            load(damaged.tobytes())
        except InputError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (gzip.compress(b""), "is empty"),
        (zipped({}), "is empty"),
        (b"# to do\n# later\n", "only comments"),
        (b"label,x\n", "no rows"),
        (b"\x00\x01\x02\x03\x00\x00\xff" * 9, "binary"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (b'[{"label": 1, "x": 2}]\n', "JSON"),
        (zipped({"[Content_Types].xml": b""}), "workbook"),
        (saved(np.save, np.zeros((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (saved(np.save, np.ones((2, 2), complex)), "complex128"),
        (saved(np.savez, X=X, y=Y[1:]), r"'y' has shape \(699,\)"),
        (saved(np.savez, a=X, b=Y), "no array is called X. It has: 'a', 'b'"),
        (saved(sparse.save_npz, sparse.csr_array(X)), "LIBSVM"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_a_table_is_named(load, content, message):
    with pytest.raises(InputError, match=f"input-0.*{message}"):
        load(content)


def test_a_wrong_format_option_is_refused(load):
    with pytest.raises(InputError, match="`format` is parquet, but the content is text"):
        load(CSV, format="parquet")


def test_a_file_that_unpacks_far_beyond_the_free_disk_is_stopped(load, monkeypatch):
    monkeypatch.setattr("workers.readers.stream.MAX_UNPACKED_TO_FREE_DISK", 1e-12)
    with pytest.raises(PromiseError, match="unpacks to more than") as caught:
        load(FILES["gzip"])
    assert caught.value.code == "disk_full"


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_ever_loaded(load, tmp_path):
    mark = tmp_path / "unpickled"
    objects = np.array([[LeavesAMark(mark)] * 2] * 2)
    array = tmp_path / "array"
    zarr.create_array(array, data=np.ones((2, 2)), compressors=numcodecs.Pickle(), zarr_format=2)
    (array / "0.0").write_bytes(pickle.dumps(objects))
    for source in (
        pickle.dumps(objects),
        saved(np.save, objects),
        saved(np.savez, X=objects),
        array,
    ):
        with pytest.raises(InputError, match=r"pickle.* never loaded"):
            load(source)
    assert not mark.exists()


@pytest.mark.parametrize(
    ("version", "changes"),
    [
        (2, {"dtype": "|O", "filters": [{"id": "vlen-utf8"}], "compressor": {"id": "pickle"}}),
        (2, {"dtype": "|O", "filters": [{"id": "vlen-utf8"}, {"id": "pickle"}]}),
        (3, {"codecs": [{"name": "bytes"}, {"name": "numcodecs.pickle", "configuration": {}}]}),
    ],
    ids=["compressor", "filters", "codecs"],
)
def test_no_pickle_is_loaded_wherever_zarr_names_the_codec(load, tmp_path, version, changes):
    """zarr itself refuses pickle in an array of numbers, but not behind the codec for strings."""
    mark, array = tmp_path / "unpickled", tmp_path / "array"
    header, chunk = (".zarray", "0.0") if version == 2 else ("zarr.json", "c/0/0")
    zarr.create_array(array, data=np.ones((2, 2)), compressors=None, zarr_format=version)
    (array / header).write_text(json.dumps(json.loads((array / header).read_text()) | changes))
    (array / chunk).write_bytes(pickle.dumps(LeavesAMark(mark)))
    with pytest.raises(InputError) as caught:
        load(array)
    assert not mark.exists()
    assert "pickle, which is never loaded" in str(caught.value)


@pytest.mark.parametrize(
    ("name", "label", "shape", "classes"),
    [
        ("higgs-50k.csv.gz", None, (50_000, 28), [0, 1]),
        ("susy-1k.csv", None, (1_000, 18), [0, 1]),
        ("elevators.csv", "Goal", (16_599, 18), None),
    ],
)
def test_real_tables_match_pandas(load, name, label, shape, classes):
    store = load(real_file(name), label=label)
    frame = pd.read_csv(real_file(name), header=0 if label else None)
    assert ((store.rows("train"), store.schema.width), store.schema.classes) == (shape, classes)
    assert_holds(store, np.column_stack([frame.pop(label or 0), frame]))
    assert store.warnings == []


@pytest.mark.parametrize("pack", [lzma.compress, bz2.compress])
def test_every_stream_of_a_file_is_read_or_the_file_is_refused(load, pack):
    first, second, third = (pack(CSV[start : start + 9000]) for start in (0, 9000, 18000))
    for padding in (b"", bytes(4), bytes(300_000)):
        assert_holds(load(padding.join([first, second, third, b""])), TABLE)
    flipped = second[:20] + bytes([second[20] ^ 1]) + second[21:]
    for damaged in (b"?" + second[1:], flipped, second[:-9], b"junk" + second):
        with pytest.raises(InputError, match="truncated or damaged"):
            load(first + damaged + third)


@pytest.mark.filterwarnings("ignore:Stored array in format")
@pytest.mark.parametrize("names", [[f"sensor_{n}" for n in range(500)], ["масса", "é\\'", "東京"]])
def test_a_record_array_may_have_many_names_in_any_script(load, names):
    table = np.random.default_rng(0).integers(2, 99, (5, len(names) + 1))
    store = load(saved(np.save, np.rec.fromarrays(table.T, names=["y", *names])))
    assert store.schema.input_names == names
    assert_holds(store, table)


def test_a_record_arrays_durations_are_seconds(load):
    waits = [np.array([1, 2], f"timedelta64[{unit}]") for unit in ("D", "ms")]
    content = saved(np.save, np.rec.fromarrays([[0, 1], *waits], names="y,a,b"))
    assert_holds(load(content), [[0, 86_400, 0.001], [1, 172_800, 0.002]])
