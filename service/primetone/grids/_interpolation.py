"""The Kaiser-Bessel kernel that reads an array between its elements."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Cycles per sample from a sub-band's centre at which the kernel's transform ends. It is under one
# half, so a tone shows in a sub-band once and has no image. layout.cuh has the same.
STOP_EDGE = 0.495

# The largest error of any tone in any bin, relative to that tone. The tests measure these.
_LEAKS = {0: 0.0, 1: 0.0, 4: 4.1e-2, 8: 1.2e-4, 16: 1e-9}


class Kernel(NamedTuple):
    """`taps` elements are read around each instant, and give `bands` sub-bands."""

    taps: int
    bands: int

    @property
    def leak(self) -> float:
        return _LEAKS[self.taps]

    @property
    def edge(self) -> float:
        """The least gain that a tone has in the sub-band nearest to it."""
        return _gain(self.taps, 0.5 / self.bands) if self.taps > 1 else 1.0

    @property
    def noise_gain(self) -> float:
        """The share of white noise's power that one sub-band passes."""
        return _noise_gain(self.taps)


DIRECT = Kernel(0, 1)  # the signal is sampled at the instants themselves
ELEMENTS = Kernel(1, 1)  # the instants are elements, since the grid's length divides the array's
SHARP = Kernel(16, 2)  # the least work, but a tone between sub-bands is 28 dB down
FLAT = Kernel(16, 4)
SHORT_FIRST = (Kernel(4, 4), Kernel(8, 4), FLAT)


@cache
def _gain(taps: int, distance: float) -> float:
    beta = math.pi * taps * STOP_EDGE
    z = math.pi * taps * math.sqrt(STOP_EDGE**2 - distance**2)
    return math.sinh(z) * beta / (z * math.sinh(beta))


@cache
def _noise_gain(taps: int) -> float:
    return sum(_gain(taps, (n + 0.5) / 100) ** 2 for n in range(49)) / 50 if taps > 1 else 1.0


@cache
def polynomials(taps: int) -> NDArray[np.float64]:
    """The weights of the first half of the taps, as polynomials in `2*fraction - 1`."""
    if taps <= 1:
        return np.zeros(2)
    terms, beta = taps // 2 + 4, math.pi * taps * STOP_EDGE
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    distance = (nodes[:, None] + 1) / 2 + (taps // 2 - 1) - np.arange(taps // 2)
    weights = (
        np.i0(beta * np.sqrt(1 - (2 * distance / taps) ** 2)) * beta / (taps * math.sinh(beta))
    )
    return np.linalg.solve(np.vander(nodes), weights).ravel()
