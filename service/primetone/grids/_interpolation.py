"""The Kaiser-Bessel kernel that reads an array between its elements."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

# Cycles per sample from a sub-band's centre at which the kernel's transform ends. It is under one
# half, so a tone shows in a sub-band once and has no image. layout.cuh has the same.
STOP_EDGE = 0.495

# The largest error of any tone in any bin, relative to that tone. The tests measure these.
_LEAKS = {0: 0.0, 1: 0.0, 4: 4.1e-2, 8: 1.2e-4, 16: 1e-9}


def _gain(taps: int, distance: float) -> float:
    beta = math.pi * taps * STOP_EDGE
    z = math.pi * taps * math.sqrt(STOP_EDGE**2 - distance**2)
    return math.sinh(z) * beta / (z * math.sinh(beta))


class Kernel:
    """`taps` elements are read around each instant, and give `bands` sub-bands.

    Attributes:
        edge: The least gain that a tone has in the sub-band nearest to it.
        noise_gain: The share of white noise's power that one sub-band passes.
    """

    __slots__ = ("bands", "edge", "leak", "noise_gain", "taps")

    def __init__(self, taps: int, bands: int) -> None:
        self.taps, self.bands, self.leak = taps, bands, _LEAKS[taps]
        self.edge = self.noise_gain = 1.0
        if taps > 1:
            self.edge = _gain(taps, 0.5 / bands)
            self.noise_gain = sum(_gain(taps, (n + 0.5) / 100) ** 2 for n in range(49)) / 50

    def __reduce__(self) -> tuple[Callable[[int, int], "Kernel"], tuple[int, int]]:
        return _kernel_of, (self.taps, self.bands)


@cache
def _kernel_of(taps: int, bands: int) -> Kernel:
    """Kernels are told apart by identity, which a plan's must keep when it is copied."""
    return Kernel(taps, bands)


DIRECT = _kernel_of(0, 1)  # the signal is sampled at the instants themselves
ELEMENTS = _kernel_of(1, 1)  # the instants are elements: the grid's length divides the array's
SHARP = _kernel_of(16, 2)  # the least work, but a tone between sub-bands is 28 dB down
FLAT = _kernel_of(16, 4)
SHORT_FIRST = (_kernel_of(4, 4), _kernel_of(8, 4), FLAT)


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
