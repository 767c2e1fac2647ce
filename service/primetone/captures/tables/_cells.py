"""What a cell holds: a number in one of its spellings, a time stamp, nothing, or words."""

import csv
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from .._capture import Wanted
from ..resolve._dates import STAMP
from ..resolve._missing import is_missing
from ..resolve._units import PREFIXES
from ._text import LONGEST_LINE

# The spellings that pandas is told of. Others are found slowly.
EMPTY = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "---")
_WIDEST_WORD = 64  # digits; a double holds no more of a bus
RADIXES = {"hex": 16, "octal": 8, "binary": 2}
_DIGITS = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_DIGITS}|[-+]?inf(inity)?", re.I | re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:([,.' \u2019\u202f])\d{3})(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII
)
_OWED = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-", re.ASCII)  # a spreadsheet's negative numbers
_FORTRAN = re.compile(r"[-+]?\d*\.\d*[dD][-+]?\d+", re.ASCII)
_COMPLEX = re.compile(rf"\(?([-+]?{_DIGITS}) ?([-+]) ?({_DIGITS}) ?[ij]\)?", re.ASCII)
_HEX = re.compile(r"0[xX][\da-fA-F]{1,8}")
_BASES = (
    r"V(?:DC|AC|rms|pp)?|A(?:DC|AC)?|W|s|Hz|Pa|bar|g|m(?:/s(?:\^?2|\u00b2)?)?|N|T|ohm"
    r"|[\u03a9\u2126]"
)
_WITH_UNIT = re.compile(
    rf"([-+]?{_DIGITS}) ?([pnu\u00b5\u03bcmkKMG]?(?:{_BASES})?"
    r"|[A-Z*]|sec|%|\u00b0[CF]?|dB\w{0,2})"
)
_LABELLED = re.compile(rf"([^\W\d][\w .]{{0,30}}?) ?[:=] ?([-+]?{_DIGITS})")


def decoded(line: bytes) -> str:
    try:
        return line[:LONGEST_LINE].decode().strip("\r\n\x1a\0")
    except UnicodeDecodeError:
        return line[:LONGEST_LINE].decode("cp1252", "replace").strip("\r\n")


def cells_of(line: bytes, separator: str) -> list[str]:
    text = decoded(line).replace("\r", " ")
    if separator == " ":
        text = re.sub(r"\s+", " ", text.strip())
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def kind_of(cell: str) -> str:
    """One of "", "number", "stamp" and "text"; "spelled" for a number that pandas cannot read; or
    a label and "=", for a number that follows it."""
    if len(cell) > 80:
        return "text"
    if _NUMBER.fullmatch(cell):
        return "number"
    if is_missing(cell):
        return ""
    if STAMP.fullmatch(cell):
        return "stamp"
    if any(
        form.fullmatch(cell) for form in (_GROUPED, _OWED, _FORTRAN, _COMPLEX, _HEX, _WITH_UNIT)
    ):
        return "spelled"
    return f"{labelled[1]}=" if (labelled := _LABELLED.fullmatch(cell)) else "text"


def fits(kind: str, column: str) -> bool:
    """Whether a cell of this kind belongs in a column of that."""
    return kind in ("", column) or (kind, column) == ("number", "spelled") or column in RADIXES


def decimal_mark(cell: str) -> str | None:
    """The one that a cell shows beyond doubt, by having a different mark between its thousands."""
    grouped = _GROUPED.fullmatch(cell)
    if grouped and not grouped[2] and cell.count(grouped[1]) > 1:
        return {",": ".", ".": ","}.get(grouped[1])
    return grouped[2] if grouped else None


class BadCellError(ValueError):
    def __init__(self, row: int) -> None:
        self.row = row


class Spelled(NamedTuple):
    values: NDArray[Any]
    unit: str = ""
    warnings: tuple[Caveat, ...] = ()


def _plain(text: str, decimal: str) -> float:
    """Raises ValueError."""
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != decimal:
        text = text.replace(grouped[1], "")
    if ("," if decimal == "." else ".") in text or not _NUMBER.fullmatch(text):
        raise ValueError
    return float(text.replace(",", "."))


def _value_and_unit(cell: str, decimal: str) -> tuple[complex, str]:
    try:
        return _plain(cell, decimal), ""
    except ValueError:
        if is_missing(cell):
            return math.nan, ""
    if match := _WITH_UNIT.fullmatch(cell):
        return _plain(match[1], decimal), match[2]
    if match := _OWED.fullmatch(cell):
        return -_plain(match[1] or match[2], decimal), ""
    if match := _LABELLED.fullmatch(cell):
        return _plain(match[2], decimal), ""
    if match := _COMPLEX.fullmatch(cell):
        return complex(_plain(match[1], decimal), _plain(match[2] + match[3], decimal)), ""
    if _HEX.fullmatch(cell):
        return int(cell, 16), "codes"
    return _plain(re.sub("[dD]", "e", cell) if _FORTRAN.fullmatch(cell) else "?", decimal), ""


def _signed(codes: NDArray[np.float64], dtype: str | None) -> Spelled:
    """Bits do not show whether they are two's complement. The smoother reading is taken, unless
    `dtype` says which."""
    top = 2.0 ** max(int(np.nanmax(codes, initial=0)).bit_length(), 1)
    signed = np.where(codes >= top / 2, codes - top, codes)
    if dtype:
        return Spelled(codes if dtype.startswith("u") else signed, "codes")
    is_signed = np.nansum(np.diff(signed) ** 2) < np.nansum(np.diff(codes) ** 2) / 2
    how = f"{int(math.log2(top))}-bit two's complement" if is_signed else "unsigned"
    sentence = Caveat(
        "hexadecimal",
        f"The samples are codes with no scale, and were taken to be {how}; if they are not, set "
        f"format (--format) to csv and dtype (--dtype) to {'u32' if is_signed else 's32'}.",
    )
    return Spelled(signed if is_signed else codes, "codes", (sentence,))


def _keeps_its_points(cells: list[str]) -> bool:
    """A spreadsheet with decimal commas leaves a column that it took for text as it was."""
    return not any("," in cell for cell in cells) and any(
        "." in cell and _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cell in cells
    )


def _in_one_unit(column: NDArray[Any], units: list[str | None], used: list[str]) -> Spelled:
    """Cells whose units differ by a prefix are brought to one."""
    if len(used) < 2 and not (used and used[0] in PREFIXES and used[0] != "m"):
        return Spelled(column, "".join(used))
    base = used[0][1:] if used[0][:1] in PREFIXES and not used[-1].endswith(used[0]) else used[0]
    base = "" if base in PREFIXES else base
    scales = {unit: PREFIXES.get(unit.removesuffix(base)) for unit in used if unit.endswith(base)}
    factors = [1.0 if unit is None else scales.get(unit) for unit in units]
    if None in factors:
        strangers = [unit for unit in used if not scales.get(unit)]
        raise BadCellError(min(map(units.index, strangers)))
    return Spelled(column * np.array(factors), base)


def _are_flags(column: NDArray[Any], units: list[str | None], used: list[str]) -> bool:
    """Whether letters after some of the numbers grade them. Prefixes make a column smoother."""
    if len(used) < 2 or any(len(unit) > 1 for unit in used):
        return False
    if not all(unit in PREFIXES for unit in used):
        return all(unit.isupper() or unit in ("", "*") for unit in used)
    scaled = column * np.array([PREFIXES[unit or ""] for unit in units])
    # Where the letter changes, a true prefix keeps the size, and a flag keeps the digits.
    (known,) = np.nonzero([unit is not None for unit in units])
    changes = np.diff([PREFIXES[units[row] or ""] for row in known]) != 0
    with_prefixes, without = (
        np.median(abs(np.diff(np.log(abs(each[known]))))[changes]) for each in (scaled, column)
    )
    return bool(without < with_prefixes) and all(unit.isupper() for unit in used if unit)


def spelled_out(cells: Sequence[Any], decimal: str, kind: str, wanted: Wanted) -> Spelled:
    """A column's values, cell by cell."""
    value: complex
    values, units = [], []
    if decimal == "," and _keeps_its_points([cell for cell in cells if isinstance(cell, str)]):
        decimal = "."
    for row, cell in enumerate(cells):
        text = decoded(cell.encode("latin-1")).strip() if isinstance(cell, str) else ""
        try:
            if kind in RADIXES and text:
                value, unit = float(int(text[:_WIDEST_WORD], RADIXES[kind])), "codes"
            else:
                value, unit = _value_and_unit(text, decimal)
        except ValueError:
            if not (text in wanted.missing or "words" in wanted.missing):
                raise BadCellError(row) from None
            value, unit = math.nan, ""
        value = math.nan if unit and unit in wanted.missing else value
        values.append(value)
        units.append(unit if value == value and value != 0 else None)
    column = np.array(values)
    used = sorted({unit for unit in units if unit is not None}, key=lambda unit: (len(unit), unit))
    if used == ["codes"]:
        return _signed(column.astype(float), wanted.dtype)
    if not _are_flags(column, units, used):
        return _in_one_unit(column, units, used)
    letters = ",".join(filter(None, used))
    sentence = Caveat(
        "flagged",
        f"The letters after some values ({letters}) were taken for flags, and those values were "
        f"kept; to leave them out, set missing (--missing) to {letters}.",
    )
    return Spelled(column, "", (sentence,))
