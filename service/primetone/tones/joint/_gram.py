"""The sums of each line against each other, in closed form at even instants."""

import math
from functools import lru_cache

import numpy as np

from .._waves import Complexes, Reals, Waves

_SMALL = 0.05  # an exponent under which the closed form cancels, and a series takes over
_TERMS = 8  # of that series, which is then exact to rounding
_BERNOULLI = (1, -1 / 2, 1 / 6, 0, -1 / 30, 0, 1 / 42, 0, -1 / 30, 0)


@lru_cache(maxsize=64)
def _series(length: int) -> Complexes:
    """By Faulhaber's formula for the sums of powers."""
    sums = [
        sum(math.comb(p + 1, j) * _BERNOULLI[j] * float(length) ** (1 - j) for j in range(p + 1))
        / (p + 1)
        for p in range(_TERMS + 2)
    ]
    terms = [[sums[p + n] / math.factorial(n) for n in range(_TERMS)] for p in range(3)]
    return np.array(terms, complex)


def _even_moments(z: Complexes, length: int) -> Complexes:
    """The sums of `t**p * exp(z*t)` over `t = n/length`, for p = 0, 1 and 2."""
    z = z - (2j * np.pi * length) * np.rint(z.imag * (0.5 / np.pi / length))
    is_small = abs(z) < _SMALL
    end, rise = np.exp(z), np.expm1(z / length)
    rise[is_small] = 1
    moments, step = np.empty((3, *z.shape), complex), (rise + 1) / length
    moments[0] = (end - 1) / rise
    moments[1] = (end - step * moments[0]) / rise
    moments[2] = (end - step * (2 * moments[1] + moments[0] / length)) / rise
    moments[:, is_small] = _series(length) @ z[is_small] ** np.arange(_TERMS)[:, None]
    return moments


def _tapered_moments(z: Complexes, length: int) -> Complexes:
    """`taper_of` is a sum of five waves."""
    turns, sizes = 2j * np.pi * np.arange(-2, 3), np.array([1, -4, 6, -4, 1]) / 16
    return _even_moments(z[..., None] + turns, length) @ (sizes * np.exp(turns / (2 * length)))


def _uneven_moments(waves: Waves, left: Complexes, right: Complexes) -> Complexes:
    times, weights = waves.some(len(right))
    powers = weights * (waves.weight / weights.sum()) * times ** np.arange(3)[:, None]
    return (np.exp(left[:, None] * times) * powers[:, None]) @ np.exp(times[:, None] * right)


def gram(waves: Waves, exponents: Complexes) -> Reals:
    """Three matrices, with 1, t and t**2 as the weight. Their rows and columns are the real and the
    imaginary part of each line's size in turn, as a complex array is laid out."""
    count = len(exponents)
    left = np.concatenate([exponents.conj(), exponents]) if waves.real else exponents.conj()
    if waves.is_tapered:
        moments = _tapered_moments(left[:, None] + exponents, waves.length)
    elif waves.places is None:
        moments = _even_moments(left[:, None] + exponents, waves.length)
    else:
        moments = _uneven_moments(waves, left, exponents)
    direct = moments[:, :count].conj()
    image = moments[:, count:].conj() if waves.real else 0
    rows = np.empty((3, count, 2, count), complex)
    rows[:, :, 0], rows[:, :, 1] = direct + image, 1j * (direct - image)
    return rows.view(float).reshape(3, 2 * count, 2 * count) / (1 + waves.real)
