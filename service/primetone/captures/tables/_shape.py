"""Works out how a text file holds its table: separator, columns, headings and notes."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from ..._errors import InputError, shown
from .._stated import seconds_in, unit_in
from ._cells import cells_of, decimal_mark, decoded, fits, kind_of
from ._text import LONGEST_LINE

_UNIT = re.compile(
    r"[(\[].*[)\]]|[mkun\u00b5\u03bc]?([VAWg]|volts?|amps?|amperes?|Pa)|sequence|dB\w*", re.I
)
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
_LONGEST_PREAMBLE = 2000  # lines
_RUN = 8  # rows in succession that make a table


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
    return [data[start : start + LONGEST_LINE].partition(b"\n")[0] for start in sorted(starts)]


def _separator(lines: list[bytes], decimal: str | None) -> str:
    """A comma is tried late, since it may be a decimal mark."""
    for separator in "\t;|, ":
        rows = [
            cells_of(line, separator) for line in lines if separator.encode() in line.strip(b" ")
        ]
        useful = sum(any(kind_of(cell) not in ("", "text") for cell in row) for row in rows)
        if 2 * useful > len(lines) and separator != decimal:
            mixed = separator == "," and 2 * sum(
                any(re.fullmatch(r"\d+(e[-+]?\d+)? +-?\d+", c, re.I) for c in row) for row in rows
            ) > len(rows)
            return " " if mixed else separator
    return ";" if decimal == "," else ","


def _decimal(numbers: list[str], decimal: str | None) -> str:
    commas = [cell for cell in numbers if "," in cell and kind_of(cell) != "text"]
    decimal = decimal or next(filter(None, map(decimal_mark, numbers)), None)
    if decimal or not commas:
        return decimal or "."
    if all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas) and len(commas) < len(
        numbers
    ):
        raise InputError(
            f"the comma in {shown(commas[0])} may mark decimals or thousands; set decimal "
            "(--decimal) to a comma for the first, or to a point for the second"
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
    names = list(last.values())
    twins = [n for n, name in last.items() if name and names.count(name) > 1]
    if twins and len({above[n] for n in twins} - {""}) == len(twins) and named >= len(twins):
        return last | {n: above[n] for n in twins}, blank | {n: unit_in(last[n]) for n in twins}
    return (last if sum(map(bool, last.values())) >= len(kinds) - 1 else blank), blank


def _kinds(rows: list[list[str]]) -> dict[int, str]:
    """Of the columns in which most cells are data."""
    counts = Counter((n, kind_of(cell)) for row in rows for n, cell in enumerate(row))
    kinds = {}
    for n, kind in sorted(counts, key=lambda key: (key[0], counts[key])):
        count = counts[n, kind] + (counts[n, "number"] if kind == "spelled" else 0)
        if kind not in ("", "text") and 2 * count > len(rows):
            kinds[n] = kind
    return kinds


def _ends_in_a_damaged_row(rows: list[list[str]], kinds: dict[int, str]) -> bool:
    """Whether what stands above the table is its own first row, and no heading."""
    heading, row = [[], *rows][-2:]
    if len(kinds) < 2 or len(row) <= max(kinds):
        return False
    first, *others = kinds
    is_headed = len(heading) > max(kinds) and all(kind_of(heading[n]) == "text" for n in kinds)
    return kind_of(row[first]) == kinds[first] or (
        is_headed
        and bool(re.search(r"\d\W\d", row[first]))
        and all(kind_of(row[n]) == kinds[n] for n in others)
    )


def shape_of(data: bytes, decimal: str | None, earliest: int = 0) -> Shape:
    """No row begins before the byte `earliest`."""
    lines = _spread(data[earliest:])
    separator = _separator(lines, decimal)
    rows = [row for line in lines if any(row := cells_of(line, separator))]
    kinds = _kinds(rows)
    if set(kinds.values()) <= {"stamp"}:
        example = f" (a line reads {shown(decoded(lines[0]))})" if lines else ""
        is_binary = 4 * sum(byte > 127 for byte in data[:1024]) > len(data[:1024])
        cure = "; if it is bare samples, set dtype (--dtype)" * is_binary
        raise InputError(f"the file has no column of numbers{example}{cure}")
    numbers = [row[n] for row in rows for n in kinds if n < len(row) and kinds[n] != "stamp"]
    # Labels and notes can look like spelled numbers, so plain ones decide where there are any.
    plain = {n: kind for n, kind in kinds.items() if kind in ("number", "stamp")}
    deciding = plain if "number" in plain.values() else kinds

    def is_data(row: list[str]) -> bool:
        seen = [(kind_of(row[n]), kind) for n, kind in deciding.items() if n < len(row)]
        return any(a for a, _ in seen) and all(fits(a, b) for a, b in seen)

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
    if run[0] and starts[run[0] - 1] >= earliest and _ends_in_a_damaged_row(head[: run[0]], kinds):
        run[0] -= 1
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
    names |= {n: kind[:-1] for n, kind in kinds.items() if kind.endswith("=")}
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
