"""The sample rate that a file states, or that its time stamps imply."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "": 1.0}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SPELLED = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "millis": "m", "micros": "u"}
_RATE = re.compile(
    r"fs|sr|rate|(samp(le|ling)?|acq(uisition)?|scan)(rate|freq(uency)?)|samplespersecond|abtastrate"
)
_INTERVAL = re.compile(
    r"dt|ts|(t|time|sampl(e|ing))?interval|(x|t|wf|time)?inc(rement)?|xdelta|delta(x|t)|"
    r"sampl(e|ing)period|hresolution|time(step|delta)"
)
_CENTRE = re.compile(r"fc|cent(er|re)freq(uency)?|inputcenter")
_LENGTH = re.compile(r"recordlength|(nr|number|no)of(samples|points)")
_QUANTITY = re.compile(r"(?:\w+:)?\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s]*)")
TIME_NAME = re.compile(
    r"[tx]|x_?(value|-?axis).*|(.*[\W_])?(date)?(time|zeit|temps|tiempo)(_?stamp)?s?([\W_].*)?",
    re.I,
)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    unit = unit.strip("()[] ").lower()
    if unit in ("min", "minute", "minutes", "h", "hour", "hours"):
        return 60.0 if unit[0] == "m" else 3600.0
    match = re.fullmatch(r"(.*?)(s|secs?|seconds?)", unit)
    if not match or match[1] in ("k", "millis", "micros"):
        return None
    # A micro sign in an unknown code page is still one or two characters outside ASCII.
    garbled = 0 < len(match[1]) < 4 and not any(map(str.isascii, match[1]))
    return 1e-6 if garbled or match[1] == "?" else _PREFIXES.get(_SPELLED.get(match[1], match[1]))


def unit_in(name: str) -> str:
    """The unit in a label such as "Time (ms)", "t/s" or "time_us"."""
    match = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$|[_/ ]([^_/ ]+)$", name)
    return (match[1] or match[2] or "") if match else ""


class Stated(NamedTuple):
    rate: float | None = None
    centre: float | None = None
    length: float | None = None


def _hertz_in(unit: str) -> float:
    match = re.fullmatch(r"([kKMG]?)(?i:hz|sa?/s|sps|sa)", unit.strip("()[] "))
    return _PREFIXES[match[1]] if match else 1.0


def stated_in(entries: Iterable[tuple[str, str]]) -> Stated:
    """Reads labels and their values. A rate takes precedence over an interval."""
    found: dict[str, float] = {}
    for label, text in entries:
        if len(label) > 80 or not (quantity := _QUANTITY.fullmatch(text.strip()[:80])):
            continue
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", quantity[1]):
            continue  # a decimal comma or a thousands separator; the user can say which
        value, unit = float(quantity[1].replace(",", ".")), quantity[2] or unit_in(label)
        key = re.sub(r"[(\[].*|[\W_]|(?<=[_ ])([kmg]?hz|[munp]?s)$", "", label.lower())
        if _CENTRE.fullmatch(key):
            found.setdefault("centre", value * _hertz_in(unit))
        elif _RATE.fullmatch(key) and value > 0:
            found.setdefault("rate", value * _hertz_in(unit))
        elif _INTERVAL.fullmatch(key) and value > 0:
            found.setdefault("inverse", tidy(1 / value / (seconds_in(unit) or 1)))
        elif _LENGTH.fullmatch(key) and not quantity[2]:
            found.setdefault("length", value)
    return Stated(found.get("rate", found.get("inverse")), found.get("centre"), found.get("length"))


def tidy(rate: float) -> float:
    """Without the last digits, which come from dividing by a decimal fraction."""
    return float(f"{rate:.13g}")


def breaks_in(times: NDArray[np.float64]) -> tuple[NDArray[np.intp], float]:
    """The rows after which time jumps or runs backwards, and the largest step that is no jump.

    Rounded stamps step unevenly, but their long steps recur. A gap is rare, or far longer.
    """
    steps = np.diff(times)
    some = steps[:: 1 + len(steps) // 5000]
    forward = some[some > 0] if (some > 0).sum() > 100 else steps[steps > 0]
    if not len(forward):
        return np.flatnonzero(steps < 0), 0.0
    usual, long = np.quantile(forward, [0.5, 0.98], method="lower")
    longest = max(1.5 * usual, 1.25 * min(long, 2 * usual))
    odd = np.flatnonzero((steps > longest) | (steps < 0))
    # Stamps with a fixed number of digits get ten times coarser at each power of ten.
    size = np.abs(steps[odd])
    decade = 10 ** np.rint(np.log10(size))
    ticks = times[odd] / decade
    coarse = (
        (np.abs(size / decade - 1) < 1e-6)
        & (np.abs(ticks - np.rint(ticks)) < 1e-6)
        & (steps[odd] > 0)
    )
    coarse &= (steps[odd - 1] == 0) | (steps[np.minimum(odd + 1, len(steps) - 1)] == 0)
    return odd[~coarse], float(max(min(long, longest), size[coarse].max(initial=0)))


def longest_part(breaks: NDArray[np.intp], count: int) -> slice:
    bounds = np.concatenate([[0], breaks + 1, [count]])
    part = int(np.diff(bounds).argmax())
    return slice(int(bounds[part]), int(bounds[part + 1]))


def fitted_rate(
    times: NDArray[np.float64], stated: float | None, partial: bool, where: Callable[[int], str]
) -> tuple[float, slice]:
    """The rate that fits the stamps, in seconds, and the rows that it holds for."""
    breaks, coarsest = breaks_in(times)
    if len(breaks) and not partial:
        row = int(breaks[0])
        raise InputError(
            f"the time stamps have a gap of {times[row + 1] - times[row]:.6g} s at "
            f"{where(row + 1)}, where the usual step is {coarsest:.3g} s; set partial (--partial) "
            "to read the longest unbroken part, or sample_rate (--sample-rate) to ignore the "
            "stamps"
        )
    rows = longest_part(breaks, len(times))
    times = times[rows] - times[rows][0]
    count = len(times)
    if count < 2 or not times[-1] > 0:
        raise InputError("the time stamps do not advance; give sample_rate (--sample-rate)")
    ticks = np.arange(count) - (count - 1) / 2
    step = float(np.einsum("i,i", ticks, times)) * 12 / (count * (count**2 - 1))
    ticks *= step
    times -= ticks
    spread = float(np.ptp(times))
    if spread > 1.6 * max(step, coarsest):
        raise InputError(
            f"the time stamps are not evenly spaced: they stray by {spread / step:.3g} samples, "
            f"most at {where(rows.start + int(np.abs(times - times.mean()).argmax()))}; give "
            "sample_rate (--sample-rate) to ignore them"
        )
    agrees = stated and abs(stated * step - 1) < spread / (step * count) + 1e-12
    return (stated if stated and agrees else tidy(1 / step)), rows
