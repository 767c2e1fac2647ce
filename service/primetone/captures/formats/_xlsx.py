"""Excel's workbooks, through python-calamine. A sheet is read as a table in text would be."""

import csv
import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from ..._caveats import Caveat
from ..._errors import InputError, shown
from .._capture import Found, Wanted, needs_extra, require_room
from .._format import Fit, Format, Head
from ..tables._read import read_table
from ._zip import members_of

_CELL_BYTES = 100  # in the library's range, in Python, and as text
_PLACE = re.compile(rb"""\sr=["']([A-Za-z]*)(\d+)["']""")


def _check_size(path: Path, wanted: Wanted) -> None:
    """The library fills the rectangle around a sheet's cells, however few they are."""
    with zipfile.ZipFile(path) as archive:
        require_room(wanted, 4 * sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            places = _PLACE.findall(archive.read(name))
            columns = {letters.upper() for letters, _ in places}
            widest = max(columns, key=lambda letters: (len(letters), letters), default=b"")
            width = sum((letter - 64) * 26**n for n, letter in enumerate(widest[::-1]))
            height = max((int(row) for _, row in places), default=0)
            require_room(wanted, _CELL_BYTES * width * height)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()!r} s"
    if type(cell) is datetime.date:  # midnight, among date-times
        return f"{cell} 00:00:00"
    return " ".join(str(cell).split())


def _sheet(path: Path, wanted: Wanted) -> tuple[bytes, str, dict[str, int]]:
    """The sheet as text, its name, and the heights of all."""
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise needs_extra("An xlsx workbook", "formats") from None
    _check_size(path, wanted)
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            heights = {name: book.get_sheet_by_name(name).height for name in book.sheet_names}
            asked, _, channel = str(wanted.channel).partition("!")
            name = asked if channel and asked in heights else max(heights, key=heights.__getitem__)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which is no Exception
            raise
        raise InputError(f"the workbook is damaged: {error!s:.100}") from None
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        map(_as_text, row) for row in rows
    )
    return text.getvalue().encode(), name, heights


def _read(path: Path, wanted: Wanted) -> Found:
    text, name, heights = wanted.once(_sheet, path, wanted)
    asked, _, channel = str(wanted.channel).partition("!")
    wanted = wanted._replace(channel=channel) if name == asked and channel else wanted
    found = read_table(text, wanted)
    if name == asked or sum(height > 1 for height in heights.values()) < 2:
        return found
    return found.warned(
        Caveat(
            "sheet_chosen",
            f"The longest sheet, {shown(name)}, was read; for another, set channel to "
            "SHEET!COLUMN.",
        )
    )


def _fit(head: Head) -> Fit:
    return Fit.NAMED if "xl/workbook.xml" in members_of(head) else Fit.NONE


FORMATS = [Format("xlsx", _fit, _read)]
