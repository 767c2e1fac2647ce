"""Time stamps as seconds from the first, whatever they count."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from ._stated import seconds_in

Seconds = NDArray[np.float64]

STAMP = re.compile(
    r"((\d{1,4}[-./]\w{1,3}[-./]\d{1,4}|(\d\d? \w+|[A-Z]\w+ \d\d?,?) \d{4})[ T]+)?"
    r"\d{1,2}:\d\d:\d\d([.,]\d+)? ?(Z|UTC|[AP]M|[-+][\d:]+)?|\d{1,4}:\d\d[.,]\d+"
)
_EPOCHS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_UNIX_SECONDS = 1.2e9, 2.2e9  # 2008 to 2039
_DAY_NUMBERS = 30_000, 60_000  # of a spreadsheet: 1982 to 2064
_LOGGING_PERIODS = np.outer([1, 2, 2.5, 5], [1e-3, 0.01, 0.1, 1]).ravel().tolist()
_LOGGING_PERIODS += [10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600]
_COUNTER_BITS = (16, 24, 31, 32)
_LOOKED_AT = 4096


def clock_seconds(stamps: Any) -> Seconds:
    """Of a pandas Series of text. Unless dates are ISO 8601 only the time of day counts, so it does
    not matter whether day or month comes first."""
    import pandas

    known = stamps.dropna()
    if len(known) and re.match(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+][\d:]+)?\s*$", known.iloc[0]):
        instants = pandas.to_datetime(stamps, format="ISO8601", utc=True)
        return ((instants - instants.min()) / pandas.Timedelta(seconds=1)).to_numpy()
    clock = r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?) ?([AP]M)?"
    parts = stamps.str.replace(",", ".").str.extract(clock)
    if parts[2].count() < len(known):
        raise ValueError("a time stamp is not one")
    seconds = parts[[0, 1, 2]].fillna({0: "0"}).to_numpy(float) @ [3600, 60, 1]
    period = 43200 if parts[3].notna().any() else 86400 if parts[0].notna().any() else 3600
    seconds[~np.isnan(seconds)] = np.unwrap(seconds[~np.isnan(seconds)], period=period)
    return seconds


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


def _guessed_unit(
    first: float, step: float, is_whole: bool, name: str
) -> tuple[float | None, Caveat | None]:
    """With a sentence, unless the unit is as good as certain."""
    for unit, spelled in _EPOCHS.items():
        # A 32-bit count of microseconds passes through the same numbers as seconds since 1970.
        if _UNIX_SECONDS[0] < first * unit < _UNIX_SECONDS[1] and (unit < 1 or step <= 60):
            told = Caveat("time_unit", f"The time stamps were taken for {spelled} since 1970.")
            return unit, told if is_whole else None
    if is_whole:
        return None, None
    if _DAY_NUMBERS[0] < first < _DAY_NUMBERS[1] and step > 0:
        is_usual = any(abs(step * 86400 / period - 1) < 1e-2 for period in _LOGGING_PERIODS)
        if "date" in name.lower() or (is_usual and not _is_round(step)):
            return 86400.0, Caveat(
                "time_unit", "The time stamps were taken for a spreadsheet's day numbers."
            )
        if not (_is_round(step) or _is_round(1 / step)):
            return 1.0, Caveat(
                "time_unit",
                "The time stamps were taken for seconds, but may be a spreadsheet's day numbers; "
                'if so, head them "Time (days)".',
            )
    return 1.0, None


def in_seconds(
    stamps: NDArray[Any], units: Iterable[str], name: str
) -> tuple[Seconds | None, tuple[Caveat, ...]]:
    """None for whole numbers that could count anything. `units` are the texts that may name one."""
    some = stamps[:_LOOKED_AT]
    some = some[np.isfinite(some)]
    if len(some) < 2:
        return np.asarray(stamps, float), ()
    # Nanoseconds since 1970 have more digits than a double.
    ticks = (
        stamps - some[0]
        if stamps.dtype.kind == "f"
        else (stamps.astype(np.int64) - int(some[0])).astype(float)
    )
    known = ticks[:_LOOKED_AT][np.isfinite(ticks[:_LOOKED_AT])]
    step, is_whole = float(np.median(abs(np.diff(known)))), not (some % 1).any()
    unit, sentence = next(filter(None, map(seconds_in, units)), None), None
    if unit is None:
        mean = abs(float(known[-1])) / (len(known) - 1)
        usual = mean if abs(mean - step) < 0.1 * mean else step
        unit, sentence = _guessed_unit(float(some[0]), usual, is_whole, name)
    if unit is None:
        return None, ()
    ticks, wrapped = _unwrapped(ticks, max(step, 1)) if is_whole else (ticks, ())
    origin = 0 if abs(some[0]) * unit > 1e6 else float(some[0])  # `_timing` knows rounding by it
    return (ticks + origin) * unit if origin else ticks * unit, (
        *filter(None, [sentence]),
        *wrapped,
    )
