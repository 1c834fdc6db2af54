"""Leave out the notes that people write under a table, such as its source."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from promise.contract.errors import InputError
from workers.readers.text.lines import Lines
from workers.readers.text.records import Record, Separator

_MOST_LINES = 20
_NOTE = re.compile(r"\*+ ?\w.*|[^\W\d]+ ?:( .*)?|\S+( \S+){3,}")


def without_footnotes(
    blocks: Iterator[Lines], separator: Separator, skipped: Callable[[Record], None]
) -> Iterator[Lines]:
    """Footnotes end the file, follow an empty row, and have one cell each."""
    held = next(blocks)
    try:
        for lines in blocks:
            yield held
            held = lines
    except InputError:
        yield held  # Its own faults come earlier in the file.
        raise
    above, *tail = held.text[:-1].rsplit(b"\n", _MOST_LINES)
    kept, note, top_note = len(tail), None, None
    for place in reversed(range(len(tail))):
        number = held.first + held.count - len(tail) + place
        record = next(separator.records(Lines(tail[place] + b"\n", number)))
        if not record.filled:
            kept, top_note = place, note
        elif _is_note(record) and tail[place].count(b'"') % 2 == 0:
            note = record
        else:
            break
    if top_note:
        skipped(top_note)
        held = replace(held, text=b"\n".join([above, *tail[:kept], b""]))
    yield held


def _is_note(record: Record) -> bool:
    alone = record.filled == record.cells[:1] and not record.is_comment
    return alone and bool(_NOTE.fullmatch(record.cells[0].strip()))
