"""The requests that /docs offers to try."""

import math
from typing import Any

from fastapi.openapi.models import Example


def _listed(**values: Any) -> dict[str, Example]:
    return {name: {"summary": name, "value": value} for name, value in values.items()}


_WAVE = {"kind": "samples", "re": [0, 0.7071, 1, 0.7071, 0, -0.7071, -1, -0.7071] * 8}
_TWO_TONES = [
    {"frequency": 104134, "coefficient": {"re": 1.0}},
    {"frequency": -(10**11), "coefficient": {"re": 0.0, "im": 0.5}},
]
_RING = [round(math.exp(-n / 16) * math.cos(n), 4) for n in range(64)]
_TWO_CHANNELS = [{"re": [round(math.cos(n - lag), 4) for n in range(32)]} for lag in (0, 1)]
_CODES = [round(127 * math.cos(0.37 * n)) for n in range(128)]
_IN_HERTZ = {"k": 2, "sample_rate": 8000, "signal": _WAVE}

TRANSFORMS = _listed(
    tones={"k": 2, "bandwidth": 10**12, "signal": {"kind": "tones", "tones": _TWO_TONES}},
    expression={
        "k": 5,
        "bandwidth": 10**6,
        "signal": {"kind": "expression", "expression": "exp(cos(2*pi*999*t))"},
    },
    samples={"k": 2, "signal": _WAVE},
)
TONES = _listed(
    samples=_IN_HERTZ,
    frames=_IN_HERTZ | {"frame": 32},
    damped=_IN_HERTZ | {"damped": True, "signal": {"kind": "samples", "re": _RING}},
    channels=_IN_HERTZ | {"signal": {"kind": "channels", "streams": _TWO_CHANNELS}},
)
TRACKS = _listed(samples=_IN_HERTZ | {"frame": "4ms"})
DISTORTIONS = _listed(samples={"sample_rate": 8000, "signal": {"kind": "samples", "re": _CODES}})
PLANS = _listed(
    sampler={"bandwidth": 2**40, "k": 10, "certify": False},
    array={"bandwidth": 2**26, "k": 2, "certify": False, "source": "array"},
    tones={"task": "tones", "length": 2**26, "k": 5, "starts": False},
    rates={"task": "rates", "band": [0, 1e9], "k": 3, "max_rate": 1e7},
)
BATCHES = _listed(mixed={"requests": [{"k": 2, "signal": _WAVE}, {"task": "tones", **_IN_HERTZ}]})
