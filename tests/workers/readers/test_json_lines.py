import gzip
import json

import numpy as np
import pytest

from promise import InputError
from tests.workers.readers.shop import FRAME, HEADER, ROWS, assert_is_shop
from tests.workers.tables import NAMES, assert_holds, events, model_schema
from workers.importing.predict_file import read_inputs

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def lines(records, end="\n", **options):
    return "".join(json.dumps(record, default=str, **options) + end for record in records)


FORMS = {
    "plain": lines(RECORDS),
    "pandas": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "utf-8 mark": lines(RECORDS, ensure_ascii=False).encode("utf-8-sig"),
    "utf-16": lines(RECORDS, "\r\n", ensure_ascii=False).encode("utf-16"),
    "gzip": gzip.compress(lines(RECORDS).encode()),
    "blank lines": "\n" + lines(RECORDS, " \n\n").rstrip(),
    "record separators": lines(RECORDS).replace("{", "\x1e{"),
    "no nulls": lines({k: v for k, v in r.items() if v is not None} for r in RECORDS),
    "NaN": lines(RECORDS).replace("null", "NaN"),
    "NA": lines(RECORDS).replace("null", '"NA"'),
    "other orders": lines([RECORDS[0], *(dict(reversed(r.items())) for r in RECORDS[1:])]),
    "other cases": lines(RECORDS[:9]) + lines(RECORDS[9:]).replace('"spend"', '"Spend"'),
    "some quoted numbers": lines(
        r | {"visits": str(r["visits"])} if r["member"] else r for r in RECORDS
    ),
    "fenced": f"```jsonl\n{lines(RECORDS)}```\n",
    "arrays": lines([HEADER, *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_stores_what_parquet_does(load, form):
    assert_is_shop(load(FORMS[form]), load)


def test_a_key_may_first_appear_in_the_last_block(load, small_blocks):
    table = events(900)
    records = [dict(zip(NAMES, row, strict=True)) for row in table]
    records[-1]["late"] = "yes"
    assert load(lines(records)).schema.categories == {3: ["", "yes"]}
    assert_holds(load(lines(records), drop=["late"]), table)


def test_inner_objects_are_columns_and_lists_point_to_drop(load):
    users = [{"age": 30, "home": {"floor": 2}}, None, {"age": 50, "home": {"floor": 4}}]
    content = lines({"y": n % 2, "user": user, "tags": ["a"]} for n, user in enumerate(users))
    with pytest.raises(InputError, match=r"column 'tags'.*`drop`"):
        load(content)
    assert load(content, drop=["tags"]).schema.input_names == ["user.age", "user.home.floor"]


def test_long_whole_numbers_keep_their_digits(load):
    codes = [2**63 + 1, 2**63 + 2]
    store = load(lines({"y": n, "code": c} for n, c in enumerate(codes)), categorical=["code"])
    assert store.schema.categories == {0: [str(code) for code in codes]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"spend": 1', "line 12: it is not JSON Lines"),
        ('{"spend": 1} {"spend": 2}', "line 12: it is not JSON Lines"),
        ('{"spend": 1, "spend": 2}', "line 12.*the same key twice"),
        ("[1, 2]", "line 12.*is not a JSON object"),
        ('{"spend": "oops", "label": "no"}', "line 12, column 'spend': 'oops'"),
        pytest.param("[" * 10_000, "line 12: it is not JSON Lines", id="deep"),
    ],
)
def test_a_bad_line_is_named(load, line, message):
    with pytest.raises(InputError, match=message):
        load(lines(RECORDS[:10]) + f"\n{line}\n" + lines(RECORDS[10:]))


@pytest.mark.parametrize("orient", ["records", "columns", "split", "values", "table"])
@pytest.mark.parametrize("indent", [0, 2])
def test_one_json_document_is_refused_with_the_way_to_save_it(load, orient, indent):
    with pytest.raises(InputError, match="lines=True"):
        load(FRAME.to_json(orient=orient, indent=indent, date_format="iso"))


def test_scoring_gives_a_row_for_each_object(load, tmp_path):
    schema = model_schema(load(FRAME.to_parquet()))
    (tmp_path / "rows.jsonl").write_text(lines([{}, *RECORDS]))
    FRAME.to_parquet(tmp_path / "rows.parquet")
    (found,), (expected,) = (
        read_inputs(tmp_path / f"rows.{form}", schema, print) for form in ("jsonl", "parquet")
    )
    np.testing.assert_array_equal(found.x[1:], expected.x)
