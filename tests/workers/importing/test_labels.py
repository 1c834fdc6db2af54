import numpy as np
import pytest

from promise.contract.errors import InputError
from tests.workers.tables import encoded, model_schema, stored
from workers.importing.predict_file import read_blocks, read_inputs
from workers.sources.files import find_files


def labelled(labels):
    return "y,x\n" + "".join(f"{label},{row}\n" for row, label in enumerate(labels))


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (["dog", "cat", "yes", "zebra"], ["cat", "dog", "yes", "zebra"]),
        ([7, -2, 30], [-2, 7, 30]),
        ([2.5, 1.5], [1.5, 2.5]),
        ([1, 2, 3.5], None),
        (range(5, 1005), list(range(5, 1005))),
        (range(5, 1006), None),
    ],
)
def test_every_class_is_listed(load, labels, classes):
    assert load(labelled(labels)).schema.classes == classes


def test_more_than_a_thousand_words_are_not_classes(load):
    with pytest.raises(InputError, match="line 1002, column 'y': 'w1000' is one label more"):
        load(labelled(f"w{n}" for n in range(1001)))


def test_labels_are_tallied_across_blocks_and_splits(load, small_blocks):
    generator = np.random.default_rng(0)
    y, weight = generator.integers(40, size=3000), generator.integers(1, 5, size=3000)
    y[-2:] = 99, -4
    text = "y,w,x\n" + "".join(f"{a},{w},1\n" for a, w in zip(y, weight, strict=True))
    store = load(text, weight="w", test_rows=100)
    summary = store.summary
    assert summary.labels == (-4, *range(40), 99) == tuple(store.schema.classes)
    assert summary.label_weights == (0, *np.bincount(y[:-100], weight[:-100]), 0)
    assert (summary.label_min, summary.label_max) == (-4, 99)
    assert store.schema.lowest_label_at.endswith("input-0, line 3001")


def test_exposure_and_offset_follow_their_rows_and_stay_out_of_the_matrix(load, tmp_path):
    text = "years,y,x,base\n" + "".join(f"{n + 1},{n % 3},{n},{-n / 4}\n" for n in range(50))
    store = load(text, exposure="years", offset="base")
    rows, schema = stored(encoded(store)), model_schema(store)
    assert store.summary.has_offset
    assert store.schema.has_exposure
    assert rows.offset == pytest.approx(np.log(rows.x[:, 0] + 1) - rows.x[:, 0] / 4, abs=1e-6)
    x, offset = schema.inputs_of([[2, 7, 0.5]])
    assert (x.tolist(), offset.tolist()) == ([[7]], [np.log(2) + 0.5])
    (tmp_path / "new").write_text("x,base,years\n7,0.5,2\n")
    ((x, offset),) = read_inputs(str(tmp_path / "new"), schema)
    assert (x.tolist(), offset.tolist()) == ([[7]], [np.log(2) + 0.5])


@pytest.mark.parametrize("cell", ["0", "-1", ""])
def test_an_exposure_must_be_positive(load, cell):
    with pytest.raises(InputError, match=r"line 3, column 'e': the exposure is .*above 0"):
        load(f"y,x,e\n1,2,3\n0,4,{cell}\n", exposure="e")


@pytest.mark.parametrize(
    ("labels", "positive", "classes"),
    [
        (["churned", "stayed"], "Churned", ["stayed", "churned"]),
        (["churned", "stayed"], "stayed", ["churned", "stayed"]),
        ([1, 2], "1.0", [2, 1]),
        (["false", "true"], False, [True, False]),
        (["01", "02"], 1, ["02", "01"]),
        (["cat", "ant", "bee"], "bee", ["not bee", "bee"]),
        ([5, 3, 4], 3, ["not 3", "3"]),
    ],
)
def test_positive_picks_the_positive_class(load, tmp_path, labels, positive, classes):
    store = load(labelled(labels), positive=positive)
    assert store.schema.classes == classes
    rows, place = stored(store), [str(y) for y in labels].index(str(classes[1]).lower())
    assert rows.x[rows.y.argmax(), 0] == place
    files = find_files(str(tmp_path / "input-0"), None)
    (block,) = read_blocks(files, store.schema, scratch=tmp_path, labelled=True)
    assert block.y.tolist() == rows.y[rows.x[:, 0].argsort()].tolist()


@pytest.mark.parametrize(
    ("labels", "message"), [("ab", "labels are 'a', 'b'"), ([0.5, 1, 2], "amounts")]
)
def test_positive_must_be_one_of_the_classes(load, labels, message):
    with pytest.raises(InputError, match=message) as caught:
        load(labelled(labels), positive="c")
    assert caught.value.field == "positive"


def test_labels_keep_their_zeros_wherever_they_first_appear(load, small_blocks):
    assert load(labelled(["100"] * 2000 + ["010", "001"])).schema.classes == ["001", "010", "100"]


@pytest.mark.parametrize(("fraction", "tested"), [(0.1, 1), (0.5, 1), (0.9, 2)])
def test_a_rare_class_is_on_both_sides_of_a_random_split(load, small_blocks, fraction, tested):
    shuffled = stored(load(labelled([0] * 1000))).x[:, 0]
    # These are the rows that a plain random split would hold out first.
    store = load(labelled(np.isin(range(1000), shuffled[:3]) * 1), test_fraction=fraction)
    assert store.rows("test") == 1000 * fraction
    assert (stored(store, "test").y.sum(), stored(store).y.sum()) == (tested, 3 - tested)


def test_common_classes_are_split_without_regard_to_them(load):
    halves, thirds = (load(labelled(np.arange(600) % k), test_fraction=0.2) for k in (2, 3))
    np.testing.assert_array_equal(stored(halves, "test").x, stored(thirds, "test").x)
