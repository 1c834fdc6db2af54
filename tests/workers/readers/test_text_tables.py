import codecs

import numpy as np
import pandas as pd
import pytest

from promise import InputError
from tests.workers.tables import NAMES, as_table, assert_holds, events, text

TABLE = events()
CLEAN, BARE = text(TABLE), text(TABLE, header=False)
FRAME = pd.DataFrame(TABLE, columns=NAMES)


def grouped(thousands, decimal):
    return lambda value: f"{value:,.4f}".translate({ord(","): thousands, ord("."): decimal})


def with_line(content, number, line):
    lines = content.splitlines(keepends=True)
    return "".join([*lines[: number - 1], line + "\n", *lines[number - 1 :]])


SPELLINGS = {
    "no header": BARE,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-8 mark, no header": BARE.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.replace("energy", "énergie").encode("cp1252"),
    "crlf": text(TABLE, end="\r\n"),
    "cr": text(TABLE, end="\r"),
    "no final newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": text(TABLE, "\t"),
    "pipes": text(TABLE, "|"),
    "spaces": text(TABLE, " "),
    "spaces, no header": text(TABLE, " ", header=False),
    "aligned": text(TABLE, " ", spell=lambda value: f"{value:14.10g}"),
    "semicolons": text(TABLE, ";"),
    "decimal commas": text(TABLE, ";", spell=grouped("", ",")),
    "decimal commas, no header": text(TABLE, ";", header=False, spell=grouped("", ",")),
    "decimal commas, spaces": text(TABLE, " ", header=False, spell=grouped("", ",")),
    "decimal commas, quoted": text(TABLE, spell=lambda value: f'"{grouped("", ",")(value)}"'),
    "german thousands": text(TABLE, ";", spell=grouped(".", ",")),
    "french thousands": text(TABLE, ";", spell=grouped("\u202f", ",")),
    "swiss thousands": text(TABLE, ";", spell=grouped("'", ".")),
    "english thousands": text(TABLE, spell=lambda value: f'"{value:,}"'),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "plus signs": text(TABLE, spell=lambda value: f"{value:+}"),
    "exponents": text(TABLE, spell=lambda value: f"{value:.18e}"),
    "fortran exponents": text(TABLE, spell=lambda value: f"{value:.17e}".replace("e", "D")),
    "quotes": FRAME.to_csv(index=False, quoting=1),
    "padding": text(TABLE, " ,  "),
    "padding, no header": text(TABLE, ", ", header=False),
    "padded quotes": text(TABLE, ", ", spell=lambda value: f'"{value:,}"'),
    "title": "Run 7, second try\n\n" + CLEAN,
    "title with numbers": "Run, day two, 2024\nSecond try\n" + CLEAN,
    "title, no header": "Events of 2024\n" + BARE,
    "title as wide as the table": "one two three four\n" + text(TABLE, " "),
    "spreadsheet title": "Events,,,\n,,,\n" + CLEAN,
    "separator hint": "sep=;\n" + text(TABLE, ";"),
    "comments": "# made, by, a, script\n" * 300 + CLEAN + "# the end\n",
    "comment among rows": with_line(CLEAN, 9, "# a, b, c, d"),
    "banner among rows": with_line(CLEAN, 9, "########"),
    "commented row": with_line(CLEAN, 9, "#1,2,3,4"),
    "commented header": "# " + text(TABLE, " "),
    "blank rows": "\n\n" + with_line(with_line(CLEAN, 5, ""), 9, "  ") + "\n\n",
    "empty rows": with_line(CLEAN, 5, ",,,") + ",,,\n,,,\n",
    "trailing separator": text(TABLE, end=",\n"),
    "trailing separator, no header": text(TABLE, header=False, end=",\n"),
    "trailing separator on rows only": CLEAN[:24] + text(TABLE, header=False, end=",\n"),
    "trailing separator on some rows": CLEAN.replace("\n", ",\n", 4),
    "pandas index": FRAME.to_csv(),
    "pandas index, read back": FRAME.rename_axis("Unnamed: 0").to_csv(),
    "pandas index, twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "pandas index, reset": FRAME.reset_index().to_csv(index=False),
    "pandas unnamed columns": pd.DataFrame(TABLE).to_csv(),
    "r row names": FRAME.to_csv(index_label=False),
    "upper case": CLEAN.upper(),
    "label last": FRAME[[*NAMES[1:], "label"]].to_csv(index=False).replace("label", "Target"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_stores_the_clean_files_values_in_the_same_order(load, spelling):
    store = load(SPELLINGS[spelling])
    assert_holds(store, TABLE)
    np.testing.assert_array_equal(as_table(store), as_table(load(CLEAN)))
    assert store.schema.classes == [0, 1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_may_end_inside_a_line_ending_or_a_quoted_cell(load, small_blocks, encoding):
    table = events(3000)
    content = "note," + text(table, end='\r\n"two\r\nlinés, ""quoted""",')
    content = content[: content.rindex('"two')]
    assert_holds(load(content.encode(encoding), drop=["note"]), table)
    with pytest.raises(InputError, match="line 6002, column 'mass': 'oops'"):
        load((content + "x,1,oops,2,3\r\n").encode(encoding), drop=["note"])


@pytest.mark.parametrize(
    ("line", "number", "message"),
    [
        ("1,oops,2,3", 2, "line 2, column 'mass': 'oops' is not a number"),
        ("1,2,3,oops", 2500, "line 2500, column 'count': 'oops' is not a number"),
        ("maybe,2,3,4", 2500, "line 2500, column 'label': 'maybe' is not a number"),
        ("1,12 kg,3,4", 7, "line 7, column 'mass': '12 kg' is not a number"),
        ('1,"1,5",3,4', 7, "line 7, column 'mass'.* decimal mark is '.'"),
        ("1,2,1e200,4", 3, "line 3, column 'energy': 1e\\+200 is beyond the limit"),
        ("inf,2,3,4", 3, "line 3, column 'label': the value is infinite"),
        ("#####,2,3,4", 9, "line 9, column 'label': '#####' is not a number"),
        ("1,2,3", 2, "line 2: the table has 4 columns, but this row has 3"),
        ("1,2,3,4,5", 2500, "line 2500: the table has 4 columns, but this row has 5"),
        ('1,2,3,"4', 2500, "line 2500: a quote opens here"),
        (",".join(NAMES), 2500, "line 2500, column 'label': 'label' is not a number"),
    ],
)
def test_a_bad_row_is_named_by_its_line(load, small_blocks, line, number, message):
    with pytest.raises(InputError, match=f"input-0, {message}"):
        load(with_line(text(events(3000)), number, line))


@pytest.mark.parametrize(("error", "number"), [("#DIV/0!", 2), ("#NAME?", 900), ("#NV", 9)])
def test_a_row_that_starts_with_a_spreadsheets_error_is_no_comment(
    load, small_blocks, error, number
):
    store = load(with_line(text(events(1000)), number, f"{error},2,3,1"), label="count")
    assert store.rows("train") == 1001
    assert any(error in warning for warning in store.warnings)


@pytest.mark.parametrize("first", ["1,oops,2,3", "oops,oops,2,3", "1,2,3", "1,2,3,4,5"])
def test_a_bad_first_row_is_not_taken_for_a_header_or_a_title(load, first):
    with pytest.raises(InputError, match=r"line 1[,:]"):
        load(f"{first}\n{BARE}")


def test_lines_are_counted_across_titles_blank_lines_and_comments(load):
    with pytest.raises(InputError, match="line 8, column 'x'"):
        load("Title\n\nlabel,x\n1,2\n\n# note\n0,3\n1,oops\n0,4\n")


def test_an_unclosed_quote_in_a_dropped_column_swallows_no_rows(load):
    with pytest.raises(InputError, match="line 3: a quote opens here"):
        load('label,x,note\n0,1,a\n1,2,"b\n0,3,c\n1,4,d\n', drop=["note"])


def test_a_first_cell_that_starts_with_a_hash_can_be_data(load):
    store = load("colour,label\n#ff0000,1\n#00ff00,0\nblue,1\n#ff0000,0\n")
    assert store.rows("train") == 4
    assert store.schema.categories == {0: ["#00ff00", "#ff0000", "blue"]}


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_that_could_be_decimal_or_thousands_needs_the_option(load, mark):
    content = f"label;x\n0;1{mark}234\n1;12{mark}500\n"
    with pytest.raises(InputError, match=r"line 2.* is ambiguous.*`decimal`") as caught:
        load(content)
    assert caught.value.field == "decimal"
    assert_holds(load(content, decimal=mark), [[0, 1.234], [1, 12.5]])
    assert_holds(load(content, decimal=".,".replace(mark, "")), [[0, 1234], [1, 12500]])


def test_the_decimal_mark_may_first_show_far_down(load, small_blocks):
    store = load("label;x\n" + "0;1\n" * 3000 + "1;2,5\n1;1.000\n")
    assert_holds(store, [[0, 1]] * 3000 + [[1, 2.5], [1, 1000]])


def test_header_settles_a_first_row_of_numeric_names(load):
    content = "0,400,500\n1,0.5,0.25\n0,0.1,0.2\n"
    assert load(content).rows("train") == 3
    assert load(content, header=True, label=0).schema.names == ["400", "500"]


def test_a_header_with_a_name_too_few_does_not_shift_the_columns(load):
    with pytest.raises(InputError, match="line 1: the header has 3 names, but the rows have 4"):
        load("label,mass,energy\n" + BARE)


def test_a_first_row_with_a_label_like_a_column_name_is_kept(load):
    assert load("target,0.5,1.5\nnoise,0.1,0.2\nnoise,0.3,0.4\n").rows("train") == 3


def test_a_table_of_words_needs_no_header(load):
    store = load("y,red,big\nn,blue,small\ny,blue,big\nn,red,small\n")
    assert (store.rows("train"), store.schema.classes) == (4, ["n", "y"])


def test_code_pages_are_guessed_with_a_warning_or_given(load):
    content = "label,город\n0,Москва\n1,Новосибирск\n0,Екатеринбург\n".encode("cp1251")
    assert "`encoding`" in load(content).warnings[0]
    given = load(content, encoding="cp1251")
    assert (given.schema.categories[0][1], given.warnings) == ("Москва", [])
    with pytest.raises(InputError, match="'klingon' is not a known encoding"):
        load(content, encoding="klingon")
    with pytest.raises(InputError, match="line 1: the text is not utf-16"):
        load(content, encoding="utf-16")


def test_one_stray_byte_does_not_garble_a_utf8_file(load):
    content = "label,city\n0,Zürich\n1,Zürich\n".encode() + "1,Zürich\n".encode("cp1252")
    assert load(content).schema.categories == {0: ["Zürich"]}


def test_limits_on_line_length_and_columns(load, monkeypatch, small_blocks):
    monkeypatch.setattr("workers.readers.text.lines.MAX_LINE_BYTES", 10_000)
    monkeypatch.setattr("workers.readers.table.MAX_TABLE_COLUMNS", 100)
    with pytest.raises(InputError, match="line 42: the line is longer than the limit"):
        load(CLEAN + "1" * 20_000)
    with pytest.raises(InputError, match="101 columns, above the limit of 100"):
        load(("1," * 100 + "1\n") * 3)
