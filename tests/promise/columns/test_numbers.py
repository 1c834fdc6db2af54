import pyarrow as pa
import pytest

from promise.columns.cells import CellError
from promise.columns.numbers import NumberStyle, looks_numeric


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("12%", ".", 0.12),
        ("\uff0d\uff11\uff0e\uff15", ".", -1.5),
        ("-2,5 %", None, -0.025),
        ("$1,200", ".", 1200),
        ("-$1,200.50", ".", -1200.5),
        ("$-5", ".", -5),
        ("US$ 5", ".", 5),
        ("(35.00)", ".", -35),
        ("($35.00)", ".", -35),
        ("$ (35.00)", ".", -35),
        ("35.00-", ".", -35),
        ("1 200 \u20ac", None, 1200),
        ("\u22121.200,50\u00a0\u20ac", None, -1200.5),
        ("CHF 1'200.50", ".", 1200.5),
    ],
)
def test_amounts_are_numbers(cell, decimal, value):
    assert looks_numeric(cell)
    cells = pa.array([cell, "-3e-2" if decimal else "-3", "NA"])
    assert NumberStyle(decimal).parse(cells)[:2].tolist() == [value, -0.03 if decimal else -3]


@pytest.mark.parametrize("cell", ["3+", "(5", "$", "5%%", "$5%", "-(5)", "1-2", "$1,20"])
def test_what_only_resembles_an_amount_is_refused(cell):
    with pytest.raises(CellError, match="is not a number") as caught:
        NumberStyle().parse(pa.array(["$1", cell]))
    assert caught.value.row == 1


def test_two_currencies_are_not_added_up():
    with pytest.raises(CellError, match="one currency"):
        NumberStyle().parse(pa.array(["$1", "2", "\u00a33"]))
