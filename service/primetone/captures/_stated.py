"""What a file's labels state: its rate, its centre frequency, and units."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "": 1.0}
PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SPELLED = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "millis": "m", "micros": "u"}
_RATE = re.compile(
    r"fs|sr|rate|((iq)?samp(le|ling)?|acq(uisition)?|scan)(rate|freq(uency)?)|samplespersecond|"
    r"abtastrate"
)
_INTERVAL = re.compile(
    r"dt|ts|(t|time|sampl(e|ing))?interval|(x|t|wf|time)?inc(rement)?|xdelta|delta(x|t)|"
    r"sampl(e|ing)period|hresolution|time(step|delta)"
)
_CENTRE = re.compile(r"fc|(iq)?cent(er|re)freq(uency)?|inputcenter")
_LENGTH = re.compile(r"recordlength|(nr|number|no)of(samples|points)")
_QUANTITY = re.compile(r"(?:\w+:)?\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s]*)")
TIME_NAME = re.compile(
    r"[tx]|x_?(value|-?axis).*|(.*[\W_])?(date)?(time|zeit|temps|tiempo)(_?stamp)?s?([\W_].*)?",
    re.I,
)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    unit = unit.strip("()[] ").lower()
    if unit in ("min", "minute", "minutes", "h", "hour", "hours", "day", "days"):
        return {"m": 60.0, "h": 3600.0, "d": 86400.0}[unit[0]]
    match = re.fullmatch(r"(.*?)(s|secs?|seconds?)", unit)
    if not match or match[1] in ("k", "millis", "micros"):
        return None
    # A micro sign in an unknown code page is still one or two characters outside ASCII.
    garbled = 0 < len(match[1]) < 4 and not any(map(str.isascii, match[1]))
    return 1e-6 if garbled or match[1] == "?" else PREFIXES.get(_SPELLED.get(match[1], match[1]))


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
    return PREFIXES[match[1]] if match else 1.0


def key_of(label: str) -> str:
    """A label without its unit, its case and its punctuation."""
    return re.sub(r"[(\[].*|[\W_]|(?<=[_ ])([kmg]?hz|[munp]?s)$", "", label.lower())


def quantity_in(text: str) -> tuple[float, str] | None:
    """A number and its unit."""
    if not (match := _QUANTITY.fullmatch(text.strip()[:80])):
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        return None  # a decimal comma or a thousands separator; the user can say which
    return float(match[1].replace(",", ".")), match[2]


def stated_in(entries: Iterable[tuple[str, str]]) -> Stated:
    """Reads labels and their values. A rate takes precedence over an interval."""
    found: dict[str, float] = {}
    for label, text in entries:
        if len(label) > 80 or not (quantity := quantity_in(text)):
            continue
        value, unit, key = quantity[0], quantity[1] or unit_in(label), key_of(label)
        if _CENTRE.fullmatch(key):
            found.setdefault("centre", value * _hertz_in(unit))
        elif _RATE.fullmatch(key) and value > 0:
            found.setdefault("rate", value * _hertz_in(unit))
        elif _INTERVAL.fullmatch(key) and value > 0:
            found.setdefault("inverse", tidy(1 / value / (seconds_in(unit) or 1)))
        elif _LENGTH.fullmatch(key) and not quantity[1]:
            found.setdefault("length", value)
    return Stated(found.get("rate", found.get("inverse")), found.get("centre"), found.get("length"))


def tidy(rate: float) -> float:
    """Without the last digits, which come from dividing by a decimal fraction."""
    return float(f"{rate:.13g}")


def rate_of(interval: float) -> float:
    """An interval stored in single precision is taken for the decimal that it stood for."""
    if not interval > 0:
        return 0.0
    return tidy(
        1 / (float(f"{interval:.7g}") if float(np.float32(interval)) == interval else interval)
    )
