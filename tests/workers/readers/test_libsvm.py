import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from promise import InputError
from tests.real_data import real_file
from tests.workers.tables import assert_holds, events, libsvm, stored


@pytest.mark.parametrize("name", ["a1a", "a9a", "a9a.t", "w1a", "w8a", "mushrooms", "news20.bz2"])
def test_real_files_match_scikit_learn(load, name):
    x, y = load_svmlight_file(str(real_file(name)))
    store = load(real_file(name))
    rows = stored(store)
    assert isinstance(rows.x, sparse.csr_array) and rows.x.shape == x.shape
    assert store.read("train", 0).x.indices.dtype == np.int32 and rows.x.has_sorted_indices
    # Whole numbers, so that each row's fingerprint is exact.
    probe = np.random.default_rng(0).integers(2**20, size=x.shape[1]).astype(float)
    assert sorted(zip(rows.x @ probe, rows.y, strict=True)) == sorted(
        zip(x @ probe, y, strict=True)
    )
    np.testing.assert_allclose(store.summary.mean, np.ravel(x.mean(axis=0)), atol=1e-12)


def test_comments_qid_unsorted_indices_and_rows_with_no_features(load):
    content = "# header\n+1 qid:3 9:2.5 2:1 # why\r\n\n-1\n-1\t1:1e-1  3:0 \n"
    expected = np.zeros((3, 10))
    expected[:, 0], expected[0, [2, 9]], expected[2, 1] = [1, -1, -1], [1, 2.5], 0.1
    assert_holds(load(content), expected)


def test_sparse_rows_survive_spilling_and_many_chunks(load, small_blocks):
    table = sparse.random_array((3000, 40), density=0.1, rng=0).toarray().round(3)
    table[:, 0] = np.arange(3000) % 2
    store = load(libsvm(table), test_rows=500)
    assert store.summary.sparse and len(store.chunk_sizes("train")) == 10
    assert_holds(store, table[:2500])
    assert_holds(store, table[2500:], "test")


def test_dense_data_is_stored_dense(load):
    assert isinstance(load(libsvm(events())).read("train", 0).x, np.ndarray)


def test_one_late_index_zero_makes_the_whole_file_zero_based(load, small_blocks):
    store = load("1 1:5\n" * 2000 + "0 0:7\n")
    assert_holds(store, [[1, 0, 5]] * 2000 + [[0, 7, 0]])


def test_the_test_file_keeps_the_training_files_base_and_width(load, tmp_path):
    test = tmp_path / "test"
    test.write_text("1 1:5\n")
    assert_holds(load("1 0:1 2:3\n0 1:2\n", test_source=test), [[1, 0, 5, 0]], "test")
    test.write_text("1 1:5 9:9\n")
    wider = load("1 1:1 2:3\n0 1:2\n", test_source=test)
    assert_holds(wider, [[1, 5, 0]], "test")
    assert "indices above 2 were ignored" in wider.warnings[0]
    test.write_text("1\n0\n")
    assert_holds(load("1 1:1\n0 1:2\n", test_source=test), [[1, 0], [0, 0]], "test")
    test.write_text("1 1:5\n1 0:5\n")
    with pytest.raises(InputError, match="test, line 2: it has index 0"):
        load("1 1:1\n0 1:2\n", test_source=test)


def test_nan_takes_the_mean_with_absent_entries_as_zero(load):
    store = load("a 1:6\nb 1:nan\na 5:1\n")
    assert_holds(store, [[0, 6, 0, 0, 0, 0], [1, 3, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"1 {2**40}:1", "index above the limit"),
        (f"1 {10**30}:1", "index above the limit"),
        ("1 -2:1", "index of 0 or more"),
        ("1 2:1 2:3", "index 2 appears twice"),
        ("1 2:1 oops", "'oops' is not of the form index:value"),
        ("1 2:", "has no value"),
        ("1 2:oops", "at index 2, 'oops' is not a number"),
        ("1 2:inf", "index 2: the value is infinite"),
        ("1,2 2:1", "'1,2' is not"),
    ],
)
def test_a_bad_row_is_named_by_its_line(load, line, message):
    with pytest.raises(InputError, match=f"input-0, line 5.*{message}"):
        load(f"# rows\n1 1:1\n\n0 2:1\n{line}\n1 1:1\n")


def test_decimal_commas_do_not_turn_the_file_into_csv(load):
    with pytest.raises(InputError, match="line 1: '1:1,500' has a comma"):
        load("1 1:1,500 2:0,5\n0 1:2,500 2:3,5\n")


def test_options_for_tables_are_refused(load):
    with pytest.raises(InputError, match="`drop` does not apply"):
        load("1 1:1\n", drop=[1])
