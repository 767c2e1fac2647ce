"""Where in a residual further modes may be: FFTs of it under a ladder of decays."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._synthesis import Complexes, Reals
from ._noise import Noise, powers_of

_DECAY_RATIO = 4  # between the decays that are tried; one half-way between keeps 89% of its power
_SHORTEST_LIFE = 3  # samples, of the fastest that is tried
LIVES = 4  # after which a decay has nothing left to add
_KEPT = 2**16  # samples; the envelopes of a longer record would hold much memory
_MOST_AT_ONCE = 8
_BESIDE = 3  # times the bar, for a candidate to be tried along with the strongest
_OVER_LEAKAGE = 30  # times the power that stronger candidates leak into it
_CUT_OFF = 2  # the record's end widens a line as this much more decay would


def _envelopes(length: int) -> list[tuple[float, Reals, int]]:
    """Each trial decay, its envelope of unit power, and the size of the FFT that tests it."""
    import scipy.fft  # slow to import

    count = max(1, int(math.log(length / _SHORTEST_LIFE, _DECAY_RATIO) + 1))
    trials = []
    for decay in (float(_DECAY_RATIO**n) for n in range(count)):
        envelope = np.exp(np.arange(min(length, int(LIVES * length / decay))) * (-decay / length))
        size = 2 * scipy.fft.next_fast_len(len(envelope), real=True)
        trials.append((decay, envelope / math.sqrt(envelope @ envelope), size))
    return trials


_kept_envelopes = lru_cache(maxsize=16)(_envelopes)


def _peaks(
    residual: NDArray[Any], noise: Noise, bar: float, failed: list[complex]
) -> tuple[Complexes, Reals, Reals]:
    """The exponent of each that passes the bar, its power, and that in floors."""
    import scipy.fft

    length, found = residual.shape[1], []
    transform = scipy.fft.fft if residual.dtype.kind == "c" else scipy.fft.rfft
    for decay, envelope, size in (_kept_envelopes if length <= _KEPT else _envelopes)(length):
        powers = powers_of(transform(residual[:, : len(envelope)] * envelope, size))
        at = np.arange(powers.shape[1]) * (length / size)
        heights = (
            powers
            / noise.floors[
                :, np.minimum(at * noise.stretches // noise.stored, noise.stretches - 1).astype(int)
            ]
        ).sum(axis=0)
        for exponent in failed:
            heights *= abs(2j * np.pi * at - decay - exponent) > 2 * np.pi + 1.5 * decay
        if not len(clear := (heights > bar).nonzero()[0]):
            continue
        strengths = np.zeros(len(at) + 2)
        strengths[clear + 1] = (powers[:, clear] / noise.mean).sum(axis=0)
        own = strengths[clear + 1]
        tops = clear[(own >= strengths[clear]) & (own >= strengths[clear + 2])]
        tops = tops[np.argsort(-strengths[tops + 1], kind="stable")[:_MOST_AT_ONCE]]
        found.append((2j * np.pi * at[tops] - decay, strengths[tops + 1], heights[tops]))
    exponents, powers, heights = map(np.concatenate, zip(*found or [([], [], [])], strict=True))
    return exponents, powers, heights


def candidates(
    residual: NDArray[Any], noise: Noise, bar: float, failed: list[complex]
) -> Complexes:
    """The strongest decaying wave that stands `bar` floors high, away from those that have failed;
    then others that are plainly no part of it."""
    exponents, powers, heights = _peaks(residual, noise, bar, failed)
    widths, turns = _CUT_OFF - exponents.real, exponents.imag * (0.5 / residual.shape[1])
    chosen: list[np.intp] = []
    leakage, left = np.zeros(len(powers)), powers.copy()
    while len(chosen) < _MOST_AT_ONCE and left.any():
        chosen.append(best := left.argmax())
        apart = 2 * residual.shape[1] * np.sin(turns - turns[best])  # round the band's ends too
        leakage += (
            powers[best] * 4 * widths * widths[best] / ((widths + widths[best]) ** 2 + apart**2)
        )
        left *= (powers > _OVER_LEAKAGE * leakage) & (heights > _BESIDE * bar)
    return exponents[chosen]
