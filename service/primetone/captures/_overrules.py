"""Checks the options that overrule a guess: `time_column`, `time_unit` and `missing`."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

from .._errors import InputError, shown, whole
from ._capture import DATE_ORDERS
from .resolve._units import EXAMPLES, symbol_of

_MOST_MARKS = 64


def checked_column(column: Any) -> str | int | None:
    if isinstance(column, str):
        return "none" if column.lower() == "none" else column
    return None if column is None else whole("time_column", column, 0, 10**9 - 1)


def checked_unit(unit: Any) -> str | None:
    """Its symbol, or the order of a date's fields."""
    if unit is None or (isinstance(unit, str) and unit in DATE_ORDERS):
        return unit
    if not isinstance(unit, str) or not (symbol := symbol_of(unit)):
        raise InputError(
            f"time_unit must be a unit of time, {EXAMPLES}, or the order of a date's fields, "
            f"{', '.join(DATE_ORDERS)}; not {shown(unit)}"
        )
    return symbol


def _mark(mark: Any) -> float | str:
    if isinstance(mark, bool) or not isinstance(mark, str | numbers.Real):
        raise InputError(f"missing must be numbers or words, not {shown(mark)}")
    try:
        number = float(mark)
    except (ValueError, OverflowError):
        return str(mark).strip()
    return number if math.isfinite(number) else str(mark).strip()


def checked_marks(missing: Any) -> tuple[float | str, ...]:
    """Of one mark, a list of them, or text with commas between them."""
    if missing is None:
        return ()
    if isinstance(missing, str):
        missing = missing.split(",")
    marks = list(missing) if isinstance(missing, Iterable) else [missing]
    if len(marks) > _MOST_MARKS:
        raise InputError(f"missing names {len(marks):,} marks, and may name {_MOST_MARKS} at most")
    return tuple(map(_mark, marks))
