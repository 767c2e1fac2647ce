"""From a converter's codes to the unit that the file states."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._caveats import Caveat
from ..signals._lazy import LazySamples
from ._capture import Found
from ._stated import key_of, quantity_in
from .resolve._units import PREFIXES

_GAIN = re.compile(
    r"y(inc(rement)?|mult(iplier)?)|verticalgain|scalefactor|volts?per(bit|code|count)"
)
_ZERO_CODE = re.compile(r"y(ref(erence)?|off)")
_ZERO_LEVEL = re.compile(r"y(org|origin|zero)|addoffset")
_UNIT = re.compile(r"(y|vert(ical)?)?units?(label|string)?")
_SPELLED = {"volt": "V", "volts": "V", "amp": "A", "amps": "A", "ampere": "A", "amperes": "A"}
# A simulator's V(out) or I(R1) has a node or a part in its brackets, and no unit.
_PROBE = re.compile(r"(?:([vV])|[iI][a-z]?)\((?![pnu\u00b5\u03bcmk]?(?:[VA]|Volts?|Amps?)\)).+\)")
# GW Instek's oscilloscopes save screen positions in 8 bits, of which this many make a division.
_CODES_IN_DIVISION, _HIGHEST_SCREEN_CODE = 25, 256
_LOOKED_AT = 4096  # samples that tell codes from volts


def as_codes(found: Found) -> Found:
    sentence = Caveat(
        "unscaled",
        "The samples are the instrument's own codes, since the file states no scale for them.",
    )
    return found._replace(unit="codes").warned(sentence)


def tidy_unit(unit: str | None) -> str | None:
    unit = (unit or "").strip("()[]\"' \0")
    if unit.lower() in ("", "none", "unknown") or len(unit) > 24:
        return None
    return _SPELLED.get(unit.lower(), unit)


def _unit_in(name: str) -> str | None:
    if probe := _PROBE.fullmatch(name):
        return "V" if probe[1] else "A"
    match = re.search(r"[(\[]([^()\[\]\d][^()\[\]]*)[)\]]\s*$", name)
    return match[1] if match else _SPELLED.get(name.lower())


def _values(notes: Sequence[tuple[str, str]], key: re.Pattern[str]) -> list[float]:
    quantities = (quantity_in(text) for label, text in notes if key.fullmatch(key_of(label)))
    return [
        value * (PREFIXES.get(unit[:1], 1) if re.match(r".[VA]", unit) else 1)
        for value, unit in filter(None, quantities)
    ]


def scaled_as_stated(
    found: Found, notes: Sequence[tuple[str, str]], name: str, place: int = 0
) -> Found:
    """A scale applies to whole numbers only, since many files repeat it beside volts.

    Where a table repeats a label for each of its channels, `place` is this one's.
    """

    def own(key: re.Pattern[str]) -> float:
        values = _values(notes, key)
        return values[place if place < len(values) else 0] if values else 0.0

    units = [text for label, text in notes if _UNIT.fullmatch(key_of(label))]
    stated = units[place if place < len(units) else 0] if units else None
    unit = tidy_unit(found.unit) or tidy_unit(_unit_in(name)) or tidy_unit(stated)
    found, gain = found._replace(unit=unit), own(_GAIN)
    is_screen = {"memorylength", "verticalscale"} <= {key_of(label) for label, _ in notes}
    if not (gain or is_screen):
        return found
    some = np.asarray(found.samples[:: 1 + len(found.samples) // _LOOKED_AT])
    some = np.concatenate([some.real, some.imag]).astype(float)
    some = some[np.isfinite(some)]
    if (some % 1).any():
        return found
    if not gain and abs(some).max(initial=0) > _HIGHEST_SCREEN_CODE:
        return as_codes(found)
    gain = gain or own(re.compile("verticalscale")) / _CODES_IN_DIVISION
    level = own(_ZERO_LEVEL) - own(_ZERO_CODE) * gain

    def decode(codes: Any) -> Any:
        return np.asarray(codes, np.result_type(codes, float)) * gain + level

    found = found._replace(samples=LazySamples(found.samples, decode, gain))
    return found.warned(
        Caveat(
            "scaled", f"The samples are codes, and were scaled by the file's {gain:.6g} for each."
        )
    )
