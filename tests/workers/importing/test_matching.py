"""Rows to predict on that are laid out, or spelled, unlike the training file's."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest

from promise import InputError
from promise.contract.datasets import ImportOptions
from tests.workers.importing.test_predict_file import blocks_of
from tests.workers.tables import model_schema

LAST, FIRST, WITH_ID = "a,b,y\n1,2,3\n", "y,a,b\n1,2,3\n", "id,a,b,y\n0,1,2,3\n"


@pytest.fixture
def block(load, tmp_path):
    def block(training, content, keep=(), labelled=False, **options):
        schema = model_schema(load(training, drop=["id"] if training == WITH_ID else []))
        reading = {"keep": keep, "labelled": labelled, "options": ImportOptions(**options)}
        return blocks_of(tmp_path, content, schema, **reading)[0]

    return block


@pytest.mark.parametrize(
    ("training", "content", "keep", "drop"),
    [
        (LAST, "77,5,6", [0], [0]),
        (LAST, "5,6,9", [0], [2]),
        (LAST, "5,6,77", [2], []),
        (LAST, "5,6", [0], []),
        (LAST, "77,5,6,9", [0], []),
        (LAST, "77,88,5,6", [0, 1], [0, 1]),
        (FIRST, "77,5,6", [0], []),
        (FIRST, "9,5,77,6", [2], []),
        (WITH_ID, "77,5,6,9", [0], []),
        (WITH_ID, "77,5,6", [0], []),
    ],
)
def test_a_kept_column_is_not_taken_for_an_input(block, training, content, keep, drop):
    assert block(training, content, keep, drop=drop).inputs.x.tolist() == [[5, 6]]


@pytest.mark.parametrize(
    ("training", "keep"), [(LAST, [0]), (LAST, [0, 1]), (FIRST, [2]), (WITH_ID, [2])]
)
def test_a_kept_column_that_may_or_may_not_be_an_input_is_refused(block, training, keep):
    with pytest.raises(InputError, match="unclear which are not inputs") as caught:
        block(training, "77,5,6", keep)
    assert caught.value.field == "drop"


def test_a_label_or_weight_given_by_position_is_no_input(block):
    found = block(LAST, "9,5,6", labelled=True, label="0")
    assert (found.inputs.x.tolist(), found.y) == ([[5, 6]], [9])
    found = block(LAST, "2,5,6,9\n0,7,8,9\n", labelled=True, weight="0")
    assert (found.inputs.x.tolist(), found.y, found.weight) == ([[5, 6]], [9], [2])


def polars_frame(frame):
    return polars.from_arrow(pa.table(frame))


FRAMES = {
    "arrow": pa.table,
    "record batch": pa.RecordBatch.from_pandas,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=2),
    "number as a name": lambda frame: frame.rename(columns={"2023": 2023}),
    "extra column": lambda frame: frame.join(pd.DataFrame({0: [7, 7]})),
    "records": lambda frame: frame.to_records(index=False),
    "polars": polars_frame,
    "lazy polars": lambda frame: polars_frame(frame).lazy(),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_any_frame_is_matched_by_name(load, kind):
    schema = model_schema(
        load("size,2023,wait,colour,y\n1,2,3 days,red,0\n3,4,1 day,blue,1\n", header=True)
    )
    frame = pd.DataFrame({"colour": ["red", "blue"], "2023": [5, 6], "size": [7, None]})
    frame["wait"] = pd.to_timedelta([1, 2], "h")
    assert schema.encode(FRAMES[kind](frame)).tolist() == [[7, 5, 3600, 0, 1], [2, 6, 7200, 1, 0]]
    with pytest.raises(InputError, match="Missing columns: 'size'"):
        schema.encode(FRAMES[kind](frame.rename(columns={"size": "other"})))


def test_a_frame_that_was_given_no_names_goes_by_position(load):
    assert load(LAST).schema.encode(pd.DataFrame([[5, 6]])).tolist() == [[5, 6]]


@pytest.mark.parametrize("layout", ["one_hot", "compact"])
@pytest.mark.filterwarnings("ignore:.*empty in training")
def test_respelled_columns_read_as_they_did(load, tmp_path, layout):
    training = "member,flag,note,call,y\nTrue,0,,10:00:00,1\nFalse,1,,11:00:00,2\n"
    schema = model_schema(load(training), layout)
    same = schema.encode([["True", 0, "", "1970-01-02 03:00:00"], ["False", 1, "", "1:00:00"]])
    rows = [["1", "False", "called back", "27:00:00"], ["0", "TRUE", "7", "1:00:00"]]
    np.testing.assert_array_equal(schema.encode(rows), same)
    (found,) = blocks_of(tmp_path, "".join(",".join(row) + "\n" for row in rows), schema)
    np.testing.assert_array_equal(found.inputs.x, same)


def test_a_boolean_is_no_amount(load):
    with pytest.raises(InputError, match="'True' is not a number"):
        load("age,y\n30,1\n40,2\n").schema.encode([["True"]])
