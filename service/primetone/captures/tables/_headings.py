"""Finds a table's names and units among the rows above it."""

import re

from ..resolve._units import time_unit_of, unit_in
from ._cells import kind_of

Cells = dict[int, str]

_UNIT = re.compile(
    r"[(\[].*[)\]]|[mkun\u00b5\u03bc]?([VAWg]|volts?|amps?|amperes?|Pa)|sequence|dB\w*", re.I
)
_NAMES_LABEL = re.compile(r"((trace|channel|signal|ch)[ _]?)?(name|title)s?\W*", re.I)
_UNITS_LABEL = re.compile(r"(v|y|vertical)?[ _]?units?\W*", re.I)
_SETTING = re.compile(r"[^=]+= ?[-+.\d].*")
_REACH = 3  # rows above the table, in which names may stand over units and a kind of value


def _with_units_joined(row: list[str]) -> list[str]:
    """Between spaces, "Time (s)" is two cells."""
    joined: list[str] = []
    for cell in row:
        if joined and cell[:1] in ("(", "[") and joined[-1][:1] not in ("(", "["):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _are_names(row: Cells) -> bool:
    named = [cell for cell in row.values() if kind_of(cell) == "text"]
    return len(set(named)) == len(named) >= max(len(row) - 1, 1)


def _labelled(rows: list[list[str]], label: re.Pattern[str], columns: list[int]) -> Cells | None:
    """A row of the preamble that has this label, and then a cell for each channel."""
    for row in rows:
        if (
            len(row) > max(max(columns), 1)
            and label.fullmatch(row[0])
            and all(row[n] for n in columns)
        ):
            return {n: row[n] if n else "" for n in columns}
    return None


def headings_of(rows: list[list[str]], columns: list[int], separator: str) -> tuple[Cells, Cells]:
    """The names and the units of these columns; "" where there is none."""
    filled = [row for row in rows if not all(re.fullmatch(r"[-=_* ]*", cell) for cell in row)]
    filled = [
        row[1:] if row[0] in ("#", "%") else [row[0].lstrip("#% "), *row[1:]] for row in filled
    ]
    if separator == " ":
        filled = [
            row[1:] if len(row) > max(columns) + 1 and row[0].endswith(":") else row
            for row in filled
        ]
        filled = [_with_units_joined(row) if len(row) > max(columns) + 1 else row for row in filled]
    if len(filled) > 1 and len(filled[-1]) == 1 and len(filled[-2]) > max(columns) > 1:
        filled.pop()  # a line such as "# data:"
    highest, above, last = (
        {n: row[n] if n < len(row) and not _SETTING.fullmatch(row[n]) else "" for n in columns}
        for row in [*[list[str]()] * _REACH, *filled][-_REACH:]
    )
    blank = dict.fromkeys(columns, "")
    if not _are_names(last) and (named := _labelled(filled, _NAMES_LABEL, columns)):
        return named, _labelled(filled, _UNITS_LABEL, columns) or blank
    units = sum(bool(_UNIT.fullmatch(cell) or time_unit_of(cell)) for cell in last.values())
    texts = sum(kind_of(cell) == "text" for cell in above.values())
    is_full = sum(map(bool, above.values())) >= len(columns) - 1
    if units and 2 * units >= sum(map(bool, last.values())) and texts and is_full:
        return above, last
    names = list(last.values())
    if all(highest.values()) and _are_names(highest) and len(names) > 2 and names[:2] == ["", ""]:
        return highest, above  # a logger's names, its units, and how each value was formed
    leading = columns[:2]
    if (
        len(names) > 3
        and all(above[n] and not last[n] for n in leading)
        and _are_names(last | {n: above[n] for n in leading})
    ):
        return last | {n: above[n] for n in leading}, blank  # a frame and a time, before markers
    twins = [n for n, name in last.items() if name and names.count(name) > 1]
    if twins and len({above[n] for n in twins} - {""}) == len(twins) and texts >= len(twins):
        return last | {n: above[n] for n in twins}, blank | {n: unit_in(last[n]) for n in twins}
    return (last if sum(map(bool, names)) >= len(columns) - 1 else blank), blank
