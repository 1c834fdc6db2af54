import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from promise import InputError
from promise.encoding.schema import Schema

SCHEMA = Schema(
    3,
    ["Size", "colour", "member"],
    {1: ["7", "Red"], 2: ["false", "true"]},
    means=[10, 0.25, 0.75, 0.5, 0.5],
    classes=["no", "yes"],
)


def test_names_and_width_follow_the_categories():
    assert SCHEMA.names == ["Size", "colour=7", "colour=Red", "member=false", "member=true"]
    assert SCHEMA.width == 5


def test_json_round_trip():
    assert Schema.from_json(json.loads(json.dumps(SCHEMA.to_json()))) == SCHEMA


def test_raw_cells_are_encoded_and_gaps_take_the_means():
    rows = [[1, " RED", True], ["2.5", 7.0, "False"], [None, "NA", float("nan")]]
    assert SCHEMA.encode(rows).tolist() == [[1, 0, 1, 0, 1], [2.5, 1, 0, 1, 0], SCHEMA.means]
    assert SCHEMA.encode([]).shape == (0, 5)


def test_frames_are_matched_by_name_in_any_order_and_case():
    size = pd.array([1, None], "Int64")
    frame = pd.DataFrame({"member": True, "label": 0, "COLOUR": ["red", None], "size": size})
    assert SCHEMA.encode(frame).tolist() == [[1, 0, 1, 0, 1], [10, 0.25, 0.75, 0, 1]]
    with pytest.raises(InputError, match="Missing columns: 'member'"):
        SCHEMA.encode(frame.drop(columns="member"))


def test_names_match_without_their_spaces_but_never_another_inputs_column():
    assert Schema(2, ["signed_up", "a b"]).find_inputs(["A_B", "signedUp"]) == [1, 0]
    with pytest.raises(InputError, match="Missing columns: 'a b'"):
        Schema(2, ["ab", "a b"]).find_inputs(["ab"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["big", "red", True], "Row 2, column 'Size': 'big' is not a number"),
        (["1_0", "red", True], "is not a number"),
        ([[1], "red", True], "is not a number"),
        ([float("inf"), "red", True], "Row 2, column 'Size': the value is infinite"),
        ([10**400, "red", True], "infinite"),
        ([1, "red"], "Row 2 has 2 columns, but the model takes 3"),
        (1, "Row 2 is not a list"),
    ],
)
def test_a_bad_cell_is_named_by_row_and_column(row, message):
    with pytest.raises(InputError, match=message):
        SCHEMA.encode([[1, "red", True], row])


def test_an_unseen_level_is_a_typical_row_and_is_counted():
    with pytest.warns(
        UserWarning, match=r"2 cells with an unseen level .* 'colour', such as 'green'"
    ):
        x = SCHEMA.encode([[1, "green", True], [1, "red", True], [1, "pink", True]])
    assert x[:, 1:3].tolist() == [[0.25, 0.75], [0, 1], [0.25, 0.75]]


def test_the_callers_array_is_never_changed():
    x = np.array([[np.nan, 1]])
    assert Schema(2, means=[5, 6]).encode(x).tolist() == [[5, 1]]
    assert np.isnan(x[0, 0])


@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix])
def test_without_means_a_gap_is_an_error(form):
    with pytest.raises(InputError, match=r"Row 2, column 0 .*: the value is missing"):
        Schema.plain(2).encode(form([[0, 1], [np.nan, 0]]))


def test_sparse_rows_stay_sparse_and_only_libsvm_models_take_another_width():
    x = sparse.csr_matrix([[1, 0, 2]])
    assert isinstance(Schema.plain(3).encode(x), sparse.csr_array)
    assert Schema(4, index_base=1).encode(x).toarray().tolist() == [[1, 0, 2, 0]]
    with pytest.raises(InputError, match="3 columns, but the model takes 4"):
        Schema.plain(4).encode(x)


def test_a_category_of_very_many_words_is_read_back_whole():
    words = ["", *(f"é{number}" for number in range(120_000))]
    saved = Schema(1, categories={0: words}, coded=True).to_json()
    schema = Schema.from_json(saved)
    found = schema.categories[0]
    assert (list(found), found[:2], found[np.int64(7)]) == (words, words[:2], "é6")
    assert (schema.levels[0].find("É119999"), schema.to_json()) == (120_000, saved)
