"""How the words in a user's cells and headers are compared."""

import re
import unicodedata
from collections.abc import Sequence

MISSING_WORDS = ("", "na", "n/a", "nan", "null", "#n/a", "<na>", "?")
# Among words "none" is an ordinary category, but among numbers it can only be a gap.
MISSING_NUMBERS = (*MISSING_WORDS, "none")
# As Excel spells them in English, German, French, Spanish, Portuguese, Italian, Dutch and Russian.
SPREADSHEET_ERRORS = tuple(
    re.findall(
        r"\S+",
        "#div/0! #value! #ref! #name? #num! #null! #spill! #calc! #field! #error! "
        "#wert! #bezug! #zahl! #nv #valeur! #nom? #nombre! #nul! #¡div/0! #¡valor! #¡ref! #¡num! "
        "#¿nombre? #n/d #valor! #nome? #núm! #valore! #rif! #deel/0! #waarde! #verw! #naam? "
        "#getal! #n/b #дел/0! #знач! #ссылка! #имя? #число! #н/д",
    )
)
# float64 holds every whole number up to here.
LARGEST_EXACT = 2**53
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


def distinct_names(names: Sequence[str]) -> list[str]:
    """A repeated name gains .1, .2 and so on, as it does when pandas reads the file."""
    taken, copies, distinct = set(names), dict[str, int](), []
    for name in names:
        own = name
        while name in copies and own in taken:
            copies[name] += 1
            own = f"{name}.{copies[name]}"
        copies.setdefault(name, 0)
        taken.add(own)
        distinct.append(own)
    return distinct


def shown(cell: object) -> str:
    """A user's cell as a message quotes it: with control characters escaped.

    A long one loses its middle, since names often differ only at their ends.
    """
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:37]}...{text[-20:]}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(cells: Sequence[object], most: int = 40) -> str:
    rest = f" and {len(cells) - most:,} more" if len(cells) > most else ""
    return ", ".join(shown(cell) for cell in cells[:most]) + rest
