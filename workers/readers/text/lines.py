"""Text in any encoding and with any line ending, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import charset_normalizer
import numpy as np

from promise.columns.cells import shown
from promise.contract.errors import InputError
from workers.limits import MAX_LINE_BYTES
from workers.readers.stream import Stream
from workers.readers.table import Reading, file_error

BLOCK_BYTES = 4 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "big5"]


@dataclass(frozen=True)
class Lines:
    """Every line of `text` ends with a line feed. `first` is the first one's number in the file."""

    text: bytes
    first: int

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(np.frombuffer(self.text, np.uint8) == ord("\n")))


def read_lines(stream: Stream, reading: Reading) -> Iterator[Lines]:
    code_page = _CodePage(stream.name, reading)
    first, rest = 1, b""
    try:
        for block in _with_line_feeds(_blocks(stream)):
            end = _end_of_records(rest, block)
            if len(rest) + (block.find(b"\n") if end else len(block)) > MAX_LINE_BYTES:
                cause = f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB."
                raise file_error(stream.name, cause, f"line {first}")
            if not end:
                rest += block
                continue
            text, rest = b"".join([rest, memoryview(block)[:end]]), block[end:]
            lines = code_page.decode(Lines(text, first))
            first += lines.count
            yield lines
    except InputError as error:
        if first > 1 and error.message.startswith(f"{stream.name}: "):
            cause = error.message.removeprefix(f"{stream.name}: ")
            raise file_error(stream.name, cause, f"after line {first - 1}") from None
        raise
    # DOS programs end a file with Ctrl-Z.
    if rest := rest.rstrip(b"\x1a"):
        yield code_page.decode(Lines(rest + b"\n", first))


def _blocks(stream: Stream) -> Iterator[bytes]:
    """The stream in an encoding of which ASCII is a part."""
    wide = _wide_encoding(stream.head)
    if not wide and b"\0" in stream.head:
        cause = "it is binary (it has NUL bytes), and in no format that can be imported."
        raise file_error(stream.name, cause)
    blocks = iter(lambda: stream.read(BLOCK_BYTES), b"")
    try:
        yield from (text.encode() for text in codecs.iterdecode(blocks, wide)) if wide else blocks
    except UnicodeError as error:
        raise file_error(stream.name, f"it is not valid {wide} text ({error}).") from None


def _wide_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not marked and max(even, odd) > len(head) / 4 + min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


def _with_line_feeds(blocks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in blocks:
        rest = block.removeprefix(b"\n") if after_return else block
        after_return = block.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


def _end_of_records(rest: bytes, block: bytes) -> int:
    """Just past the block's last line feed that is outside quotes; 0 if it has no line feed."""
    last = block.rfind(b"\n")
    if last < 0 or (b'"' not in block and b'"' not in rest):
        return last + 1
    codes = np.frombuffer(block, np.uint8)
    feeds, quotes = np.flatnonzero(codes == ord("\n")), np.flatnonzero(codes == ord('"'))
    outside = feeds[(np.searchsorted(quotes, feeds) + rest.count(b'"')) % 2 == 0]
    # With none outside, the quote was a stray one, such as an inch mark.
    return int(outside[-1] if len(outside) else last) + 1


class _CodePage:
    """Reads UTF-8 until the text proves to be something else."""

    def __init__(self, name: str, reading: Reading):
        self._name, self._reading = name, reading
        self._page: str | None = None
        self._seen_unicode = False
        self._given = reading.options.encoding or reading.usual_encoding
        try:
            b"\0\0\0\0".decode(self._given or "ascii")
        except (LookupError, ValueError):
            message = f"{shown(self._given)} is not a known encoding. Try one such as cp1252."
            raise InputError(message, field="encoding") from None

    def decode(self, lines: Lines) -> Lines:
        if lines.text.isascii():
            return lines
        try:
            text = lines.text.decode(self._page or "utf-8")
        except UnicodeDecodeError as error:
            line = lines.first + lines.text.count(b"\n", 0, error.start)
            known = self._page or self._given
            if known and (self._page or "\n,".encode(known) != b"\n,"):
                cause = f"the text is not {known}. Set `encoding`, or save the file as UTF-8."
                raise file_error(self._name, cause, f"line {line}", "encoding") from None
            if self._given or not self._mostly_unicode(lines.text):
                self._page = self._given or self._guess(lines.text, line)
                return self.decode(lines)
            text = self._mend(lines.text, line)
        self._seen_unicode = self._page is None
        return Lines(text.replace("\ufeff", "").encode(), lines.first)

    def _mostly_unicode(self, text: bytes) -> bool:
        valid = text.decode(errors="ignore")
        letters = len(valid) - len(valid.encode("ascii", errors="ignore"))
        return self._seen_unicode or letters >= len(text) - len(valid.encode())

    def _mend(self, text: bytes, line: int) -> str:
        """UTF-8 into which an editor has put single bytes of its own code page."""
        self._reading.warn(
            f"{self._name}, line {line}: bytes that are not UTF-8 were read as cp1252."
        )
        return re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", errors="replace"),
            text.decode(errors="surrogateescape"),
        )

    def _guess(self, text: bytes, line: int) -> str:
        """Western words have an accent here and there; other scripts have runs of high bytes."""
        page = "cp1252"
        if re.search(rb"[\x80-\xff]{4}", text):
            words = b" ".join(re.findall(rb"[\x40-\x7e]?[\x80-\xff][\x40-\xff]*", text[: 2**18]))
            best = charset_normalizer.from_bytes(words, cp_isolation=_WINDOWS_PAGES).best()
            page = best.encoding if best else page
        self._reading.warn(
            f"{self._name} is not UTF-8 at line {line}, so it was read as {page}. "
            "If names or words look wrong, set `encoding`."
        )
        return page
