"""What a fit leaves, by frequency: gpu_kernels/tones/noise.cu.

Powers are those of white noise of the same density, in one sample.
"""

import math
import struct
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._synthesis import Complexes, Reals
from ...backends._base import Buffer, Launcher
from .._fit import Fit
from .._waves import Fitting, laid_out

WEIGHTINGS = ("A", "C")
# As in the kernels.
_STRETCH, _TILE, _STRETCH_WORDS, _NEAR, _OWN_WANDER = 96, 16, 6, 4, 3
_BIN_NANOSECONDS = 2
_SLOPED_BINS = 4, 400  # in which a rise towards DC is looked for; a fit empties the first few
_SLOPE_DEVIATIONS = 3.5
_LAW_ERROR = 2  # the factor by which it may fall short at the lowest bins
_STEEPEST = -2.5  # of the power against frequency; a random walk has -2


class Filter(NamedTuple):
    """The frequencies that count."""

    band: tuple[float, float] | None = None
    weighting: str | None = None


class Survey(NamedTuple):
    counted: Buffer  # the filter, as the kernels take it
    bins: Buffer
    stretches: Buffer


def _sizes(head: Fitting) -> tuple[int, int]:
    """A row's bins, and its stretches."""
    stored = 0 if head.is_uneven else head.samples // 2 + 1 if head.real else head.samples
    return stored, max(1, stored // _STRETCH)


def counted_table(head: Fitting, counted: Filter, hertz: float) -> Reals:
    weighting = WEIGHTINGS.index(counted.weighting) + 1 if counted.weighting else 0
    low, high = counted.band or (-math.inf, math.inf)
    return np.frombuffer(
        struct.pack("=3q3d", *_sizes(head), weighting, hertz, low / hertz, high / hertz)
    )


def survey(on: Launcher, head: Fitting, counted: Buffer, fits: Buffer, left: Buffer) -> Survey:
    """Gives the fits' rows and lines their noise."""
    (stored, stretches), rows = _sizes(head), left.size // head.samples
    bins = on.dense(left, head.samples) if stored else on.empty(1, "c16")
    found = on.empty(rows * stretches * _STRETCH_WORDS, "f8")
    given = on.table(laid_out(head).table), counted, fits, bins, found
    if stored:
        on.launch(
            "survey_noise", rows * -(-stretches // _TILE), rows * stored * _BIN_NANOSECONDS, *given
        )
    on.launch("read_noise", rows, 0, *given)
    return Survey(counted, bins, found)


def powers_of(bins: Complexes) -> Reals:
    return bins.real**2 + bins.imag**2


class Noise:
    """Of a fit without a taper. `floor` is near each line of each row, and `near` is that or the
    line's own wandering, if that is more."""

    def __init__(self, fit: Fit) -> None:
        self._fit, backend, self._length = fit, fit.waves.backend, fit.waves.length
        self.stored, self.stretches = _sizes(fit.head)
        counted = backend.table(counted_table(fit.head, Filter(), 1))
        self._survey, found = survey(backend, fit.head, counted, fit.buffer, fit.left), fit.state()
        self.mean, self.usual = found["row"]["mean"][:, None], found["row"]["usual"]
        self.floor, self.near = found["sized"]["floor"], found["sized"]["near"]

    @cached_property
    def floors(self) -> Reals:
        """Of each row's stretches, which divide its stored bins evenly."""
        found = self._fit.waves.backend.download(self._survey.stretches)
        return found[::_STRETCH_WORDS].reshape(-1, self.stretches)

    def _bins(self, numbers: NDArray[np.intp]) -> Complexes:
        """Their powers are those of the noise."""
        fit, numbers = self._fit, numbers % self._length
        numbers = np.minimum(numbers, self._length - numbers) if fit.waves.real else numbers
        bins = fit.waves.backend.download(self._survey.bins).reshape(-1, self.stored)[:, numbers]
        return (bins.T * (fit.units * math.sqrt(self._length))).T

    def of_differences(self, at: Reals, ratios: Complexes, floors: Reals) -> Reals:
        """As `near`, for each row less its `ratios` times the first."""
        floors = floors + abs(ratios) ** 2 * floors[0]
        if not self.stored:
            return floors
        bins = self._bins(np.rint(at).astype(np.intp)[:, None] + np.arange(-_NEAR, _NEAR + 1))
        near = powers_of(bins - ratios[:, :, None] * bins[0]).mean(axis=2)
        return np.where(near > _OWN_WANDER * floors, near, floors)

    def _rising(self, bins: NDArray[np.intp]) -> Reals:
        """For each row, the power law of the low bins if they rise towards DC, or zeros."""
        numbers = np.arange(_SLOPED_BINS[0], min(_SLOPED_BINS[1], self._length // 2))
        logs = np.log(np.maximum(powers_of(self._bins(numbers)), self._fit.waves.least))
        middle = np.log(numbers).mean()
        along = np.log(numbers) - middle
        slopes = (logs @ along / (along @ along))[:, None]
        is_rising = slopes < -_SLOPE_DEVIATIONS * math.pi / math.sqrt(6 * (along @ along))
        law = slopes.clip(_STEEPEST) * (np.log(np.maximum(abs(bins), 1)) - middle)
        return _LAW_ERROR * np.exp(logs.mean(axis=1)[:, None] + np.euler_gamma + law) * is_rising

    @cached_property
    def under(self) -> Reals:
        """For each row, the noise that each damped line takes in, with any rise towards DC."""
        exponents, real, length = self._fit.model.exponents, self._fit.waves.real, self._length
        reach = min(_SLOPED_BINS[1], length // 2)
        bins = np.arange(0 if real else -reach, reach)
        if not (law := self._rising(bins)).any():
            return self.floor
        at = (abs(exponents.imag) if real else exponents.imag)[:, None] / (2 * np.pi)
        apart = (at - bins + length / 2) % length - length / 2
        widths = np.maximum(abs(exponents.real)[:, None] / (2 * np.pi), 0.5)
        shapes = (1 + real) * widths / np.pi / (widths**2 + apart**2)
        return np.maximum(self.floor, law @ shapes.T)
