from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from promise import InputError
from tests.workers.tables import model_schema, stored


def column_of(cells):
    return "label,thing\n" + "".join(f"{n % 2},{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["EU", "NA", "", "None"] * 5, ["", "EU", "NA", "None"]),
        (["NA"] * 2000 + ["EU", ""] * 5, ["", "EU", "NA"]),
        (["0", "1", "2", "3+"] * 5, ["0", "1", "2", "3+"]),
        (["0", "1", "2"] * 1000 + ["3+"], ["0", "1", "2", "3+"]),
        (["1", "2"] * 1000 + ["many"] * 100, ["1", "2", "many"]),
    ],
    ids=["NA", "NA first", "3+", "3+ last", "words last"],
)
def test_categories_do_not_depend_on_the_order_of_rows(load, small_blocks, cells, levels):
    store = load(column_of(cells))
    assert store.schema.categories == {0: levels}
    assert sorted(levels[int(code)] for code in stored(store).x[:, 0]) == sorted(cells)


@pytest.mark.parametrize(
    ("cells", "line"),
    [
        (["1", "2"] * 1000 + ["oops"], 2002),
        ([n / 7 for n in range(2000)] + ["3+"], 2002),
        (["2024-01-05"] * 900 + ["soon"], 902),
    ],
    ids=["grades", "fractions", "dates"],
)
def test_a_rare_stray_word_is_an_error_with_its_line(load, small_blocks, cells, line):
    with pytest.raises(
        InputError, match=f"line {line}, column 'thing'.*`categorical` or in `drop`"
    ):
        load(column_of(cells))


def test_number_codes_are_categories_when_marked(load):
    frame = pd.DataFrame({"label": [0, 1, 0], "thing": [10**15 + 1, 7, 7]})
    marked = [
        load(frame.to_csv(index=False), categorical=["THING"]),
        load(frame.astype(float).to_parquet(), categorical=[1]),
        load(frame.astype({"thing": "category"}).to_parquet()),
    ]
    for store in marked:
        assert store.schema.categories == {0: ["1000000000000001", "7"]}
        assert model_schema(store).encode([[7.0], ["007"]]).tolist() == [[0, 1]] * 2


def test_a_level_costs_four_bytes_a_row_however_many_there_are(load):
    store = load(column_of(f"s{n % 4000}" for n in range(16_384)))
    assert Path(store.url, "train/codes/c.0.0").stat().st_size == 4 * 16_384 + 4
    assert store.columns == 4000


def test_a_level_that_only_test_rows_have_is_unseen(load):
    store = load(column_of(["a", "b", "b", "b", "new"]), test_rows=1)
    with pytest.warns(UserWarning, match="'new'"):
        assert model_schema(store).encode([["new"]]).tolist() == [[0.25, 0.75]]


def test_the_order_of_day_and_month_is_learned_or_asked_for(load, small_blocks):
    def days(cells, **options):
        seconds = stored(load(column_of(cells), **options)).x[:, 0]
        return sorted({str(day) for day in seconds.astype("datetime64[s]").astype("datetime64[D]")})

    unclear = ["01/02/2024"] * 900
    with pytest.raises(InputError, match=r"line 2, column 'thing'.*`day_first`") as caught:
        load(column_of(unclear))
    assert caught.value.field == "day_first"
    assert days(unclear, day_first=True) == ["2024-02-01"]
    assert days(unclear, day_first=False) == ["2024-01-02"]
    assert days([*unclear, "13/02/2024"]) == ["2024-02-01", "2024-02-13"]
    assert days([*unclear, "02/13/2024"]) == ["2024-01-02", "2024-02-13"]
    schema = model_schema(load(column_of([*unclear, "13/02/2024"])))
    np.testing.assert_array_equal(*schema.encode([["03/02/2024"], ["2024-02-03"]]))


def test_all_problems_are_reported_at_once(load, small_blocks):
    rows = [[n % 2, n / 7, n / 9, "01/02/2024", 1] for n in range(900)]
    rows[3][1], rows[500][2], rows[800][4] = "oops", "1e200", -1
    content = "y,a,b,c,w\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    content += "0,1,1,,1\n" * 1000 + "1,2\n"
    with pytest.raises(InputError, match="There are 5 problems") as caught:
        load(content, weight="w")
    places = ["5, column 'a'", "502, column 'b'", "802, column 'w'", "1902:", "2, column 'c'"]
    for line, place in zip(caught.value.message.splitlines()[1:], places, strict=True):
        assert f", line {place}" in line
    with pytest.raises(InputError, match=r"(?s)3 problems.*`label`.*'d'.*'e'"):
        load("a,b\n1,2\n", drop=["d,b"], categorical=["e"])


@pytest.mark.parametrize("closing", ["Total,6,60", "GRAND TOTAL:,,60", ",Sum,60"])
def test_a_closing_row_of_totals_is_left_out(load, closing):
    store = load(f"shop,units,label\na,1,10\nb,2,20\na,3,30\n{closing}\n,,\n")
    assert sorted(stored(store).y) == [10, 20, 30]
    assert store.schema.categories == {0: ["a", "b"]}
    assert "line 5: the closing row of totals was left out" in store.warnings[0]


def test_a_level_called_total_is_data(load, small_blocks):
    assert load(column_of(["Total", *["Shell"] * 2000, "Total"])).rows("train") == 2002


@pytest.mark.parametrize("spell", ["{}", '"{}"', " {} "])
@pytest.mark.parametrize("separator", [",", ";"])
def test_very_wide_tables_read_like_narrow_ones(load, monkeypatch, spell, separator):
    point = "," if separator == ";" else "."
    rows = [["y", "a", "b", "c"], [0, f"1{point}5", "red", "NA"], [], [1, "", "blue", "-2e3"]]
    content = "".join(separator.join(map(spell.format, row)) + "\n" for row in rows)
    narrow = load(content)
    monkeypatch.setattr("workers.readers.text.delimited.WIDE_COLUMNS", 2)
    monkeypatch.setattr("workers.readers.text.wide.WIDE_COLUMNS", 1)
    np.testing.assert_array_equal(stored(load(content)).x, stored(narrow).x)
    assert np.nansum(stored(narrow).x) == 1.5 + 1 - 2000
    with pytest.raises(InputError, match="line 5: the table has 4 columns, but this row has 2"):
        load(f"{content}1{separator}2\n")
