"""How the words in a user's cells and headers are compared."""

import unicodedata
from collections.abc import Sequence

MISSING_WORDS = ("", "na", "n/a", "nan", "null", "#n/a", "<na>", "?")
# Among words "none" is an ordinary category, but among numbers it can only be a gap.
MISSING_NUMBERS = (*MISSING_WORDS, "none")
# Beyond this, squares and their sums leave the range of float64.
LARGEST_VALUE = 1e100
PADDING = " \t\n\u00a0\u202f\u2009\u200b\ufeff"


class CellError(Exception):
    """A cell that cannot be used. Whoever knows its file and column makes the message."""

    def __init__(self, row: int, cause: str, field: str = "source"):
        self.row, self.cause, self.field = row, cause, field


def word_key(text: str) -> str:
    """The same for all spellings that differ only in case, spacing or Unicode form."""
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold()


def shown(cell: object) -> str:
    """A user's cell as a message quotes it: short, and with control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(cells: Sequence[object], most: int = 40) -> str:
    rest = f" and {len(cells) - most:,} more" if len(cells) > most else ""
    return ", ".join(shown(cell) for cell in cells[:most]) + rest
