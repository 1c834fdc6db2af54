import numpy as np
import pytest

from promise import InputError
from tests.workers.tables import as_table, assert_holds, encoded, events, model_schema, stored, text


def column_of(cells, name="thing"):
    return f"label,x,{name}\n" + "".join(f"{n % 2},{n}.5,{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("negative", "positive", "classes"),
    [
        ("0", "1", [0, 1]),
        ("-1", "+1", [-1, 1]),
        ("1", "2", [1, 2]),
        ("0.000e+00", "1.000e+00", [0, 1]),
        ("-0.5", "0.5", [-0.5, 0.5]),
        ("FALSE", "True", [False, True]),
        ("No", "Yes", ["No", "Yes"]),
        ("zilch", "yes", ["zilch", "yes"]),
        ("background", "Signal", ["background", "Signal"]),
        ("none", "some", ["none", "some"]),
        ("<=50K", ">50K", ["<=50K", ">50K"]),
        ("quiet", '"say ""hi"""', ["quiet", 'say "hi"']),
    ],
)
def test_labels_keep_the_users_form_with_the_positive_class_last(load, negative, positive, classes):
    store = load(f"x,Class\n1,{positive}\n0,{negative}\n1, {positive.upper()}\n0,{negative}\n")
    assert repr(store.schema.classes) == repr(classes)
    rows = stored(store)
    np.testing.assert_array_equal(rows.y == rows.y.max(), rows.x[:, 0] == 1)


def test_a_third_label_among_the_test_rows_is_not_hidden_from_jobs(load):
    assert load("y,x\n0,1\n1,2\n7,3\n", test_rows=1).summary.labels == (0, 1, 7)


@pytest.mark.parametrize("label", ["B", "b", 1, "1", -2])
def test_the_label_is_given_by_name_or_index(load, label):
    assert_holds(load("a,B,c\n5,0,7\n6,1,8\n", label=label), [[0, 5, 7], [1, 6, 8]])


@pytest.mark.parametrize(
    ("content", "options", "field", "message"),
    [
        ("a,b\n1,2\n", {}, "label", "Set `label` to one of: 'a', 'b'"),
        ("class,target\n1,2\n", {}, "label", "more than one column may be the label"),
        ("a,b\n1,2\n", {"label": "c"}, "label", "no column is called 'c'. It has: 'a', 'b'"),
        ("1,2\n", {"label": "c"}, "label", "no header"),
        ("1,2\n", {"label": 2}, "label", "no column 2"),
        (",y,x\n0,1,2\n", {"label": 0}, "label", "row index"),
        ("y,x\n1,2\n", {"drop": ["z"]}, "drop", "no column is called 'z'"),
        ("y,x\n1,2\n", {"drop": ["y"]}, "drop", "is the label"),
        ("y,x\n1,2\n", {"drop": ["x"]}, "source", "no columns to learn from"),
        ("y,x,x\n1,2,3\n", {"drop": ["x"]}, "drop", "more than one column is called 'x'"),
        ("y,x,w\n1,2,-1\n", {"weight": "w"}, "weight", "line 2, column 'w': the weight is -1"),
        ("y,x,w\n1,2,\n", {"weight": "w"}, "weight", "the weight is missing"),
        ("y,x,w\n1,2,0\n", {"weight": "w"}, "weight", "weight of zero"),
    ],
)
def test_a_wrong_choice_of_columns_names_its_option(load, content, options, field, message):
    with pytest.raises(InputError, match=message) as caught:
        load(content, **options)
    assert caught.value.field == field


def test_weights_stay_with_their_rows_and_weigh_the_statistics(load):
    store = load("y,w,x,z\n0,1,10,5\n1,3,20,5\n1,2,,5\n", weight="W", drop=[3])
    rows = stored(encoded(store))
    assert dict(zip(rows.weight, rows.x[:, 0], strict=True)) == {1: 10, 3: 20, 2: 17.5}
    assert store.summary.mean == pytest.approx([17.5])


def test_words_are_one_hot_encoded_in_sorted_order(load):
    store = load("label,colour,x\n0,red,1\n1,Blue,2\n1, RED ,3\n0,,4\n")
    assert model_schema(store).names == ["colour=", "colour=Blue", "colour=red", "x"]
    assert_holds(store, [[0, 0, 0, 1, 1], [1, 0, 1, 0, 2], [1, 0, 0, 1, 3], [0, 1, 0, 0, 4]])


def test_categories_may_look_like_numbers_or_first_appear_far_down(load, small_blocks):
    store = load(column_of([""] * 1000 + ["a", "b", "01"] * 1000 + ["01"] * 500 + ["z"]))
    assert store.schema.categories == {1: ["", "01", "a", "b", "z"]}


@pytest.mark.parametrize(
    ("name", "cells", "what"),
    [
        ("user", [f"u{n}" for n in range(30)], "ids"),
        ("customer_id", range(100, 130), "ids"),
    ],
)
def test_ids_are_left_out_unless_they_are_asked_for(load, name, cells, what):
    store = load(column_of(cells, name))
    assert store.schema.names == ["x"]
    (warning,) = store.warnings
    assert f"column '{name}' holds {what}" in warning and "`categorical`" in warning
    assert store.schema.encode([[1, "u7"], [2]]).tolist() == [[1], [2]]
    assert len(load(column_of(cells, name), categorical=[name]).schema.categories[1]) == 30
    with pytest.raises(InputError, match=f"no columns to learn from: column '{name}'"):
        load(column_of(cells, name), drop=["x"])


def test_ids_are_given_up_before_they_fill_the_memory(load, small_blocks, monkeypatch):
    monkeypatch.setattr("promise.columns.typed.VOCABULARY_BYTES", 100_000)
    rows = "".join(f"{n % 2},u{n},s{n // 3}\n" for n in range(3300))
    store = load("label,user,shop\n" + rows)
    assert store.schema.names == ["shop"] and len(store.schema.categories[0]) == 1100
    assert "'user' holds ids" in store.warnings[0] and "3,300" not in store.warnings[0]


def test_amounts_with_units_do_not_become_categories(load):
    assert set(stored(load(column_of(["$5", "$7"] * 10))).x[:, 1]) == {5, 7}


def test_a_stray_word_before_any_number_does_not_retype_the_column(load, small_blocks):
    with pytest.raises(InputError, match=r"column 'thing'.*'oops'"):
        load(column_of(["oops"] + [""] * 1000 + ["1", "2"] * 50))


def test_missing_cells_take_the_mean_of_the_training_rows_only(load):
    gaps = ["", "NA", "nan", "N/A", "null", "?", " NaN "]
    store = load(column_of(["1", "3", *gaps, "1000", ""]), test_rows=2)
    assert sorted(as_table(store)[:, 2]) == pytest.approx([1, *[2] * 7, 3])
    assert sorted(as_table(store, "test")[:, 2]) == pytest.approx([2, 1000])
    assert store.warnings == ["8 missing cells took the training mean (8 in column 'thing')."]
    x = model_schema(store).encode([[0, None], [0, 2]])
    np.testing.assert_allclose(x, [[0, 2, 1], [0, 2, 0]])


def test_the_mean_follows_a_random_split_of_spilled_rows(load, small_blocks):
    table = events(3000)
    table[::7, 1] = np.nan
    store = load(text(table), test_fraction=0.3)
    column = as_table(store)[:, 1]
    filled = column == store.schema.means[0]
    assert 250 < filled.sum() < 350
    assert store.schema.means[0] == pytest.approx(column[~filled].mean(), abs=1e-7)


def test_rows_with_no_label_are_dropped_and_counted(load):
    store = load("label,x\nyes,1\n,2\nNA,3\n,\nno,4\n")
    assert_holds(store, [[1, 1], [0, 4]])
    assert store.warnings == ["2 rows with no label were dropped."]


@pytest.mark.parametrize("values", [[1_700_000_001, 1_700_000_002], [1e60, -1e60], [1e-60, 3e-60]])
def test_values_that_float32_would_ruin_are_stored_as_float64(load, values):
    assert sorted(stored(load(column_of(values))).x[:, 1]) == sorted(values)
    assert stored(load(column_of([0.1, 0.1]))).x.dtype == np.float32
