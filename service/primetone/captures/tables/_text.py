"""A file's bytes as lines of UTF-8, with one row of the table in each."""

import codecs
import re
from itertools import zip_longest
from pathlib import Path

from ..._errors import InputError, shown
from .._capture import Wanted, require_room

LONGEST_LINE = 2**16
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LOOKED_AT = 2048  # bytes from the middle, where the table surely is
_ARROW = re.compile(rb"\d:\d\d[.\d]* -> (.*)\n")
_NUMBER = rb"[-+]?\d[\d.]{0,30}(?:[eE][-+]?\d+)?"
_VECTOR = re.compile(
    rb'(?<![\w"])[(\[] *%b(?:(?:, +| +)%b|(?:,%b){2})[^()\[\]\n]{0,999}[)\]]'
    % (_NUMBER, _NUMBER, _NUMBER)
)
_FEWEST_IN_A_ROW = 16  # cells; and fewer lines than this are too few to be samples


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """Text in any marked encoding, with plain line ends. An unmarked code page stays as it is."""
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), encoding)
    even, odd = (data[first:400:2].count(0) for first in (0, 1))
    if not encoding and max(even, odd) > len(data[:400]) // 3:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"the file is not text in {shown(encoding)} ({error}); set encoding (--encoding)"
            ) from None
    if b"\0" in data[:LONGEST_LINE] or data.endswith(b"\0"):
        data = data.replace(b"\0", b"")
    if b"\n" not in data[:LONGEST_LINE]:
        data = data.replace(b"\r", b"\n")
    if data[:LONGEST_LINE].isascii():
        return data
    return data.replace("\u2212".encode(), b"-").replace(b"\xc2\xa0", b" ")


def _upright(data: bytes, wanted: Wanted) -> bytes:
    """Turns a table that has a channel in each of a few long lines."""
    lines = [*filter(None, map(bytes.strip, data.split(b"\n", 4 * _FEWEST_IN_A_ROW)))]
    if not lines or len(lines[-1].split(b"\n", 1)) > 1:
        return data
    longest = max(lines, key=len)
    marks = (b"\t", b";", b"," if wanted.decimal != "," else b" ", b" ")
    mark = next((mark for mark in marks if longest.count(mark) >= _FEWEST_IN_A_ROW - 1), None)
    if mark is None or longest.count(mark) < 2 * len(lines):
        return data
    require_room(wanted, 32 * len(data))
    rows = [line.split(None if mark == b" " else mark) for line in lines]
    least = max(map(len, rows)) / 2
    notes = [line for line, row in zip(lines, rows, strict=True) if len(row) < least]
    rows = [row for row in rows if len(row) >= least]
    if len(rows) >= _FEWEST_IN_A_ROW or not re.search(rb"\d", rows[-1][len(rows[-1]) // 2]):
        return data
    columns = (
        b";".join(map(bytes.strip, cells)) + b";" for cells in zip_longest(*rows, fillvalue=b"")
    )
    return b"\n".join([*notes, *columns, b""])


def _without_arrows(data: bytes) -> bytes:
    """A serial monitor puts one between its own stamp and the line that it received."""
    if not (line := _ARROW.search(data, len(data) // 2, len(data) // 2 + _LOOKED_AT)):
        return data
    return data.replace(b" -> ", next((m for m in (b"\t", b";", b",") if m in line[1]), b" "))


def _without_brackets(data: bytes) -> bytes:
    """Each component of a vector such as (1 2 3) or [1.0, 2.0] becomes a cell."""
    some = data[len(data) // 2 : len(data) // 2 + _LOOKED_AT]
    if not (vector := _VECTOR.search(some)):
        return data
    plain = bytes.maketrans(b"\t", b"\t" if b"," in vector[0] else b" ")
    lines = data.split(b"\n")
    return b"\n".join(
        line.translate(plain, b"()[]") if _VECTOR.search(line) else line.translate(plain)
        for line in lines
    )


def text_of(path: Path, wanted: Wanted) -> bytes:
    require_room(wanted, path.stat().st_size)
    data = as_utf8(path.read_bytes(), wanted.encoding)
    require_room(wanted, 8 * data.count(b"\n"))  # a column of doubles
    data = _without_brackets(_without_arrows(data))
    is_short = data.count(b"\n", 0, LONGEST_LINE) <= 4 * _FEWEST_IN_A_ROW
    return _upright(data, wanted) if is_short else data
