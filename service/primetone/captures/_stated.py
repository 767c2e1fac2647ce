"""What a file's labels state: its rate or its step, its centre frequency and its length."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .resolve._units import PREFIXES, SECONDS, claimed_units, time_unit_in, time_unit_of, unit_in

_RATE = re.compile(
    r"fs|sr|rate|((iq)?samp(le|ling)?|acq(uisition)?|scan)(rate|freq(uency)?)|samplespersecond|"
    r"abtastrate"
)
_INTERVAL = re.compile(
    r"dt|ts|(t|time|sampl(e|ing))?interval|(x|t|wf|time)?inc(rement)?|xdelta|delta(x|t)|"
    r"sampl(e|ing)period|hresolution|time(step|delta)"
)
_CENTRE = re.compile(r"fc|(iq)?cent(er|re)freq(uency)?|inputcenter")
_LENGTH = re.compile(r"recordlength|(nr|number|no)of(samples|points)|npts")
_QUANTITY = re.compile(r"(?:\w+:)?\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s]*)")
_TIME_UNITS = re.compile(r"(horizontal|x|time|wfx)units?(label|string)?")
_PER_SECOND = re.compile(
    r"([mkKMG]?)(?i:hz|hertz|sa?(mples?)?(/s(ec(ond)?)?|ps)?|(pts|points|frames|scans|1)?/s(ec)?|fps)"
)


class Step(NamedTuple):
    label: str
    size: float
    unit: str  # as it is written, if it is


class Stated(NamedTuple):
    """With a `step`, the rate is that step's, unless its unit is unknown."""

    rate: float | None = None
    centre: float | None = None
    length: float | None = None
    step: Step | None = None
    time_units: tuple[str, ...] = ()  # as notes give them for the horizontal axis


def _hertz_in(unit: str, label: str) -> float | None:
    """None for a unit that is something else, such as baud."""
    if match := _PER_SECOND.fullmatch((unit or unit_in(label)).strip("()[] .,;:")):
        return PREFIXES["M" if match[0] == "mhz" else match[1]]
    return None if claimed_units(unit, "") else 1.0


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
    """Reads labels and their values. A rate takes precedence over a step."""
    found: dict[str, float] = {}
    steps, units = [], []
    for label, text in entries:
        key = key_of(label[:81])
        units += [text] * bool(_TIME_UNITS.fullmatch(key))
        if len(label) > 80 or not (quantity := quantity_in(text)):
            continue
        value, unit = quantity
        if _CENTRE.fullmatch(key):
            found.setdefault("centre", value * (_hertz_in(unit, label) or 1))
        elif _RATE.fullmatch(key) and value > 0 and (hertz := _hertz_in(unit, label)):
            found.setdefault("rate", value * hertz)
        elif _INTERVAL.fullmatch(key) and value > 0:
            named = time_unit_in(label) or "".join(claimed_units("", label)[:1])
            steps.append(Step(label, value, unit.partition("/")[0] or named))
        elif _LENGTH.fullmatch(key) and not unit:
            found.setdefault("length", value)
    stated = Stated(found.get("rate"), found.get("centre"), found.get("length"), None, tuple(units))
    return stated if stated.rate or not steps else with_step(stated, steps[0])


def with_step(stated: Stated, step: Step) -> Stated:
    unit = time_unit_of(step.unit) if claimed_units(step.unit, "") else "s"
    return stated._replace(rate=tidy(1 / step.size / SECONDS[unit]) if unit else None, step=step)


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
