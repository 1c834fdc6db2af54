import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from promise import InputError, load_model
from promise.contract.jobs import TrainingSpec
from tests.promise.problems import train
from tests.workers.tables import encoded, model_schema
from workers.importing.predict_file import read_blocks, read_inputs
from workers.sources.files import find_files

NAMED = "id,size,label,colour\nu1,1,no,red\nu2,3,yes,blue\n"


@pytest.fixture
def read(tmp_path):
    def read(content, schema):
        path = tmp_path / "new"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        blocks = read_inputs(str(path), schema, read.warnings.append)
        return np.vstack([x.toarray() if sparse.issparse(x) else x for x, _ in blocks]).tolist()

    read.warnings = []
    return read


@pytest.mark.parametrize(
    "content",
    [
        "id,size,label,colour\nu8,5,,red\nu9,,maybe,blue\n",
        "COLOUR;Size;extra\nRED;5,0;x\nblue;NA;y\n",
        "u8,5,no,red\nu9,,no,blue\n",
        "u8,5,red\nu9,,blue\n",
        "5,red\n,blue\n",
        pd.DataFrame({"colour": ["red", "blue"], "size": [5, None]}).to_parquet(),
    ],
    ids=["as trained", "reordered", "no header", "no label", "inputs only", "parquet"],
)
def test_columns_in_any_order_with_or_without_the_label(load, read, content):
    assert read(content, model_schema(load(NAMED, drop=["id"]))) == [[5, 0, 1], [2, 1, 0]]
    assert read.warnings[-1] == "1 missing cell took the training mean."


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("size\n1\n", "Missing columns: 'colour'"),
        ("size,colour\n1,red\nbig,red\n", "line 3, column 'size': 'big' is not a number"),
        ("size,colour\ninf,red\n", "line 2, column 'size': the value is infinite"),
        ("1,2,3,4,5\n", "it has 5 columns, but the model takes 2 inputs, or 4"),
        ("1 1:2\n", "it is LIBSVM"),
    ],
)
def test_what_the_model_cannot_take_is_named(load, read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, load(NAMED, drop=["id"]).schema)


def test_a_model_without_names_goes_by_position(load, read):
    schema = load("0,1,2\n1,3,4\n").schema
    for content in (
        "1,5,6\n",
        "5,6\n",
        "a,b\n5,6\n",
        "a,b,label\n5,6,1\n",
        "1,5,6,\n",
        "0 1:5 2:6",
    ):
        assert read(content, schema) == [[5, 6]]
    with pytest.raises(InputError, match="may or may not stand for a missing value"):
        read("1,5,\n", schema)
    with pytest.raises(InputError, match="takes 2 inputs"):
        read("label,a\n1,5\n", schema)


@pytest.mark.parametrize(
    "content",
    ["a,b\n,\n5,6\n\nNA,NA\n,\n", ",\n5,6\nNA,NA\n,\n\n", 'a;b\n"";""\n5;6\n;;;\n# note\n ; \n'],
)
def test_empty_rows_are_rows_but_blank_lines_are_not(load, read, content):
    schema = load("y,a,b\n0,1,2\n1,3,4\n").schema
    assert read(content, schema) == [[2, 3], [5, 6], [2, 3], [2, 3]]


def test_in_one_column_a_blank_line_is_a_missing_cell(load, read, small_blocks):
    schema = load("y,a\n0,1\n1,3\n").schema
    assert read("a\n" + "\n\n5\n" * 3000 + "\n", schema) == [[2], [2], [5]] * 3000


@pytest.mark.parametrize("content", ["1,5,6,\n", "5,6,\n"])
def test_rows_may_end_with_an_empty_column_as_in_training(load, read, content):
    assert read(content, load("0,1,2,\n1,3,4,\n").schema) == [[5, 6]]


def blocks_of(tmp_path, content, schema, **options):
    path = tmp_path / "new"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    files = find_files(str(path), None)
    return list(read_blocks(files, schema, scratch=tmp_path, warn=print, **options))


def test_kept_columns_come_as_written(load, tmp_path):
    schema = load(NAMED, drop=["id"]).schema
    content = "ref,size,colour\n007,1.50,red\nNA,, blue\n"
    (block,) = blocks_of(tmp_path, content, schema, keep=["SIZE, ref"])
    kept = [(name, cells.to_pylist()) for name, cells in block.kept.items()]
    assert kept == [("size", ["1.50", ""]), ("ref", ["007", "NA"])]
    frame = pd.DataFrame({"ref": [2**60 + 1], "size": 1, "colour": "red"})
    (block,) = blocks_of(tmp_path, frame.to_parquet(), schema, keep=[0])
    assert block.kept["ref"].to_pylist() == [2**60 + 1]
    with pytest.raises(InputError, match="no column is called 'nope'") as caught:
        blocks_of(tmp_path, content, schema, keep=["nope"])
    assert caught.value.field == "keep"


def test_labels_and_weights_are_read_when_asked_for(load, tmp_path):
    schema = load("a,w,out\n1,1,no\n2,1,yes\n", label="out", weight="w").schema
    (block,) = blocks_of(tmp_path, "OUT,a,w\nYes,1,3\n,2,\nno,3,4\n", schema, labelled=True)
    np.testing.assert_array_equal([block.y, block.weight], [[1, np.nan, 0], [3, np.nan, 4]])
    assert blocks_of(tmp_path, "1,3,yes\n", schema, labelled=True)[0].y == [1]
    with pytest.raises(InputError, match="line 2, column 'out': 'maybe' is none of the model's"):
        blocks_of(tmp_path, "a,out\n1,maybe\n", schema, labelled=True)
    with pytest.raises(InputError, match="Set `label`"):
        blocks_of(tmp_path, "a\n1\n", schema, labelled=True)


def test_one_column_with_decimal_commas_is_not_read_as_two(load, read):
    assert read("1,5\n2,5\n", load("label;x\n0;0,5\n1;1,5\n").schema) == [[1.5], [2.5]]


def test_libsvm_keeps_the_training_base_and_width(load, read):
    schema = load("1 0:1\n0 2:1\n").schema
    assert read("1 1:5\n2:6 7:1\n0\n", schema) == [[0, 5, 0], [0, 0, 6], [0, 0, 0]]
    assert "indices above 2 were ignored" in read.warnings[0]
    with pytest.raises(InputError, match="line 1: it has index 0"):
        read("1 0:5\n", load("1 1:1\n0 2:1\n").schema)


def test_a_saved_model_predicts_a_reordered_file_in_the_users_labels(load, tmp_path, small_blocks):
    generator = np.random.default_rng(0)
    frame = pd.DataFrame({"size": generator.normal(size=900), "colour": ["red", "blue"] * 450})
    score = frame["size"] + np.where(frame["colour"] == "red", 1, -1)
    labels = np.where(score > 0, "Signal", "noise")
    store = load(frame.assign(label=labels).to_csv(index=False))
    outcome = train(TrainingSpec(epochs=10), encoded(store), schema=model_schema(store))
    outcome.model.save(tmp_path / "model.npz")
    model = load_model(tmp_path / "model.npz")
    frame[["colour", "size"]].to_csv(tmp_path / "new.csv", index=False)
    margins = np.concatenate(
        [model.margins(x) for x, _ in read_inputs(str(tmp_path / "new.csv"), model.schema)]
    )
    np.testing.assert_allclose(margins, model.decision_function(frame), rtol=1e-5, atol=1e-6)
    assert (model.predictions_from(margins) == labels).mean() > 0.95


def test_empty_rows_unseen_levels_and_totals_each_get_their_line(load, read):
    schema = model_schema(load("x,region,y\n1,EU,0\n2,NA,1\n3,EU,1\n6,EU,0\n"))
    found = read("x,region\n5,EU\n,\n5,OC\n-1,NA\nTotal,\n", schema)
    typical = [0.75, 0.25]
    assert found == [[5, 1, 0], [3, *typical], [5, *typical], [-1, 0, 1], [3, *typical]]
    assert "line 6: the closing row of totals" in read.warnings[0]
    assert read.warnings[-1].startswith("1 cell with an unseen level")


def test_columns_that_were_left_out_may_be_there_or_not(load, read):
    schema = model_schema(load("".join(f"{n % 2},u{n},{n}\n" for n in range(20))))
    assert read("1,u77,5\n", schema) == read("u77,5\n", schema) == read("5\n", schema) == [[5]]


def test_rows_count_from_one_and_lines_as_an_editor_shows_them(load, read, tmp_path):
    table = np.array([[0, 1], [1, 1e200]])
    np.save(tmp_path / "rows.npy", table)
    frame = pd.DataFrame(table, columns=["y", "x"])
    schema = load("y,x\n0,1\n1,2\n").schema
    sources = {
        "row 2,": [(tmp_path / "rows.npy").read_bytes(), frame.to_parquet()],
        "line 2,": ["0,1\n1,1e200\n", "0 1:1\n1 1:inf\n"],
        "line 3,": [frame.to_csv(index=False)],
    }
    for place, contents in sources.items():
        for content in contents:
            with pytest.raises(InputError, match=place):
                load(content)
            with pytest.raises(InputError, match=place):
                read(content, schema)
    for rows in (table[:, 1:], [[1], ["a"]], [[1], []], frame, sparse.csr_array(table[:, 1:])):
        with pytest.raises(InputError, match=r"^Row 2\b"):
            schema.encode(rows)
