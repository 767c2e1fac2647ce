"""The slow course of some tones' phases and levels, as splines of equal pieces."""

from typing import Any, NamedTuple

import numpy as np

from ..._synthesis import Complexes, Reals
from .._waves import SPLINE_TERMS

DEGREE = SPLINE_TERMS - 1
_AVERAGED = 4096  # instants at least, which give a course's means to a part in a million


def _edges(pieces: int) -> Reals:
    return np.arange(-DEGREE, pieces + DEGREE + 1) / pieces


def shares_of(orders: Reals) -> Reals:
    """Of each tone's level in that of a line with these orders."""
    return abs(orders) / np.maximum(abs(orders).sum(axis=-1, keepdims=True), 1)


class Course(NamedTuple):
    """Time goes from 0 to 1 over the record."""

    at: Reals  # each tone's frequency, in bins
    knots: Reals  # a row for each tone's departure in radians, then one for each level less 1

    @classmethod
    def through(cls, at: Reals, times: Reals, tracks: Reals, pieces: int) -> "Course":
        from scipy.interpolate import make_lsq_spline  # slow to import

        return cls(at, make_lsq_spline(times, tracks.T, _edges(pieces), DEGREE).c.T)

    @property
    def pieces(self) -> int:
        return self.knots.shape[1] - DEGREE

    def tracks(self, times: Reals, derivative: int = 0) -> Any:
        from scipy.interpolate import BSpline

        return BSpline.construct_fast(_edges(self.pieces), self.knots.T.copy(), DEGREE)(
            times, derivative
        ).T

    def cut_into(self, pieces: int) -> "Course":
        if pieces == self.pieces:
            return self
        times = np.linspace(0, 1, 4 * (pieces + DEGREE))
        return self.through(self.at, times, self.tracks(times), pieces)

    def centred(self, times: Reals) -> tuple["Course", Reals, Reals]:
        """The same about the steady tones that have its powers and its mean frequencies at these
        times; then those tones' phases, and their levels less 1."""
        some = min(len(times), max(_AVERAGED, 16 * self.pieces))
        times = times[((np.arange(some) + 0.5) * (len(times) / some)).astype(np.intp)]
        phases, levels = np.split(self.tracks(times), 2)
        powers = (1 + levels) ** 2
        slopes = np.average(self.tracks(times, 1)[: len(self.at)], 1, powers)[:, None]
        starts = np.average(phases - slopes * times, 1, powers)[:, None]
        sizes = np.sqrt(powers.mean(axis=1, keepdims=True))
        middles = (np.arange(self.knots.shape[1]) - (DEGREE - 1) / 2) / self.pieces
        turning, swelling = np.split(self.knots, 2)
        knots = np.vstack([turning - starts - slopes * middles, (1 + swelling) / sizes - 1])
        return Course(self.at + slopes[:, 0] / (2 * np.pi), knots), starts[:, 0], sizes[:, 0] - 1

    def widths(self, orders: Reals) -> Reals:
        """The RMS spread in bins of products with these orders."""
        times = np.linspace(0, 1, 16 * self.knots.shape[1])
        (_, levels), (turning, swelling) = (np.split(self.tracks(times, n), 2) for n in (0, 1))
        level, swelling = 1 + shares_of(orders) @ levels, shares_of(orders) @ swelling
        return np.sqrt(np.mean((level * (orders @ turning)) ** 2 + swelling**2, 1)) / (2 * np.pi)


class Ride(NamedTuple):
    """The envelope of a product on a course, as `synthesize` takes it."""

    course: Course
    orders: Reals
    start: float  # seconds
    hertz: float  # of a bin
    is_mirrored: bool

    def at(self, times: Reals) -> Complexes:
        places = ((times - self.start) * self.hertz).clip(0, 1)
        phases, levels = np.split(self.course.tracks(places), 2)
        level = 1 + shares_of(self.orders) @ levels
        return level * np.exp((-1j if self.is_mirrored else 1j) * (self.orders @ phases))
