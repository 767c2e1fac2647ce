"""Works out how a text file holds its table: separator, columns, headings and notes."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from ..._errors import InputError, shown
from ._cells import RADIXES, cells_of, decimal_mark, decoded, fits, kind_of
from ._headings import headings_of
from ._text import LONGEST_LINE

_RADIX_ROW = re.compile(rb"\nRadix - (.*)\n")
_NAMED_VALUE = re.compile(r"""([A-Za-z][\w ()/]{0,40})["']? ?[:=]+ *["']?([-+.\d][^,;"'}]{0,30})""")
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
_LONGEST_PREAMBLE = 2000  # lines
_SPARSE_BYTES = 2**16  # in which a column that is mostly empty must show some numbers
_FEWEST_WORDS = 8  # that tell words of a fixed width from other text
_FEWEST_BITS = 4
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
    sparse: frozenset[int]  # columns in which most cells are empty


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
        if number < above:  # several settings on one line
            yield from _NAMED_VALUE.findall(" ,".join(cells)[:LONGEST_LINE])
    for upper, lower in pairwise(rows[max(above - 3, 0) : above + 1]):
        yield from (
            (a, b) for n, (a, b) in enumerate(zip(upper, lower, strict=False)) if n not in skipped
        )


def _kinds(rows: list[list[str]]) -> dict[int, str]:
    """Of the columns in which most cells are data."""
    counts = Counter((n, kind_of(cell)) for row in rows for n, cell in enumerate(row))
    kinds = {}
    for n, kind in sorted(counts, key=lambda key: (key[0], counts[key])):
        count = counts[n, kind] + (counts[n, "number"] if kind == "spelled" else 0)
        if kind not in ("", "text") and 2 * count > len(rows):
            kinds[n] = kind
    for n in range(len(rows[0])) if len(rows) >= _FEWEST_WORDS else ():
        words = ["".join(row[n : n + 1]) for row in rows]
        if len(set(map(len, words))) == 1 < len(words[0]):
            digits, is_mixed = "".join(words), counts[n, "text"] and counts[n, "number"]
            if is_mixed and len(set(words)) > 2 and re.fullmatch(r"[0-9a-f]+|[0-9A-F]+", digits):
                kinds[n] = "hex"
            elif (
                len(words[0]) >= _FEWEST_BITS and set(digits) <= {"0", "1"} and min(words)[0] == "0"
            ):
                kinds[n] = "binary"
    return dict(sorted(kinds.items()))


def _stated_radixes(data: bytes) -> tuple[dict[int, str], bytes]:
    """A logic analyser's row that says how each column is written, and the line of that row."""
    if not (row := _RADIX_ROW.search(data, 0, LONGEST_LINE)):
        return {}, b""
    named = (cell.strip().lower() for cell in decoded(row[1]).split(","))
    return {n: radix for n, radix in enumerate(named) if radix in RADIXES}, row[0][1:]


def _sparse_columns(rows: list[list[str]], heading: list[str], kinds: dict[int, str]) -> list[int]:
    """Those with a name whose cells are mostly empty, and otherwise numbers."""
    named = [n for n, name in enumerate(heading) if n not in kinds and kind_of(name) == "text"]
    cells = {n: [kind_of(row[n]) for row in rows if n < len(row) and row[n]] for n in named}
    return [n for n in named if cells[n].count("number") > 2 and set(cells[n]) <= {"number", ""}]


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


def _is_mostly_data(row: list[str], kinds: dict[int, str]) -> bool:
    """As the first rows are, where a column has words until its sensor starts."""
    alike = [n < len(row) and kind_of(row[n]) == kind for n, kind in kinds.items()]
    return alike[0] and 2 * sum(alike) > len(alike)


def _no_numbers(data: bytes, lines: list[bytes]) -> InputError:
    example = f" (a line reads {shown(decoded(lines[0]))})" if lines else ""
    is_text = 4 * sum(byte > 127 for byte in data[:1024]) <= len(data[:1024])
    cure = "" if is_text else "; if it is bare samples, set dtype (--dtype)"
    return InputError(f"the file has no column of numbers{example}{cure}")


def shape_of(data: bytes, decimal: str | None, earliest: int = 0) -> Shape:
    """No row begins before the byte `earliest`."""
    lines = _spread(data[earliest:])
    separator = _separator(lines, decimal)
    rows = [row for line in lines if any(row := cells_of(line, separator))]
    radixes, radix_row = _stated_radixes(data)
    kinds = dict(sorted((_kinds(rows) | radixes).items()))
    if not kinds:
        raise _no_numbers(data, lines)
    numbers = [row[n] for row in rows for n in kinds if n < len(row) and kinds[n] != "stamp"]
    # Labels and notes can look like spelled numbers, so plain ones decide where there are any.
    plain = {n: kind for n, kind in kinds.items() if kind in ("number", "stamp")}
    deciding = plain if "number" in plain.values() else kinds

    def is_data(row: list[str]) -> bool:
        seen = [(kind_of(row[n]), kind) for n, kind in deciding.items() if n < len(row)]
        is_alike = all(fits(a, b) or (a, b) == ("spelled", "number") for a, b in seen)
        return (
            is_alike and 2 * len(seen) >= len(deciding) and any(a and fits(a, b) for a, b in seen)
        )

    head: list[list[str]] = []
    starts: list[int] = []
    run: list[int] = []
    for line in islice(_LINE.finditer(data), _LONGEST_PREAMBLE):
        head.append(row := [] if line[0] == radix_row else cells_of(line[0], separator))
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
        while (
            run[0] and starts[run[0] - 1] >= earliest and _is_mostly_data(head[run[0] - 1], kinds)
        ):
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
    heading = next((row for row in head[: run[0]][::-1] if any(row)), [])
    sparse: list[int] = []
    if any(
        name and n not in kinds and not all(row[n : n + 1] > [""] for row in rows)
        for n, name in enumerate(heading)
    ):
        middle = (starts[run[0]] + end) // 2
        some = data[middle : min(end, middle + _SPARSE_BYTES)].split(b"\n")[1:-1]
        sparse = _sparse_columns([cells_of(line, separator) for line in some], heading, kinds)
    kinds = dict(sorted((kinds | dict.fromkeys(sparse, "number")).items()))
    if set(kinds.values()) == {"stamp"}:
        raise _no_numbers(data, lines)
    names, units = headings_of(head[: run[0]], list(kinds), separator)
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
        frozenset(sparse),
    )
