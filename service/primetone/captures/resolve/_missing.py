"""Decides which values are missing: those that the user or the file names, and plain marks."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from .._binary import scale_in
from .._capture import Found, Wanted, require_room

_OVERLOAD = 9e37, 1e38  # SCPI instruments send 9.9e37 for an overload, and 9.91e37 for no value
_WORDS = re.compile(
    r"|[-+]?(nan|\u221e|ol|o\.l\.?|ovld|ovf|(over|under)[- _]?(range|load|flow)?|1\.#\w+)|"
    r"#?n/?a|n\.a\.|null|none|nil|missing|[-?*\u2013\u2014]+|#(num|value|div/0|ref)!",
    re.I,
)
# Numbers that archives write for a missing value: nines, and the defaults of NetCDF and ERDDAP.
_MARK = re.compile(r"-?9+(\.9+)?|-32767|-32768|-?1e\+(20|3\d)|9\.96921e\+36")
_SURE_MARK = 99  # a smaller one, such as 9.99, is as often where a converter saturates
_FEWEST_LEVELS = 8  # among the other values; with fewer, a mark may be one level of a square wave
_MOST_MARKS = 3
_LOOKED_AT = 4096


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or words for a value that was lost or over range."""
    return bool(_WORDS.fullmatch(cell.strip()))


def good_samples(samples: Any) -> NDArray[np.bool_] | None:
    """Those that are finite and not over range; None if all are."""
    if samples.dtype.kind not in "fc":
        return None
    values, (least, most) = np.asarray(samples), _OVERLOAD
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    if all(float(part.min()) > -least and float(part.max()) < least for part in parts):
        return None
    sizes = np.maximum(*map(np.abs, (values.real, values.imag))).astype(float)
    return np.isfinite(sizes) & ~((sizes > least) & (sizes < most))


def _plain_marks(values: NDArray[Any]) -> list[float]:
    """Extremes that are spelled like marks, and lie further from the rest than those spread."""
    marks: list[float] = []
    ends = values.min(), values.max()
    if np.isnan(ends[0]):
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
    while len(marks) < _MOST_MARKS and (
        spelled := [float(end) for end in ends if _MARK.fullmatch(f"{end:.7g}") and abs(end) > 9]
    ):
        values = values[~np.isin(values, spelled) & ~np.isnan(values)]
        if len(np.unique(values[:: 1 + len(values) // _LOOKED_AT])) < _FEWEST_LEVELS:
            break
        marks += spelled
        ends = values.min(), values.max()
    low, high = map(float, ends)
    return [mark for mark in marks if max(low - mark, mark - high) > high - low]


def without_marks(
    found: Found,
    wanted: Wanted,
    stated: Iterable[float] = (),
    valid: tuple[float, float] | None = None,
    may_guess: bool = False,
) -> Found:
    """With NaN for the user's marks, the file's `stated` ones and what lies outside `valid`.

    Marks are guessed only where the user names none."""
    marks = [*stated, *wanted.missing_numbers]
    if found.unit == "FS" and (step := scale_in(found.samples)):
        marks += [mark * step for mark in marks]
    may_guess = may_guess and not (wanted.missing or marks) and found.samples.dtype.kind in "fiu"
    if not (len(found.samples) and (marks or valid or may_guess)):
        return found
    require_room(wanted, 0 if may_guess else 8 * len(found.samples))
    values = np.asarray(found.samples)
    for mark in _plain_marks(values) if may_guess else ():
        if abs(mark) >= _SURE_MARK:
            marks.append(mark)
            told = "was taken for a missing value; to keep it, set missing (--missing) to none"
        else:
            told = f"may mark a missing value; if so, set missing (--missing) to {mark:.7g}"
        sentence = f"The value {mark:.7g} lies far from all the others, and {told}."
        found = found.warned(Caveat("missing_mark", sentence))
    if not (marks or valid):
        return found
    with np.errstate(over="ignore"):  # a mark was rounded as the samples were
        is_marked = np.isin(
            values, np.array(marks, values.dtype if values.dtype.kind == "f" else float)
        )
    if valid:
        is_marked |= (values.real < valid[0]) | (values.real > valid[1])
    return found._replace(samples=np.where(is_marked, np.nan, values)) if is_marked.any() else found
