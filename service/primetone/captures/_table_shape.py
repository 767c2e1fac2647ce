"""Works out how a text file holds its table: separator, columns, headings and notes."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from .._errors import InputError, shown
from ._clock import seconds_in

_BOMS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *(
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
        (codecs.BOM_UTF8, "utf-8-sig"),
    ),
)
_NUMBER = re.compile(
    r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.I | re.ASCII
)
_STAMP = re.compile(
    r"((\d{1,4}[-./]\w{1,3}[-./]\d{1,4}|(\d\d? \w+|[A-Z]\w+ \d\d?,?) \d{4})[ T]+)?"
    r"\d{1,2}:\d\d:\d\d([.,]\d+)? ?(Z|UTC|[AP]M|[-+][\d:]+)?"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mkun\u00b5\u03bc]?([VAWg]|volts?|amps?|amperes?|Pa)|sequence|dB\w*", re.I
)
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
EMPTY = ("", "nan", "NaN", "NAN", "NA", "N/A", "#N/A", "null", "---")
_LONGEST_LINE = 2**16
_LONGEST_PREAMBLE = 2000  # lines
_RUN = 8  # rows in succession that make a table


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
    if b"\n" not in data[:_LONGEST_LINE]:
        data = data.replace(b"\r", b"\n")
    return (
        data
        if data[:_LONGEST_LINE].isascii()
        else data.replace("\u2212".encode(), b"-").replace(b"\xc2\xa0", b" ")
    )


def _text(line: bytes) -> str:
    try:
        return line[:_LONGEST_LINE].decode().strip("\r\n\x1a\0")
    except UnicodeDecodeError:
        return line[:_LONGEST_LINE].decode("cp1252", "replace").strip("\r\n")


def cells_of(line: bytes, separator: str) -> list[str]:
    text = _text(line).replace("\r", " ")
    if separator == " ":
        text = re.sub(r"\s+", " ", text.strip())
    return [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    ]


def kind_of(cell: str) -> str:
    if cell in EMPTY:
        return ""
    return "number" if _NUMBER.fullmatch(cell) else "stamp" if _STAMP.fullmatch(cell) else "text"


class Shape(NamedTuple):
    separator: str
    decimal: str
    kinds: dict[int, str]  # of the columns that hold data
    names: dict[int, str]  # "" where there is no heading
    units: dict[int, str]
    notes: list[tuple[str, str]]  # labels and values, from above the table and beside it
    first_line: int  # counted from 1
    start: int  # the table's bytes
    end: int


def _spread(data: bytes) -> list[bytes]:
    """Lines from all over the later part of the file, where the table surely is."""
    if len(data) < 2**16:
        lines = [line for line in data.split(b"\n") if line.strip(b" \t\r,;")]
        return lines[len(lines) // 2 :: 1 + len(lines) // 100]
    starts = {data.find(b"\n", len(data) * n // 60) + 1 for n in range(10, 60)}
    return [data[start : start + _LONGEST_LINE].partition(b"\n")[0] for start in sorted(starts)]


def _separator(lines: list[bytes], decimal: str | None) -> str:
    """A comma is tried late, since it may be a decimal mark."""
    for separator in "\t;|, ":
        rows = [
            cells_of(line, separator) for line in lines if separator.encode() in line.strip(b" ")
        ]
        useful = sum(any(kind_of(cell) in ("number", "stamp") for cell in row) for row in rows)
        if 2 * useful > len(lines) and separator != decimal:
            mixed = separator == "," and 2 * sum(
                any(re.fullmatch(r"\d+(e[-+]?\d+)? +-?\d+", c, re.I) for c in row) for row in rows
            ) > len(rows)
            return " " if mixed else separator
    return ";" if decimal == "," else ","


def _decimal(numbers: list[str], decimal: str | None) -> str:
    commas = [cell for cell in numbers if "," in cell]
    if decimal or not commas:
        return decimal or "."
    if all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas) and len(commas) < len(
        numbers
    ):
        raise InputError(
            f"the comma in {shown(commas[0])} may mark decimals or thousands; set decimal "
            "(--decimal) to a comma, or save the file without thousands separators"
        )
    return ","


def _notes(rows: list[list[str]], skipped: dict[int, str], above: int) -> Iterator[tuple[str, str]]:
    for number, row in enumerate(rows):
        cells = [
            cell for n, cell in enumerate(row) if cell and (number < above or n not in skipped)
        ]
        for label, value, unit in zip(cells, cells[1:], [*cells[2:], ""], strict=False):
            yield label, value + (unit if re.fullmatch(r"\w?(s|Hz|Sa?/s)", unit) else "")
        for cell in (*cells, " ".join(cells)):
            if match := re.match(r"([^:=]+)[:=](.+)", cell):
                yield match[1], match[2]
    for upper, lower in pairwise(rows[max(above - 3, 0) : above + 1]):
        yield from (
            (a, b) for n, (a, b) in enumerate(zip(upper, lower, strict=False)) if n not in skipped
        )


def _headings(
    rows: list[list[str]], kinds: dict[int, str]
) -> tuple[dict[int, str], dict[int, str]]:
    """Names and units, from the rows just above the table."""
    filled = [
        row for row in rows if any(row) and not all(re.fullmatch(r"[-=_* ]*", cell) for cell in row)
    ]
    filled = [
        row[1:] if row[0] in ("#", "%") else [row[0].lstrip("#% "), *row[1:]] for row in filled[-2:]
    ]
    above, last = (
        {n: row[n] if n < len(row) else "" for n in kinds} for row in [[], [], *filled][-2:]
    )
    blank = dict.fromkeys(kinds, "")
    units = sum(bool(_UNIT.fullmatch(cell) or seconds_in(cell)) for cell in last.values())
    named = sum(kind_of(cell) == "text" for cell in above.values())
    if (
        units
        and 2 * units >= sum(map(bool, last.values()))
        and named
        and sum(map(bool, above.values())) >= len(kinds) - 1
    ):
        return above, last
    return (last if sum(map(bool, last.values())) >= len(kinds) - 1 else blank), blank


def shape_of(data: bytes, decimal: str | None, earliest: int = 0) -> Shape:
    """No row begins before the byte `earliest`."""
    lines = _spread(data[earliest:])
    separator = _separator(lines, decimal)
    rows = [row for line in lines if any(row := cells_of(line, separator))]
    counts = Counter((n, kind_of(cell)) for row in rows for n, cell in enumerate(row))
    kinds = {
        n: kind
        for (n, kind), count in sorted(counts.items())
        if kind in ("number", "stamp") and 2 * count > len(rows)
    }
    if "number" not in kinds.values():
        example = f" (a line reads {shown(_text(lines[0]))})" if lines else ""
        raise InputError(
            f"the file has no column of numbers{example}; if it is binary, set dtype (--dtype)"
        )
    numbers = [
        row[n] for row in rows for n in kinds if n < len(row) and kind_of(row[n]) == "number"
    ]

    def is_data(row: list[str]) -> bool:
        seen = [(kind_of(row[n]), kind) for n, kind in kinds.items() if n < len(row)]
        return any(a for a, _ in seen) and all(a in ("", b) for a, b in seen)

    head: list[list[str]] = []
    starts: list[int] = []
    run: list[int] = []
    for line in islice(_LINE.finditer(data), _LONGEST_PREAMBLE):
        head.append(row := cells_of(line[0], separator))
        starts.append(line.start())
        if len(run) < _RUN and any(row) and line.start() >= earliest:
            # Once rows have begun, a damaged one is reported later, and does not restart the table.
            run = [*run, len(head) - 1] if is_data(row) or len(run) > 2 else []
        if len(run) >= _RUN and len(head) > run[0] + 40:
            break
    if not run:
        raise InputError(
            f"no table of numbers begins in the file's first {_LONGEST_PREAMBLE:,} lines"
        )
    above, first = head[max(run[0] - 1, 0)], min(kinds)
    if (
        run[0]
        and starts[run[0] - 1] >= earliest
        and len(kinds) > 1
        and kind_of("".join(above[first : first + 1])) == kinds[first]
        and len(above) > max(kinds)
    ):
        run[0] -= 1  # a damaged first row, and no heading
    end = len(data)
    for _ in range(200):  # a footer
        start = data.rfind(b"\n", 0, end - 1) + 1
        row = cells_of(data[start:end], separator)
        if (
            start <= starts[run[0]]
            or is_data(row)
            or (row and kind_of(row[0]) in ("number", "stamp"))
        ):
            break
        end = start
    names, units = _headings(head[: run[0]], kinds)
    if separator == "," and not decimal and list(kinds) == [0, 1] and not all(names.values()):
        signless = all(
            len(row) == 2 and re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", ",".join(row))
            for row in rows
        )
        if signless and len({row[0] for row in rows}) < len(rows):
            raise InputError(
                f"{shown(','.join(rows[0]))} may be one number or two; set decimal (--decimal) to "
                "a comma or a point"
            )
    notes = list(_notes(head, kinds, run[0]))
    return Shape(
        separator,
        _decimal(numbers, decimal),
        kinds,
        names,
        units,
        notes,
        run[0] + 1,
        starts[run[0]],
        end,
    )
