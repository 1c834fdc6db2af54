import gzip
import io
import tracemalloc
import zipfile
from contextlib import closing
from datetime import timedelta

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from promise import InputError
from promise.contract.datasets import ImportOptions
from tests.workers.readers.archives import zipped
from tests.workers.readers.shop import FRAME, HEADER, ROWS, assert_is_shop
from tests.workers.tables import assert_holds, model_schema, stored
from workers.importing.predict_file import read_inputs
from workers.readers.detect import read_tables
from workers.readers.table import Reading
from workers.sources.files import find_files

SHOP, SHEET = [HEADER, *ROWS], "xl/worksheets/sheet1.xml"


def workbook(rows=None, *, at=(0, 0), then=lambda sheet: None, options=None, **sheets):
    """Written by XlsxWriter, whose files are laid out as Excel's are."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "d/m/yy", **(options or {})}) as book:
        for title, cells in (sheets or {"Data": rows}).items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(cells):
                sheet.write_row(at[0] + number, at[1], row)
        then(sheet)
    return file.getvalue()


def by_openpyxl(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def by_pandas(frame, **options):
    file = io.BytesIO()
    frame.to_excel(file, **options)
    return file.getvalue()


def patched(content, old, new, part=SHEET):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[part]
    return zipped(members | {part: members[part].replace(old, new, 1)})


def respelled(column, spell):
    return [
        HEADER,
        *(
            [spell(c) if n == column and c is not None else c for n, c in enumerate(r)]
            for r in ROWS
        ),
    ]


def batches(path, content):
    path.write_bytes(content)
    reading = Reading(ImportOptions(), path.parent, print)
    with closing(read_tables(*find_files(str(path), None), reading)) as tables:
        yield from next(tables).batches((), ())


FORMS = {
    "plain": lambda: workbook(SHOP),
    "inline strings": lambda: workbook(SHOP, options={"constant_memory": True}),
    "dates from 1904": lambda: workbook(SHOP, options={"date_1904": True}),
    "openpyxl": lambda: by_openpyxl(SHOP),
    "pandas index": lambda: by_pandas(FRAME),
    "gzip": lambda: gzip.compress(workbook(SHOP)),
    "away from the corner": lambda: workbook(SHOP, at=(3, 2)),
    "title": lambda: workbook([["Sales in 2024"], [], *SHOP]),
    "units": lambda: workbook([HEADER, [None, None, None, "EUR", "per week"], *ROWS]),
    "empty rows": lambda: workbook([*SHOP[:9], [], [" "], *SHOP[9:]]),
    "empty column": lambda: workbook([[*row[:2], None, *row[2:]] for row in SHOP]),
    "totals": lambda: workbook([*SHOP, ["Total", None, None, 32_000.5, 150]]),
    "notes": lambda: workbook([*SHOP, ["Total", None, None, 9.5], [], ["Source: the tills"]]),
    "wrapped name": lambda: workbook([[" city\n", *HEADER[1:]], *ROWS]),
    "numbers as text": lambda: workbook(respelled(3, lambda n: f"{n:,.2f}")),
    "decimal commas": lambda: workbook(
        respelled(3, lambda n: f"{n}".replace(".", ",") if n > 0 else n)
    ),
    "dates as text": lambda: workbook(respelled(1, lambda day: f"{day:%d.%m.%Y %H:%M}")),
    "wrong dimension": lambda: patched(workbook(SHOP), b'ref="A1:F31"', b'ref="A1:B2"'),
    "formula": lambda: workbook(SHOP, then=lambda s: s.write_formula("E3", "=3+4", None, 7)),
    "cover sheet": lambda: workbook(Cover=[["Sales"], ["by shop"]], Empty=[], Data=SHOP),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_stores_what_parquet_does(load, form):
    assert_is_shop(load(FORMS[form]()), load)


def test_a_sheet_is_chosen_by_name_or_index(load):
    content = workbook(**{"2024": SHOP[:9], "Full": SHOP, "0": SHOP[:5]})
    assert "Set `sheet` to read another: 'Full', '0'" in load(content).warnings[0]
    for sheet, rows in {None: 8, "full": 30, 1: 30, "1": 30, 2024: 8, "0": 4, -1: 4}.items():
        assert load(content, sheet=sheet).rows("train") == rows
    with pytest.raises(InputError, match=r"no sheet 'May'. It has: '2024', 'Full', '0'") as caught:
        load(content, sheet="May")
    assert caught.value.field == "sheet"


def test_a_hidden_sheet_is_read_only_when_asked_for(load):
    content = workbook(Old=SHOP[:9], New=SHOP)
    content = patched(content, b'name="Old"', b'name="Old" state="hidden"', "xl/workbook.xml")
    assert (load(content).rows("train"), load(content, sheet="Old").rows("train")) == (30, 8)


def test_an_error_cell_is_a_gap_with_a_warning(load):
    content = by_openpyxl([["x", "label"], ["#DIV/0!", 1], [2.5, 0], [3, 1], [4, 0]])
    store = load(content)
    np.testing.assert_array_equal(np.sort(stored(store).x[:, 0]), [2.5, 3, 4, np.nan])
    assert any("#DIV/0!" in warning for warning in store.warnings)


def test_a_duration_is_seconds(load):
    rows = [["label", "wait"], [0, timedelta(hours=27, seconds=5)], [1, timedelta(minutes=2)]]
    assert_holds(load(by_openpyxl(rows)), [[0, 97_205], [1, 120]])


def test_a_cell_merged_over_rows_counts_for_each(load):
    rows = [["label", "x"], [0, 5], [1, None], [0, None], [1, 7]]
    content = workbook(rows, then=lambda sheet: sheet.merge_range("B2:B4", 5))
    assert_holds(load(content), [[0, 5], [1, 5], [0, 5], [1, 7]])


def test_a_formula_that_was_never_calculated_is_no_gap(load):
    rows = [["label", "x"], [0, 1], [1, "=B2+1"]]
    with pytest.raises(InputError, match="sheet 'Sheet', line 3: the formula in cell B3 has no"):
        load(by_openpyxl(rows))
    assert "may never have been calculated" in load(workbook(rows)).warnings[0]


def test_an_error_gives_the_sheets_own_row(load):
    rows = [["label", "x", "note"], *([n % 2, n, "a\nb"] for n in range(1100))]
    with pytest.raises(InputError, match="sheet 'Data', line 1105, column 'x': 'oops'"):
        load(workbook([*rows, [], [1, "oops", "a"]], at=(2, 1)))
    with pytest.raises(InputError, match="line 1102: 'stray' lies outside"):
        load(workbook([*rows, [1, 2, "a", "stray"]]))


def test_scoring_gives_a_row_for_each_row_of_the_sheet(load, tmp_path):
    schema = model_schema(load(FRAME.to_parquet()))
    (tmp_path / "rows.xlsx").write_bytes(workbook([*SHOP[:3], [], *SHOP[3:]], at=(2, 0)))
    FRAME.to_parquet(tmp_path / "rows.parquet")
    (found,), (expected,) = (
        read_inputs(tmp_path / f"rows.{form}", schema, print) for form in ("xlsx", "parquet")
    )
    np.testing.assert_array_equal(np.delete(found.x, 2, axis=0), expected.x)


@pytest.mark.parametrize(
    ("part", "old", "message"),
    [
        ("xl/styles.xml", b"<fonts", "'xl/styles.xml' unpacks to more than the limit"),
        ("xl/sharedStrings.xml", b"<si>", "'xl/sharedStrings.xml' unpacks to more than"),
        (SHEET, b"<c ", "an element is longer than"),
    ],
)
def test_what_is_held_in_memory_is_limited(load, monkeypatch, part, old, message):
    for limit in ("MAX_STRINGS_BYTES", "MAX_PART_BYTES", "MAX_LINE_BYTES"):
        monkeypatch.setattr(f"workers.readers.workbook.{limit}", 100_000)
    with pytest.raises(InputError, match=message):
        load(patched(workbook(SHOP), old, b" " * 300_000 + old, part))


def test_rows_that_were_read_are_not_kept(tmp_path):
    rows = b"".join(b'<row r="%d" ht="20" customHeight="1"/>' % n for n in range(40, 9_000))
    content = patched(workbook(SHOP), b"</sheetData>", rows + b"</sheetData>")
    list(batches(tmp_path / "first", workbook(SHOP)))
    tracemalloc.start()
    count = sum(map(len, batches(tmp_path / "book", content)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 2e6) == (30, True)


def test_entities_and_damage_are_refused(load):
    entity = b'<!DOCTYPE a [<!ENTITY e "x">]><worksheet'
    for old, new in ((b"<worksheet", entity), (b"</sheetData>", b""), (b'r="9"', b'r="2"')):
        with pytest.raises(InputError, match="damaged"):
            load(patched(workbook(SHOP), old, new))
