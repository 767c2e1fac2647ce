"""`span`: the part of a record between two instants."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import Any

from .._caveats import Caveat
from .._errors import InputError, finite, shown
from ..captures._capture import Capture, changed
from ..signals._lazy import part_of
from ..signals._streams import Streams
from ._settings import SHORTEST

Span = tuple[float | None, float | None]


def ends_of(span: Any) -> tuple[float, float]:
    """In seconds. An end that is left open is infinite."""
    try:
        start, end = span
    except (TypeError, ValueError):
        raise InputError(
            f"span must be a pair (start, end) in seconds, not {shown(span)}"
        ) from None
    start = 0.0 if start is None else finite("the span's start", start)
    end = math.inf if end is None else finite("the span's end", end)
    if start < 0:
        raise InputError(f"the span starts at {start:.9g} s, which is before the first sample")
    if end <= start:
        raise InputError(f"the span must end after its start, {start:.9g} s, not at {end:.9g} s")
    return start, end


def samples_before(seconds: float, rate: float, count: int) -> int:
    """Of an even record. Each instant is compared, since `seconds * rate` can round past one."""
    return bisect_left(range(count), seconds, key=lambda place: place / rate)


def _rows(record: Capture, start: float, end: float) -> tuple[Any, int]:
    """Those in the span, as a slice wherever they are in one piece; and their number."""
    if record.times is None:
        count, rate = len(record.samples), record.sample_rate
        first, last = samples_before(start, rate, count), samples_before(end, rate, count)
        return slice(first, last), last - first
    (rows,) = ((record.times >= start) & (record.times < end)).nonzero()
    if len(rows) and rows[-1] - rows[0] < len(rows):
        return slice(rows[0], rows[-1] + 1), len(rows)
    if len(rows) and not hasattr(record.samples, "__array__"):
        raise InputError("times that are out of order need the samples on the host")
    return rows, len(rows)


def within(record: Capture, span: Span | None) -> Capture:
    """The samples whose instants lie in `[start, end)`, as a record that knows when it starts.
    Mapped samples stay mapped."""
    if span is None:
        return record
    if isinstance(record.samples, Streams):
        raise InputError("span needs the record's samples; plan streams for that part of it alone")
    rate, times = record.sample_rate, record.times
    duration = len(record.samples) / rate if times is None else float(times.max()) + 1 / rate
    try:
        start, end = ends_of(span)
        if start >= duration:
            raise InputError(f"the span starts at {start:.9g} s, which is after the last sample")
        rows, count = _rows(record, start, end)
        if count < SHORTEST:
            raise InputError(f"the span needs at least {SHORTEST} samples, and holds {count}")
    except InputError as error:
        raise InputError(f"{error}; the record is {duration:.9g} s long") from None
    began = rows.start / rate if times is None else float(times[rows].min())
    times = None if times is None else times[rows] - began
    sentence = f"The span ends at {end:.9g} s, but the record is only {duration:.9g} s long."
    told = (Caveat("span_shortened", sentence),) if duration + 1 / rate < end < math.inf else ()

    def cut(row: Capture) -> Capture:
        samples, warnings = part_of(row.samples, rows), (*row.warnings, *told)
        return replace(row, samples=samples, times=times, warnings=warnings, _start=began)

    return changed(record, cut)
