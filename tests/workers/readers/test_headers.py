"""Headers that have numbers in them, rows of units, and notes under a table."""

import numpy as np
import pytest

from promise import InputError
from tests.workers.tables import NAMES, assert_holds, events, model_schema, text
from workers.importing.predict_file import read_inputs

TABLE = events()
BARE = text(TABLE, header=False)
SALES = np.random.default_rng(0).uniform(20, 90, (40, 6)).round(2)


def sales(header, first=lambda n: "NESW"[n % 4]):
    count = header.count(",")
    rows = (",".join([first(n), *map(str, row[:count])]) for n, row in enumerate(SALES))
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("region,2022,2023,2024", lambda n: "NESW"[n % 4]),
        ("region,2024", lambda n: "NESW"[n % 4]),
        ("country,2020,2015,2005", lambda n: f"land {chr(65 + n % 26)}{n}"),
        ("store,2022,2023,2024", lambda n: str(n % 7)),
        ("day,1,2,3", lambda n: f"2024-01-{n % 28 + 1:02}"),
        ("kind,202401,202402", lambda n: "ab"[n % 2]),
        ("400,402.5,405,407.5,410,412.5", lambda n: str(n / 8)),
    ],
)
def test_a_header_of_numbers_is_told_from_the_rows(load, header, first):
    store = load(sales(header, first), label=-1, categorical=[0])
    assert (store.rows("train"), store.schema.label_name) == (40, header.split(",")[-1])
    assert "line 1 was taken as the header" in store.warnings[0]
    assert load(sales(header, first), label=-1, header=False, categorical=[0]).rows("train") == 41


def test_a_name_in_an_option_or_a_model_settles_it(load, tmp_path):
    content = "region,77,31,52\nN,70,30,50\nS,80,35,55\nW,60,25,45\n"
    store = load(content, label="52")
    assert (store.rows("train"), store.schema.input_names) == (3, ["region", "77", "31"])
    assert store.warnings == []
    (tmp_path / "new.csv").write_text("31,77,region\n30,70,N\n")
    (inputs,) = read_inputs(tmp_path / "new.csv", model_schema(store))
    assert inputs.x.shape[0] == 1


@pytest.mark.parametrize("first", ["N,2022,2023,2024", "X,50.5,60.25,40", "X,50.5,60.25,9000"])
def test_a_first_row_that_is_only_unusual_stays_a_row(load, first):
    assert load(sales(first), label=1).rows("train") == 41


def test_rows_of_years_have_no_header(load):
    content = "".join(f"{n % 2},{2000 + n},{2001 + n},{2002 + n}\n" for n in range(20))
    assert load(content).rows("train") == 20


@pytest.mark.parametrize(
    "units",
    [",kg,J,", "-,[kg],[kW h],[-]", "(0/1),(g),(eV),(pcs)", ",m/s²,%,-", ",stone,therm,", ",-,-,"],
)
def test_a_row_of_units_is_skipped_with_a_warning(load, units):
    store = load(f"Run 7\n{','.join(NAMES)}\n{units}\n{BARE}")
    assert_holds(store, TABLE)
    assert store.schema.input_names == NAMES[1:]
    assert "line 3: the row of units" in store.warnings[0]


def test_units_are_not_taken_for_the_names_and_groups_are_not_either(load):
    assert load(f"hit,a,b,c\n-,kg,J,s\n{BARE}", label=0).schema.input_names == ["a", "b", "c"]
    assert load(f"Target,Inputs,,\n{text(TABLE)}").schema.input_names == NAMES[1:]


@pytest.mark.parametrize("padding", ["", ",,,"])
def test_notes_under_the_table_are_skipped_with_a_warning(load, padding):
    notes = "".join(f"{line}{padding}\n" for line in ("", "Source: the lab", '"* Rounded, up"', ""))
    store = load(text(TABLE) + notes)
    assert_holds(store, TABLE)
    assert "line 43: the notes under the table were skipped" in store.warnings[0]


def test_the_end_of_a_long_cell_is_no_note(load):
    content = 'y,x,note\n0,1,a\n1,2,"b\n\nand then some more words"\n'
    assert load(content).schema.categories == {1: ["a", "b\n\nand then some more words"]}


@pytest.mark.parametrize("first", ["1,kg,J,4", ",oops,,", "oops,oops,oops,oops"])
def test_a_bad_first_row_is_not_taken_for_units(load, first):
    with pytest.raises(InputError, match="line 2"):
        load(f"{','.join(NAMES)}\n{first}\n{BARE}")
