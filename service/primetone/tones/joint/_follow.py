"""Takes a source's own wander and a settling baseline out of a record. See docs/maths.md."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._result import Spectrum
from .._waves import Complexes, Reals, taper_of
from ._course import DEGREE, Course, basis
from ._fit import inverse
from ._noise import transformed
from ._record import Record

FEWEST_CYCLES = 8  # in fewer, wander and a baseline cannot be told from harmonics
_CYCLES_IN_A_PIECE = 4  # at least; what moves faster is noise, and no drift
_MOST_PIECES = 512  # the normal equations grow as its square
_LINEAR = 0.3  # radians RMS; from a phase that is further off, the steps may not converge
_MOST_STEPS = 16
_CHANCE = 20  # floors, which noise does not gain beyond twice the number of new unknowns
_FLOOR_BINS = 48  # on each side of a tone, at least, whose median is its floor
_FASTEST_SETTLING = 512  # time constants in the record
_CHUNK = 4096  # samples whose slopes are held at once
_RIDGE, _FIRST_DAMPING = 1e-12, 1e-4
_SETTLED = 1e-3  # of what is left; a step that would gain less is not taken


class _State(NamedTuple):
    """A line's phase is its `orders` times the tones' phases, plus a frequency of its own."""

    course: Course
    orders: Reals
    own: Reals  # in bins; 0 for a product
    sizes: Complexes
    baseline: Reals

    def lines(self, times: Reals, tracks: Reals) -> tuple[Complexes, Reals]:
        """Each line's turn and level, given the course's `tracks` at these times."""
        phases, levels = np.split(tracks, 2)
        turns = np.outer(self.orders @ self.course.at + self.own, times) % 1
        return np.exp(1j * (2 * np.pi * turns + self.orders @ phases)), 1 + self.shares @ levels

    @property
    def shares(self) -> Reals:
        """Of each tone's level in each line's."""
        return abs(self.orders) / np.maximum(abs(self.orders).sum(axis=1, keepdims=True), 1)

    @property
    def ends(self) -> NDArray[np.intp]:
        """Of each kind of unknown: knots, the sizes' two parts, own frequencies and baseline."""
        count, free = len(self.sizes), np.count_nonzero(self.own)
        return np.cumsum([self.course.knots.size, count, count, free, len(self.baseline)])

    def moved(self, step: Reals) -> "_State":
        of_knots, real, imaginary, of_own, of_baseline = np.split(step, self.ends[:-1])
        knots, own = self.course.knots, self.own.copy()
        own[own != 0] += of_own
        course = self.course._replace(knots=knots + of_knots.reshape(knots.shape))
        sizes = self.sizes + real + 1j * imaginary
        return _State(course, self.orders, own, sizes, self.baseline + of_baseline)


class Followed(NamedTuple):
    record: Record  # with steady lines in place of those that moved, and no baseline
    moved: NDArray[Any]  # the tones and products as they were
    course: Course


class _Follower:
    def __init__(self, record: Record, cycles: float, is_moving: bool) -> None:
        self._record, self._is_moving, self._times = record, is_moving, record.turns()
        self._rates = 2.0 ** np.arange(-1, math.log2(min(cycles, _FASTEST_SETTLING)))
        self._rates = np.append(0, self._rates)
        self._weights = np.sqrt(taper_of(record.count)) if record.is_tapered else None

    def _kept(self, values: Complexes) -> NDArray[Any]:
        return values.real if self._record.real else values

    def _slopes(self, state: _State, rows: slice, piece: int) -> NDArray[Any]:
        """Of some samples in one piece: a row for each unknown, and last what the state leaves."""
        times, course = self._times[rows], state.course
        shapes = basis(times * course.pieces - piece)
        turns, levels = state.lines(times, course.knots[:, piece : piece + DEGREE + 1] @ shapes)
        units, decays = turns * levels, np.exp(-np.outer(self._rates, times))
        decays = decays if self._record.real else np.vstack([decays, 1j * decays])
        lines = state.sizes[:, None] * units
        along = np.vstack([1j * state.orders.T @ lines, (state.shares.T * state.sizes) @ turns])
        along = self._kept(along) * self._is_moving
        parts = units, 1j * units, 2j * np.pi * times * lines[state.own != 0]
        left = self._record.rows[0, rows] - self._kept(lines.sum(axis=0)) - state.baseline @ decays
        tracks = (along[:, None] * shapes).reshape(-1, len(times))
        return np.vstack([tracks, *map(self._kept, parts), decays, left])

    def _normal(self, state: _State) -> tuple[Reals, NDArray[Any]]:
        """The normal equations, with their right side as the last row; and what is left."""
        knots, ends = state.course.knots, state.ends
        normal, left = np.zeros((ends[-1] + 1,) * 2), np.empty_like(self._record.rows[0])
        edges = np.searchsorted(self._times, np.linspace(0, 1, state.course.pieces + 1))
        edges[-1], places = len(left), np.arange(knots.size).reshape(knots.shape)
        for piece in range(state.course.pieces):
            self._record.batch.poll()
            used = np.append(places[:, piece : piece + DEGREE + 1], range(ends[0], ends[-1] + 1))
            for first in range(edges[piece], edges[piece + 1], _CHUNK):
                rows = slice(first, min(first + _CHUNK, edges[piece + 1]))
                slopes = self._slopes(state, rows, piece)
                left[rows], parts = slopes[-1], slopes.view(float)
                if self._weights is not None:
                    slopes *= self._weights[rows]
                normal[np.ix_(used, used)] += parts @ parts.T
        return normal, left

    def fitted(self, state: _State) -> tuple[_State, NDArray[Any]]:
        """By Levenberg-Marquardt; and what it leaves."""
        (normal, left), damping = self._normal(state), _RIDGE
        for _ in range(_MOST_STEPS):
            step = inverse(normal[:-1, :-1], damping) @ normal[-1, :-1]
            least = _SETTLED * normal[-1, -1] + self._record.least * len(left)
            if state.sizes.any() and step @ normal[-1, :-1] < least:
                break
            tried, less = self._normal(moved := state.moved(step))
            if tried[-1, -1] < normal[-1, -1]:
                state, normal, left, damping = moved, tried, less, max(damping / 100, _RIDGE)
            else:
                damping = max(10 * damping, _FIRST_DAMPING)
        return state, left

    def cost(self, left: NDArray[Any]) -> float:
        left = left if self._weights is None else left * self._weights
        return float(np.vdot(left, left).real)

    def first(self, course: Course, orders: Reals, own: Reals) -> _State:
        baseline = np.zeros(len(self._rates) * (2 - self._record.real))
        return _State(course, orders, own, np.zeros(len(own), complex), baseline)

    def floor(self, left: NDArray[Any], course: Course) -> float:
        """The power of the noise in a sample, at its density just beyond the course's reach."""
        record, reach = self._record, course.pieces
        if record.times is not None:
            return max(self.cost(left) / len(left), record.least)
        taper, gaps = taper_of(len(left)), np.arange(reach, reach + max(_FLOOR_BINS, reach))
        at = record.folded(np.add.outer(course.at, [-gaps, gaps]).ravel(), len(left))[0]
        bins = transformed(left * taper)[at.astype(int)] / (taper @ taper)
        return max(float(np.median(bins)) / math.log(2), record.least)

    def result(self, state: _State, left: NDArray[Any], products: int) -> Followed:
        times, rows, moved = self._times, left.copy(), np.zeros_like(left)
        course, phases, levels = state.course.centred(times)
        sizes = state.sizes * np.exp(1j * state.orders @ phases) * (1 + state.shares @ levels)
        at = state.orders @ course.at + state.own
        for first in range(0, len(left), _CHUNK):
            part = times[some := slice(first, first + _CHUNK)]
            rows[some] += self._kept(sizes @ np.exp(2j * np.pi * (np.outer(at, part) % 1)))
            lines = np.multiply(*state.lines(part, state.course.tracks(part)))
            moved[some] = self._kept(state.sizes[:products] @ lines[:products])
        rows += (self._record.rows[0] - rows).mean()
        return Followed(
            self._record.with_rows(rows[None], self._record.is_tapered), moved[None], course
        )


def _others(record: Record, seen: Spectrum, at: Reals, orders: Reals) -> tuple[Reals, Reals]:
    """The orders and own frequencies of the lines that are no products. They are fitted too, or
    the course would take them in. One that moves rides on the nearest multiple of a tone."""
    found, widths = seen.frequencies / record.hertz, np.asarray(seen.widths) / record.hertz
    known = record.folded(orders @ at, record.length)[0]
    is_other = abs(found[:, None] - known).min(axis=1) > 0.5 + widths
    found, rides = found[is_other], widths[is_other] > 0
    nearest = orders[abs(found[:, None] - orders @ at).argmin(axis=1)]
    riding = (np.rint(found[:, None] / at) if len(at) == 1 else nearest) * rides[:, None]
    return riding, found - riding @ at


def _first_course(record: Record, at: Reals, envelopes: list[Any], most: int) -> Course:
    """The coarsest that comes near the phases of the search's envelopes."""
    times = np.linspace(0, 1, 16 * (most + DEGREE))
    seconds, steady = times / record.hertz, np.ones(len(times), complex)
    factors = np.array([each.at(seconds) if each else steady for each in envelopes])
    tracks = np.vstack([np.unwrap(np.angle(factors)), abs(factors) - 1])
    pieces = 1
    while True:
        course = Course.through(at, times, tracks, pieces)
        misfit = (course.tracks(times) - tracks)[: len(at)] * abs(factors)
        if misfit.std() < _LINEAR or 2 * pieces > most:
            return course
        pieces *= 2


def followed(
    record: Record, seen: Spectrum, tones: Reals, envelopes: list[Any], orders: Reals
) -> Followed:
    """`orders` are those of the products. The course is cut finer while that gains more than
    noise would. A line in its reach is given up only if the finer course does better without."""
    at, is_moving = tones / record.hertz, any(envelopes)
    cycles = float(abs(at).min())
    most = int(min(max(cycles / _CYCLES_IN_A_PIECE, 1), _MOST_PIECES))
    follower = _Follower(record, cycles, is_moving)
    riding, own = _others(record, seen, at, orders)
    course = _first_course(record, at, envelopes, most)
    state = follower.first(course, np.vstack([orders, riding]), np.append(0 * orders[:, 0], own))
    state, left = follower.fitted(state)
    while is_moving and (pieces := min(max(4, 2 * state.course.pieces), most)) > course.pieces:
        gaps = abs((state.orders @ at + state.own)[:, None] - at).min(axis=1)
        kept = (state.own == 0) | (gaps > pieces / 2)
        finer = state.course.cut_into(pieces)
        lines = state.orders[kept], state.own[kept], state.sizes[kept]
        tried, less = follower.fitted(_State(finer, *lines, state.baseline))
        unknowns = finer.knots.size - course.knots.size
        gain = follower.cost(left) - follower.cost(less)
        if gain < (2 * unknowns + _CHANCE) * follower.floor(less, finer):
            break
        state, left, course = tried, less, finer
    return follower.result(state, left, len(orders))
