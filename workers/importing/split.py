"""How many rows are held out for testing."""

from promise.contract.datasets import ImportOptions
from promise.contract.errors import InputError
from promise.rows.blocks import Split

DEFAULT_TEST_FRACTION = 0.1
MAX_DEFAULT_TEST_ROWS = 500_000


def split_sizes(options: ImportOptions, rows: int) -> dict[Split, int]:
    if options.test_rows is not None:
        test = options.test_rows
        if test >= rows:
            raise InputError(
                f"test_rows is {test:,}, which leaves none of the {rows:,} rows to train on.",
                field="test_rows",
            )
    elif options.test_fraction is not None:
        test = min(round(options.test_fraction * rows), rows - 1)
    else:
        test = min(round(DEFAULT_TEST_FRACTION * rows), MAX_DEFAULT_TEST_ROWS)
    return {"train": rows - test, "test": test}
