"""Groups, time and copies, through real imports of simulated tables."""

import io
import tracemalloc
import uuid
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from promise import InputError
from promise.encoding.crosses import Key, by_column
from promise.encoding.target_encoding import TableRequest, Targets, fit_tables
from promise.rows.hashing import mix
from promise.rows.splits import ENCODING_FOLDS, Fold, SplitPolicy
from promise.rows.views import FoldView, hold_out
from tests.workers.tables import libsvm, stored
from workers.store.profile import column_page

WAYS = {
    "copies": {"drop": ["who", "when"]},
    "group": {"group": "who"},
    "time": {"time": "when", "drop": ["who"]},
    "time_and_group": {"time": "when", "group": "who"},
}


def visits(seed=0, rows=900, people=150):
    """The input `x` tells the rows apart. People come and go, and many rows share a moment."""
    rng = np.random.default_rng(seed)
    who = rng.integers(people, size=rows)
    days = who * 300 // people + rng.integers(rng.choice([20, 900]), size=rows)
    return pd.DataFrame(
        {
            "x": rng.permutation(rows),
            "z": rng.normal(size=rows).round(4),
            "shop": rng.choice(list("abcdefgh"), rows),
            "who": [f"p{number}" for number in who],
            "when": 2**30 + days,
            "label": rng.integers(2, size=rows),
        }
    )


def csv(table):
    return table.to_csv(index=False)


def source_rows(table, rows):
    return table.drop_duplicates("x").set_index("x", drop=False).loc[rows.x[:, 0].astype(int)]


def warned(store, words):
    return [warning for warning in store.warnings if words in warning]


@pytest.fixture
def small_tables(small_blocks, monkeypatch):
    """Makes the keys of a few hundred rows go to disk, be merged, and share numbers."""
    monkeypatch.setattr("promise.rows.keys.BLOCK_RECORDS", 200)
    monkeypatch.setattr("promise.rows.keys._SPOOL_BYTES", 1000)
    monkeypatch.setattr("promise.rows.keys.MAX_TABLE_KEYS", 128)
    monkeypatch.setattr("promise.rows.copies._SETS_EXAMINED", 100)
    monkeypatch.setattr("promise.rows.periods._SAMPLE_ROWS", 400)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(3))
def test_no_row_is_judged_by_its_own_group_or_by_later_rows(load, request, way, seed):
    if seed % 2:
        request.getfixturevalue("small_tables")
    table = visits(seed, people=200)
    if way == "copies":
        table = table.sample(len(table), replace=True, random_state=seed)
    store = load(csv(table), test_fraction=0.2, **WAYS[way])
    train, test, policy = stored(store), stored(store, "test"), store.summary.policy
    assert store.split.chosen == ("random" if way == "copies" else way)
    assert len(train) + len(test) + store.split.set_aside == len(table)
    assert way == "time_and_group" or abs(len(test) - 180) < 36
    assert set(train.group) == set(range(policy.groups))
    assert set(test.group) == set(range(test.group.max() + 1))

    def assert_apart(fitted, judging):
        assert len(fitted) and len(judging)
        ours, theirs = source_rows(table, fitted), source_rows(table, judging)
        assert not {*ours.x} & {*theirs.x}
        assert "group" not in way or not {*ours.who} & {*theirs.who}
        assert "time" not in way or ours.when.max() < theirs.when.min()

    assert_apart(train, test)
    views = [hold_out(store, len(train) - 100, 100)]
    for fold in (Fold(len(train), every, k) for every in (2, 3, 5) for k in range(every)):
        assert_apart(*(train[side] for side in fold.sides(policy, train)))
        views.append(FoldView.of(fold, store))
    for source in (view.applied_to(store) for view in views):
        assert_apart(stored(source), stored(source, "validation"))


@pytest.mark.parametrize("way", WAYS)
def test_no_held_out_label_reaches_an_encoding(load, way):
    table = visits().sample(900, replace=way == "copies", random_state=0)
    store = load(csv(table), test_fraction=0.2, **WAYS[way])
    train, policy = stored(store), store.summary.policy

    def encoded(rows):
        source = SimpleNamespace(
            summary=store.summary, chunk_sizes=lambda _: [len(rows)], read=lambda *_: rows
        )
        request, targets = (
            TableRequest((Key(2, 0, 1, 8),), 20, 8),
            Targets(True, np.empty((0, 0)), None),
        )
        (table,) = fit_tables(source, lambda _: None, [request], targets, counted=True).crosses
        return table.apply(by_column(rows.x), policy.cells(rows, 0))

    tested = table.x.isin(stored(store, "test").x[:, 0])
    flipped = table.assign(label=table.label ^ tested)
    again = stored(load(csv(flipped), test_fraction=0.2, **WAYS[way]))
    np.testing.assert_array_equal(encoded(again), before := encoded(train))

    rng, periods, folds = (
        np.random.default_rng(0),
        policy.periods(train),
        train.group % ENCODING_FOLDS,
    )
    for row in rng.choice(np.flatnonzero(periods <= max(periods.max() - 2, 0)), 10):
        hidden = (periods >= periods[row]) & policy.by_time
        hidden |= (folds == folds[row]) & policy.by_group
        y = train.y.copy()
        y[hidden] = rng.permutation(y[hidden])
        after = encoded(replace(train, y=y))
        np.testing.assert_allclose(after[row], before[row], atol=1e-6)
        assert not np.allclose(after, before, atol=1e-6)


def test_a_plain_table_keeps_its_random_test_rows_and_a_few_copies_barely_move_them(load):
    table = visits()[["x", "z", "label"]]
    store, order = load(csv(table), test_fraction=0.1), np.argsort(mix(np.arange(900)))
    assert store.summary.policy == SplitPolicy() and stored(store).group is None
    assert [*stored(store, "test").x[:, 0], *stored(store).x[:, 0]] == [*table.x[order]]
    store = load(csv(pd.concat([table[:-3], table[:3]])), test_fraction=0.1)
    assert store.split.copies == 3 and warned(store, "3 rows with the same inputs")
    assert store.rows("test") == 90
    assert len({*stored(store, "test").x[:, 0]} - {*table.x[order[:90]]}) <= 3


def test_time_is_exact_and_the_last_period_is_an_eighth(load):
    table = visits().assign(when=1 + np.arange(900) * 1e-9)
    store = load(csv(table), test_fraction=0.1, time="when")
    train, policy = stored(store), store.summary.policy
    np.testing.assert_allclose(train.time, source_rows(table, train).when, rtol=1e-15)
    assert store.rows("test") == 90 and store.schema.name(store.schema.time) == "when"
    assert (policy.groups, policy.by_group) == (40, False)
    assert np.ptp(np.bincount(train.group)) <= 1
    np.testing.assert_allclose(np.bincount(policy.periods(train)), [810 / 8] * 8, atol=1)


def test_rows_with_no_time_train_as_the_earliest(load, small_tables):
    table = visits()
    table["when"] = pd.to_datetime(table.when, unit="s").mask(table.x < 30)
    store = load(csv(table), test_fraction=0.1, time="when")
    train = stored(store)
    assert list(train.time[train.x[:, 0] < 30]) == [table.when.min().timestamp()] * 30
    assert warned(store, "counts as the earliest (30 rows)")


@pytest.mark.parametrize(
    "spell",
    [
        lambda who, row: 2**62 + who,
        lambda who, row: [f"Ève  {who}", f" ève {who}", f"ÈVE {who}\u00a0"][row % 3],
        lambda who, row: [f"a{who}", f"A{who}", f"\uff21{who}"][row % 3],
        lambda who, row: uuid.UUID(int=2**127 + who).bytes,
        lambda who, row: pd.Timestamp(who, unit="D").date(),
    ],
)
def test_groups_of_any_type_are_told_apart_as_categories_are(load, spell):
    table, file = visits(), io.BytesIO()
    cells = [spell(int(who[1:]), row) for row, who in enumerate(table.who)]
    pq.write_table(pa.table({"x": table.x, "who": cells, "label": table.label}), file)
    store = load(file.getvalue(), group="who")
    pairs = set(zip(stored(store).group, source_rows(table, stored(store)).who, strict=True))
    assert len(pairs) == store.summary.policy.groups == table.who.nunique()
    assert store.schema.input_names == ["x"] and store.schema.group_name == "who"
    assert [c.role for c in column_page(store.url, 0, 9).columns] == ["input", "group", "label"]


def test_long_ids_in_text_stay_distinct_and_each_blank_is_a_group(load):
    rows = "".join(f"{n},{2**62 + n // 2 if n < 60 else ''},{n % 2}\n" for n in range(70))
    store = load(f"x,who,label\n{rows}", group="who")
    assert store.summary.policy.groups == 40 and warned(store, "10 rows")


def test_a_large_group_does_not_test_and_every_class_trains(load):
    for seed in range(6):
        who = np.repeat([f"{seed}-{n}" for n in range(6)], [500, 20, 20, 20, 20, 20])
        label = np.repeat(list("abacad"), [500, 20, 20, 20, 20, 20])
        table = pd.DataFrame({"x": range(600), "who": who, "label": label})
        store = load(csv(table), group="who", test_fraction=0.15)
        assert 0 < store.rows("test") <= 40 and len(set(stored(store).y)) == 4


@pytest.mark.parametrize(
    ("change", "options", "field", "words"),
    [
        ({"who": ["a", "b"] * 450}, {"group": "who"}, "group", "2 groups"),
        ({"who": ""}, {"group": "who"}, "group", "empty"),
        ({"when": [1, 2] * 450}, {"time": "when"}, "time", "too few different times"),
        ({"when": np.nan}, {"time": "when"}, "time", "empty"),
        ({}, {"time": "shop"}, "time", "not times or numbers"),
        ({}, {"time": "when", "drop": ["when"]}, "time", "another role"),
        ({}, {"time": "when", "group": "when"}, "time", "another role"),
        ({}, {"group": "label"}, "group", "is the label"),
        ({}, {"group": "nobody"}, "group", "no column is called"),
        ({"who": list("abcd") * 225}, WAYS["time_and_group"], "group", "too few groups"),
    ],
)
def test_a_split_that_cannot_be_made_is_refused(load, change, options, field, words):
    with pytest.raises(InputError, match=words) as caught:
        load(csv(visits().assign(**change)), test_fraction=0.1, **options)
    assert caught.value.field == field


def test_given_test_rows_stay_and_their_leaks_are_counted(load, tmp_path, small_tables):
    table = visits(people=600)
    ours, theirs = table[:800], table[800:]
    theirs[theirs.columns[::-1]].to_csv(tmp_path / "test.csv", index=False)
    for given in ({"test_rows": 100}, {"test_source": tmp_path / "test.csv"}):
        source = table if "test_rows" in given else ours
        store = load(csv(source), group="who", time="when", **given)
        test = stored(store, "test")
        assert {*test.x[:, 0]} == {*theirs.x} and test.group is not None
        assert store.split.chosen in given and store.rows("train") == 800
        assert warned(store, f"{theirs.who.isin(ours.who).sum()} share column 'who'")
        assert warned(store, f"{(theirs.when <= ours.when.max()).sum()} are no later")
    assert warned(load(csv(pd.concat([table, table[:7]])), test_rows=50), "7 are copies")


def test_copies_are_found_under_other_ids_and_in_sparse_rows(load):
    table = visits()[["x", "z", "label"]]
    twice = pd.concat([table, table]).assign(ref=[f"r{n}" for n in range(1800)])
    assert load(csv(twice)).split.copies == 900
    assert warned(
        load(csv(twice), group="ref"), "900 rows with the same inputs as a row of another"
    )
    rng = np.random.default_rng(0)
    x = rng.integers(1, 4, (300, 200)) * (rng.random((300, 200)) < 0.1)
    rows = np.column_stack([rng.integers(2, size=300), x])
    store = load(libsvm(np.r_[rows, rows[:100]]), test_fraction=0.2)
    sides = ({row.tobytes() for row in stored(store, s).x.toarray()} for s in ("train", "test"))
    assert store.split.copies == 100 and not set.intersection(*sides)


@pytest.mark.parametrize(("noise", "redundant"), [(1, False), (0, False), (1, True)])
@pytest.mark.parametrize("levels", [2, 6, 15])
def test_rows_that_repeat_by_chance_are_left_alone(load, levels, noise, redundant):
    rng = np.random.default_rng(0)
    x = rng.integers(levels, size=(1500, 4))
    label = x[:, 0] - x[:, 1] + noise * levels * rng.logistic(size=1500) / 4 > 0
    table = pd.DataFrame(np.c_[x, x, x] if redundant else x).add_prefix("c").assign(label=label)
    store = load(csv(table))
    assert table.drop(columns="label").duplicated().any()
    assert store.summary.policy == SplitPolicy() and not warned(store, "same inputs")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"group": 1}, {"time": 1}, {}])
def test_memory_does_not_grow_with_the_groups(load, tmp_path, monkeypatch, options):
    monkeypatch.setattr("workers.readers.table.BATCH_BYTES", 2**17)
    monkeypatch.setattr("workers.importing.shuffle.BUFFER_BYTES", 2**20)
    monkeypatch.setattr("workers.importing.file_import.SAMPLE_VALUES", 2**10)
    monkeypatch.setattr("promise.rows.keys._SPOOL_BYTES", 2**16)
    for limit in ("keys.BLOCK_RECORDS", "keys.MAX_TABLE_KEYS", "periods._SAMPLE_ROWS"):
        monkeypatch.setattr(f"promise.rows.{limit}", 2**12)
    monkeypatch.setattr("promise.rows.copies._SETS_EXAMINED", 100)

    def peak(rows):
        numbers = np.arange(rows) // 2
        np.save(tmp_path / "rows.npy", np.column_stack([numbers % 2, numbers, np.sin(numbers)]))
        tracemalloc.start()
        try:
            assert load(tmp_path / "rows.npy", test_fraction=0.1, **options).summary.policy.groups
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(150_000) - peak(50_000) < 4 * 100_000
