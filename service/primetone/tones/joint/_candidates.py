"""Where in a residual further modes may be: FFTs of it under a ladder of decays."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._synthesis import Complexes, Reals
from ._noise import Noise, powers_of

_DECAY_RATIO = 4  # between the decays that are tried; one half-way between keeps 89% of its power
_SHORTEST_LIFE = 3  # samples, of the fastest that is tried
LIVES = 4  # after which a decay has nothing left to add
_MOST_AT_ONCE = 8
_BESIDE = 3  # times the bar, for a candidate to be tried along with the strongest
_OVER_LEAKAGE = 30  # times the power that stronger candidates leak into it
_CUT_OFF = 2  # the record's end widens a line as this much more decay would


Trial = tuple[float, NDArray[np.float32], int]


class Peaks(NamedTuple):
    exponents: Complexes
    powers: Reals
    is_high: NDArray[np.bool_]  # enough to be tried along with the strongest
    length: int


def trials_for(length: int) -> list[Trial]:
    """Each decay that is tried, its envelope of unit power, and the size of the FFT that tests it.
    Single precision will do, since the fit decides."""
    import scipy.fft  # slow to import

    count = max(1, int(math.log(length / _SHORTEST_LIFE, _DECAY_RATIO) + 1))
    trials = []
    for decay in (float(_DECAY_RATIO**n) for n in range(count)):
        places = np.arange(min(length, int(LIVES * length / decay)), dtype=np.float32)
        envelope = np.exp(places * (-decay / length))
        size = 2 * scipy.fft.next_fast_len(len(envelope), real=True)
        trials.append((decay, envelope / np.linalg.norm(envelope), size))
    return trials


def peaks_in(trials: list[Trial], residual: NDArray[Any], noise: Noise, bar: float) -> Peaks:
    """The strongest decaying waves that stand `bar` floors high."""
    import scipy.fft

    length, real, found = residual.shape[1], residual.dtype.kind != "c", []
    scaled = np.multiply(residual, noise.mean**-0.5, dtype="f4" if real else "c8")
    floors, transform = noise.floors / noise.mean, scipy.fft.rfft if real else scipy.fft.fft
    for decay, envelope, size in trials:
        powers = powers_of(transform(scaled[:, : len(envelope)] * envelope, size))
        strengths = powers.sum(axis=0)
        (high,) = (strengths > float(bar * floors.min())).nonzero()
        at = high * (length / size)
        stretches = np.minimum(at * noise.stretches // noise.stored, noise.stretches - 1)
        heights = (powers[:, high] / floors[:, stretches.astype(int)]).sum(axis=0)
        own = np.pad(strengths[high] * (heights > bar), 1)
        is_beside = np.diff(high, prepend=-2, append=-2) == 1
        is_top = own[1:-1] >= np.maximum(own[:-2] * is_beside[:-1], own[2:] * is_beside[1:])
        (tops,) = (is_top & (heights > bar)).nonzero()
        tops = tops[np.argsort(-own[tops + 1], kind="stable")[:_MOST_AT_ONCE]]
        found.append((2j * np.pi * at[tops] - decay, own[tops + 1].astype(float), heights[tops]))
    exponents, powers, heights = map(np.concatenate, zip(*found, strict=True))
    return Peaks(exponents, powers, heights > _BESIDE * bar, length)


def candidates(peaks: Peaks, failed: list[complex]) -> Complexes:
    """The strongest that is away from those that have failed; then others that are plainly no
    part of it."""
    exponents, powers, is_high, length = peaks
    for exponent in failed:
        powers = powers * (abs(exponents - exponent) > 2 * np.pi - 1.5 * exponents.real)
    widths, turns = _CUT_OFF - exponents.real, exponents.imag * (0.5 / length)
    chosen: list[np.intp] = []
    leakage, left = np.zeros(len(powers)), powers.copy()
    while len(chosen) < _MOST_AT_ONCE and left.any():
        chosen.append(best := left.argmax())
        apart = 2 * length * np.sin(turns - turns[best])  # round the band's ends too
        leakage += (
            powers[best] * 4 * widths * widths[best] / ((widths + widths[best]) ** 2 + apart**2)
        )
        left *= (powers > _OVER_LEAKAGE * leakage) & is_high
    return exponents[chosen]
