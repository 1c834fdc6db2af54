"""Named rows, against the same cells in a data frame."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from promise import InputError, PromiseRegressor

ROW = {"Floor Area": 70.5, "rooms": 3, "town": "Ayr", "listed": "2022-03-04"}


def test_order_spelling_and_other_cells_make_no_difference(model, table):
    rows = table.to_dict("records")
    rows[0] = dict(reversed(rows[0].items()))
    rows[1] |= {"id": [17], "label": "sold"}
    rows[2]["floor_area"] = rows[2].pop("Floor Area")
    rows[3] = list(rows[3].values())
    expected = model.decision_function(table)
    assert_array_equal(model.decision_function(rows), expected)
    assert_allclose([model.decision_function([row])[0] for row in rows[:9]], expected[:9])


def test_a_missing_column_is_named_with_its_row(model):
    without = {name: cell for name, cell in ROW.items() if name != "rooms"}
    with pytest.raises(InputError, match=r"Row 2: Missing columns: 'rooms'\..* Give null"):
        model.predict([ROW, without])
    with pytest.raises(InputError, match=r"Missing columns: 'rooms'\. Found: .*'romos'\.$"):
        model.predict([without | {"romos": 3}])
    with pytest.raises(InputError, match="Row 1, column 'rooms'"):
        model.predict([ROW | {"rooms": {"a": 1}}])
    with pytest.raises(InputError, match="even for one"):
        model.predict(ROW)


def test_columns_that_had_no_names_are_numbered():
    x = np.random.default_rng(0).normal(size=(50, 2))
    model = PromiseRegressor().fit(x, x @ [1, 2])._named_model()
    assert model.predict([{"x1": 2, "x0": 0.5}]) == model.predict(np.array([[0.5, 2]]))
    with pytest.raises(InputError, match=r"Missing columns: 'x0'\. .* x0, x1 and so on"):
        model.predict([{"x1": 2, "x2": 1}])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("rooms", [None, 2, 2.5, "2", True, "", float("nan"), float("inf"), 10**400, "two"]),
        ("town", [None, "", "Bath", " bath ", 7, 7.0, "Cork", "NA", True, float("nan")]),
        ("listed", [None, "", "2022-03-04T05:06", "2022-03-04 05:06:07.25+01:30", "4 Mar 2022"]),
        ("listed", ["1969-12-31T23:59:59Z", "2022-02-30", "2022-03-04T24:00", "03/04/2022", 5]),
    ],
)
def test_a_cell_reads_the_same_alone_as_among_many(model, name, cells):
    def outcome(rows):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                return model.schema.encode(rows)[0].tolist(), len(caught)
            except InputError as error:
                return error.message

    for cell in cells:
        assert outcome([ROW | {name: cell}]) == outcome([ROW | {name: cell}] * 100), cell
