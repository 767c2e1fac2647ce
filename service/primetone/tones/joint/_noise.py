"""What a fit leaves, by frequency. Powers are those of white noise of that density, in a sample."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._waves import Complexes, Reals

_STRETCH = 96  # bins that share one median, which is then known to 0.6 dB
_NEAR = 4  # bins on each side of a line, where its own wandering shows
_IMPURE = 3  # times the floor in those bins, which noise passes once in 10^4
_DRIFTING = 8  # times the floor in the lowest bins, which noise passes once in 10^9
_WHITE = 1.7  # a floor within this factor of the mean power is taken for that, being better known
_SLOPED_BINS = 4, 400  # in which a rise towards DC is looked for; a fit empties the first few
_SLOPE_DEVIATIONS = 3.5
_LAW_ERROR = 2  # the factor by which it may fall short at the lowest bins
_STEEPEST = -2.5  # of the power against frequency; a random walk has -2


def _bins_of(rows: NDArray[Any], size: int | None = None) -> Complexes:
    import scipy.fft  # slow to import

    return (scipy.fft.fft if rows.dtype.kind == "c" else scipy.fft.rfft)(rows, size)


def _power(bins: Complexes) -> Reals:
    return bins.real**2 + bins.imag**2


def transformed(rows: NDArray[Any], size: int | None = None) -> Reals:
    """The power in each bin of each row; for real rows, up to the Nyquist limit."""
    return _power(_bins_of(rows, size))


class Noise:
    def __init__(self, residual: NDArray[Any], least: float, is_even: bool = True) -> None:
        """At uneven instants the noise is taken for white."""
        self._length, self._real, self._least = residual.shape[1], residual.dtype.kind != "c", least
        powers = (residual * residual.conj()).real
        self.mean, self.peak = np.maximum(powers.mean(axis=1), least)[:, None], powers.max()
        self._complex = _bins_of(residual) if is_even else None
        self.bins = self.mean if self._complex is None else _power(self._complex) / self._length
        self.stretches = max(1, self.bins.shape[1] // _STRETCH)
        self.width = width = self.bins.shape[1] // self.stretches
        parts = self.bins[:, : width * self.stretches].reshape(len(residual), -1, width)
        medians = np.partition(parts, width // 2)[:, :, width // 2] / math.log(2)
        self.floors = np.maximum(medians, least) if is_even else self.mean

    def _bin(self, at: Reals) -> NDArray[np.intp]:
        bins = np.rint(at).astype(np.intp) % self._length
        bins = np.minimum(bins, self._length - bins) if self._real else bins
        return np.minimum(bins, self.bins.shape[1] - 1)

    def floor(self, at: Reals) -> Reals:
        """For each row, near each frequency."""
        floors = self.floors[:, np.minimum(self._bin(at) // self.width, self.stretches - 1)]
        is_white = (floors < _WHITE * self.mean) & (self.mean < _WHITE * floors)
        return np.where(is_white, self.mean, floors)

    def near(self, at: Reals) -> Reals:
        """The mean power in the bins around each frequency."""
        return self.bins[:, self._bin(at[:, None] + np.arange(-_NEAR, _NEAR + 1))].mean(axis=2)

    def at_lines(self, at: Reals) -> Reals:
        """What uncertainties rest on: the floor, or a line's own wandering where that is more."""
        floors, near = self.floor(at), self.near(at)
        return np.where(near > _IMPURE * floors, near, floors)

    def of_differences(self, at: Reals, ratios: Complexes, floors: Reals) -> Reals:
        """As `at_lines`, for each row less its `ratios` times the first."""
        floors = floors + abs(ratios) ** 2 * floors[0]
        if self._complex is None:
            return floors
        bins = self._complex[:, self._bin(at[:, None] + np.arange(-_NEAR, _NEAR + 1))]
        near = _power(bins - ratios[:, :, None] * bins[0]).mean(axis=2) / self._length
        return np.where(near > _IMPURE * floors, near, floors)

    @cached_property
    def _rising(self) -> Reals | None:
        """For each row and bin, the power law that the low bins follow, if they rise towards DC."""
        numbers = np.arange(_SLOPED_BINS[0], min(_SLOPED_BINS[1], self._length // 2))
        logs = np.log(np.maximum(self.bins[:, numbers], self._least)) + np.euler_gamma
        middle = np.log(numbers).mean()
        along = np.log(numbers) - middle
        slopes = (logs @ along / (along @ along))[:, None]
        is_rising = slopes < -_SLOPE_DEVIATIONS * math.pi / math.sqrt(6 * (along @ along))
        if not is_rising.any():
            return None
        every = np.arange(self.bins.shape[1])
        distance = np.maximum(np.minimum(every, self._length - every), 1)
        law = logs.mean(axis=1)[:, None] + slopes.clip(_STEEPEST) * (np.log(distance) - middle)
        return _LAW_ERROR * np.exp(law) * is_rising * (distance < _SLOPED_BINS[1])

    def under(self, exponents: Complexes) -> Reals:
        """For each row, the noise that each damped line takes in, with any rise towards DC."""
        floors = self.floor(exponents.imag / (2 * np.pi))
        if (law := self._rising) is None:
            return floors
        bins = np.flatnonzero(law.any(axis=0))
        at = abs(exponents.imag) if self._real else exponents.imag
        apart = (
            at[:, None] / (2 * np.pi) - bins + self._length / 2
        ) % self._length - self._length / 2
        widths = np.maximum(abs(exponents.real)[:, None] / (2 * np.pi), 0.5)
        shapes = (1 + self._real) * widths / np.pi / (widths**2 + apart**2)
        return np.maximum(floors, law[:, bins] @ shapes.T)

    def has_baseline(self) -> bool:
        """Whether the first row's lowest bins stand over its floor, as those of a drift do."""
        if self.bins.shape[1] == 1:
            return True
        floor = min(self.floors[0, 0], np.median(self.floors[0]))
        return bool(self.bins[0, 1 : _NEAR + 1].mean() > _DRIFTING * floor)

    def share_near(self, at: float) -> float:
        """Of the first row's power, that which lies around one frequency beyond the floor."""
        place = np.array([at])
        extra = float((self.at_lines(place) - self.floor(place))[0, 0]) * (2 * _NEAR + 1)
        return extra * (1 + self._real) / self._length / float(self.mean[0, 0])
