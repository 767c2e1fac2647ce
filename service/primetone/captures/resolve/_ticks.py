"""Decides the unit of a clock, or of a stated step, and gives its stamps in seconds."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._errors import shown
from .._capture import Clock, Found, Wanted
from .._stated import Stated, tidy
from ._column import PEEK, Column, is_whole
from ._spacing import Seconds
from ._units import DAY, SECONDS, claimed_units, is_hertz, time_unit_in, time_unit_of, unknown_unit

_EPOCHS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_UNIX_SECONDS = 1.2e9, 2.2e9  # 2008 to 2039
_DAY_NUMBERS = 30_000, 60_000  # of a spreadsheet: 1982 to 2064
_JULIAN_DAYS = 2.4e6, 2.5e6  # 1858 to 2132
_YEARS = 1600, 2200
_LOGGING_PERIODS = np.outer([1, 2, 2.5, 5], [1e-3, 0.01, 0.1, 1]).ravel().tolist()
_LOGGING_PERIODS += [10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600]
_SLOW_PERIODS = (360, 600, 900, 1800, 3600, 7200, 10800)  # whose share of a day is no usual step
_LONG_STEP = 0.9  # stamps with fractions that step by about 1 or more are as often in ms or days
_COUNTER_BITS = (16, 24, 31, 32)
_LARGE_ORIGIN = 1e6  # seconds; under it the stamps keep their origin, which shows their rounding


class Ticks(NamedTuple):
    seconds: Seconds
    clock: Clock
    warnings: tuple[Caveat, ...] = ()


def _unwrapped(ticks: Seconds, step: float) -> tuple[Seconds, tuple[Caveat, ...]]:
    """A counter has wrapped if it falls by a power of two, less about one step."""
    (falls,) = (ticks[1:] < ticks[:-1]).nonzero()
    sizes = ticks[falls] - ticks[falls + 1]
    for bits in _COUNTER_BITS if len(falls) else ():
        wraps = falls[(sizes < 2**bits) & (sizes > 2**bits - min(100 * step, 2**bits / 16))]
        if len(wraps):
            turns = np.searchsorted(wraps, np.arange(len(ticks)))
            sentence = Caveat(
                "clock_wraps", f"The clock is a {bits}-bit counter that wraps, and was unwrapped."
            )
            return ticks + turns * 2.0**bits, (sentence,)
    return ticks, ()


def _is_round(number: float) -> bool:
    return abs(float(f"{number:.2g}") / number - 1) < 1e-4


def _is_one_of(number: float, others: Iterable[float], within: float) -> bool:
    return any(abs(number / other - 1) < within for other in others)


def _guessed_unit(
    some: NDArray[Any], step: float, name: str, rate: float | None
) -> tuple[str | None, str]:
    """None for whole numbers that could count anything. Then the words for a guess that is in
    doubt."""
    first, are_whole = float(some[0]), is_whole(some)
    for unit, spelled in _EPOCHS.items():
        # A 32-bit count of microseconds passes through the same numbers as seconds since 1970.
        is_recent = _UNIX_SECONDS[0] < first * SECONDS[unit] < _UNIX_SECONDS[1]
        is_dated = step <= 60 or any(word in name.lower() for word in ("unix", "epoch", "date"))
        if is_recent and (unit != "s" or is_dated or (not are_whole or step in _SLOW_PERIODS)):
            return unit, f"{spelled} since 1970" * are_whole
    is_day_number = _DAY_NUMBERS[0] < first < _DAY_NUMBERS[1]
    if is_day_number and "date" in name.lower():
        return "d", "a spreadsheet's day numbers"
    if are_whole or not step:
        return (None if are_whole else "s"), ""
    if rate and (units := [u for u in _EPOCHS if _is_one_of(step * SECONDS[u], [1 / rate], 0.02)]):
        return units[0], ""
    is_usual = _is_round(step) or _is_round(1 / step)
    if _JULIAN_DAYS[0] < first < _JULIAN_DAYS[1] and not _is_round(step):
        return "d", "Julian days"
    if is_day_number and _is_one_of(step * DAY, _LOGGING_PERIODS, 1e-2) and not _is_round(step):
        return "d", "a spreadsheet's day numbers"
    if _YEARS[0] < first < _YEARS[1] and _is_one_of(1 / step, (12, 365.25), 1e-2):
        return "yr", "years"
    if _is_one_of(step * DAY, _SLOW_PERIODS, 1e-3) and not _is_round(step):
        return (
            ("d", "day numbers") if first > _DAY_NUMBERS[0] else ("s", "seconds, but may be days")
        )
    starts_at_zero = abs(first) <= step * len(some)
    is_plain = step <= _LONG_STEP and (is_usual or starts_at_zero)
    return "s", "seconds, but may be milliseconds or days" * (not is_plain)


def stated_unit(column: Column, notes: Iterable[str] = ()) -> str | None:
    """The symbol of the unit of time that the file states for a column."""
    noted = filter(None, map(time_unit_of, notes))
    return time_unit_of(column.unit) or time_unit_in(column.name) or next(noted, None)


def ticks_of(
    column: Column, stamps: NDArray[Any], wanted: Wanted, stated: Stated, whole_are_seconds: bool
) -> Ticks | None:
    """None for whole numbers of which nothing says what they count."""
    some = stamps[:PEEK]
    some = some[np.isfinite(some)]
    unit, source, doubt = wanted.unit_of_time, "given", ""
    if len(some) < 2:
        return Ticks(np.asarray(stamps, float), Clock(column.key, unit or "s", "assumed"))
    # Nanoseconds since 1970 have more digits than a double.
    is_float = stamps.dtype.kind == "f"
    ticks = stamps - some[0] if is_float else (stamps.astype(np.int64) - int(some[0])).astype(float)
    known = ticks[:PEEK][np.isfinite(ticks[:PEEK])]
    step, mean = float(np.median(abs(np.diff(known)))), abs(float(known[-1])) / (len(known) - 1)
    if not unit:
        unit, source = stated_unit(column, stated.time_units), "stated"
    if not unit:
        if claimed := claimed_units(column.unit or "".join(stated.time_units[:1]), column.name):
            if stated.rate:
                return None
            raise unknown_unit(column.title, claimed[0])
        usual = mean if abs(mean - step) < 0.1 * mean else step
        (unit, doubt), source = _guessed_unit(some, usual, column.name, stated.rate), "assumed"
    if not unit and whole_are_seconds and not stated.rate:
        unit, doubt = "s", "seconds"
    if not unit:
        return None
    ticks, told = _unwrapped(ticks, max(step, 1)) if is_whole(some) else (ticks, ())
    if doubt:
        sentence = f"The time stamps state no unit, and were taken for {doubt}"
        told = (Caveat("time_unit", f"{sentence}; time_unit (--time-unit) overrules that."), *told)
    length = SECONDS[unit]
    origin = 0 if abs(some[0]) * length > _LARGE_ORIGIN else float(some[0])
    ticks += origin
    ticks *= length
    return Ticks(ticks, Clock(column.key, unit, source), told)


def unit_of_axis(what: str, text: str, wanted: Wanted) -> Clock:
    """For an axis that a header describes, with this text for its unit."""
    if wanted.unit_of_time:
        return Clock(None, wanted.unit_of_time, "given")
    if unit := time_unit_of(text):
        return Clock(None, unit, "stated")
    if (claimed := claimed_units(text, "")) and (is_hertz(text) or not wanted.sample_rate):
        raise unknown_unit(what, claimed[0])
    return Clock(None, "s", "assumed")


def with_stated_rate(found: Found, stated: Stated, wanted: Wanted) -> Found:
    """Gives a record the rate that the file states, or the one of its stated step."""
    if stated.step is None or wanted.sample_rate:
        return found._replace(sample_rate=stated.rate)
    label, step, text = stated.step
    clock = unit_of_axis(f"the step {shown(label)}", text, wanted)
    return found._replace(sample_rate=tidy(1 / step / SECONDS[clock.unit]), clock=clock)
