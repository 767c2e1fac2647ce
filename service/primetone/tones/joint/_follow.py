"""Takes a source's own wander and a settling baseline out of a record. See docs/maths.md."""

import math
from typing import NamedTuple

import numpy as np

from ..._synthesis import Complexes, Reals
from .._fit import Fit, Model, rest_of, steady
from .._waves import taper_of
from ._course import DEGREE, Course, shares_of
from ._noise import powers_of
from ._record import Record
from ._source import APART, Source

FEWEST_CYCLES = 8  # in fewer, wander and a baseline cannot be told from harmonics
_CYCLES_IN_A_PIECE = 4  # at least; what moves faster is noise, and no drift
_MOST_PIECES, _MOST_PRODUCTS = 2048, 2**21  # each piece holds the products of all pairs of lines
_DRAWN_TO = 1e-3  # radians, as `Envelope.at` draws them
_POINTS = 16  # of an envelope, for each piece of a course through it
_BENT = 64  # bins; the search may have misplaced a line that is nearer to a tone
_LINEAR = 0.3  # radians RMS; from a phase that is further off, the steps may not converge
_CHANCE = 20  # floors, which noise does not gain beyond twice the number of new unknowns
_FLOOR_BINS = 48  # on each side of a tone, at least, whose median is its floor
_FASTEST_SETTLING = 512  # time constants in the record
_SLOWEST_SPUR = 2  # cycles in the record; a line of fewer is part of the baseline
_OUTRUN = 0.5  # of what the last course but one left; if the finest leaves less, more is to come
_LIKELY_PRODUCTS = 24  # which are followed even where they lie under the noise
_MOST_OTHERS = 8  # lines that are no products


class Followed(NamedTuple):
    record: Record
    fit: Fit
    still: Model  # the steady lines that stand for all but the baseline
    course: Course | None = None
    wander: float = 0.0  # the power that following took out, over the tones'
    is_outrun: bool = False  # whether the source moves faster than the finest course

    def steadied(self, is_tapered: bool = False) -> Record:
        """With steady lines in place of those that moved, and no baseline. A taper keeps strong
        noise from bending the course, but leaves the record's ends unfitted."""
        record, fit = self.record, self.fit
        if is_tapered:
            fit = Fit(record.tapered().waves, fit.model, 1, fit.units)
        opposite = self.still._replace(sizes=-self.still.sizes)
        rows = rest_of(record.waves.of_rows(fit.residual()), opposite, fit.units)
        mean = np.average(record.samples - rows, 1, fit.waves.instants.weights)
        return record.with_rows(rows + mean)


def _baseline(cycles: float, real: bool) -> Complexes:
    """The exponents of DC, of a slow wave, and of decays whose rates double. A real line that turns
    a little has two parts, and so stands for two of those."""
    rates = 2.0 ** np.arange(-1, math.log2(min(cycles, _FASTEST_SETTLING)), 1 + real)
    slow = np.pi * _SLOWEST_SPUR * np.array([0, 1j] if real else [0, 1j, -1j])
    return np.append(slow, rates * (-1.4 + 0.4j if real else -1 + 0j))


def _places(source: Source) -> Reals:
    """The frequencies of all its lines, and their widths, in hertz."""
    return np.reshape([(line.hertz, line.width) for line in source.lines], (-1, 2)).T


def _worth_following(record: Record, source: Source, at: Reals, orders: Reals) -> Reals:
    """The likeliest products, and any others that the search saw."""
    found, widths = _places(source) / record.hertz
    known = record.folded(orders @ at, record.length)[0]
    is_seen = (abs(known[:, None] - found) < APART + widths).any(axis=1)
    return orders[is_seen | (np.arange(len(orders)) < _LIKELY_PRODUCTS)]


def _first_model(
    record: Record, source: Source, at: Reals, orders: Reals, baseline: Complexes
) -> Model:
    """Of the baseline, the products, and the other lines, which the course would otherwise take
    in. One that moves rides on the nearest multiple of a tone."""
    hertz, widths = _places(source)
    sizes = np.array([line.coefficient for line in source.lines])
    found, known = hertz / record.hertz, record.folded(orders @ at, record.length)[0]
    is_other = abs(found[:, None] - known).min(axis=1) > APART + widths / record.hertz
    is_other &= abs(found) > _SLOWEST_SPUR
    is_other &= ~np.tril(abs(found[:, None] - found) < APART / 2, -1).any(axis=1)
    others = np.flatnonzero(is_other)[np.argsort(-abs(sizes[is_other]))[:_MOST_OTHERS]]
    gaps = abs(found[others, None] - at).min(axis=1)
    others, near = others[np.argsort(-gaps)], np.count_nonzero(gaps < _BENT)
    found, nearest = found[others], orders[abs(found[others, None] - orders @ at).argmin(axis=1)]
    riding = (np.rint(found[:, None] / at) if len(at) == 1 else nearest) * (
        widths[others, None] > 0
    )
    exponents = np.append(baseline, 2j * np.pi * np.append(orders @ at, found))
    starts = np.zeros((1, len(exponents)), complex)
    starts[0, len(baseline) :][: len(at)] = [
        tone.coefficient / record.scales[0, 0] for tone in source.tones
    ]
    ties = np.outer(np.arange(len(exponents)) >= len(exponents) - near, [1j])
    return Model(
        exponents, starts, ties, np.vstack([np.zeros((len(baseline), len(at))), orders, riding])
    )


def _first_course(record: Record, source: Source, at: Reals, most: int) -> Course:
    """The coarsest that comes near the search's envelopes, which passes over their flaws. It is cut
    into the pieces that they need to be met as nearly as they meet the truth."""
    times = np.linspace(0, 1, _POINTS * (most + DEGREE))
    seconds, still = times / record.hertz, np.ones(len(times), complex)
    factors = np.array(
        [tone.envelope.at(seconds) if tone.envelope else still for tone in source.tones]
    )
    tracks, pieces = np.vstack([np.unwrap(np.angle(factors)), abs(factors) - 1]), 1
    nearest = abs(source.whole.frequencies[:, None] - at * record.hertz).argmin(axis=0)
    chance = _CHANCE / record.count / 10 ** (np.asarray(source.whole.snr_db)[nearest].max() / 10)
    coarse = None
    while True:
        some = np.s_[..., :: max(1, len(times) // (_POINTS * max(pieces + DEGREE, _POINTS * 4)))]
        course = Course.through(at, times[some], tracks[some], pieces)
        misfit = (course.tracks(times[some]) - tracks[some])[: len(at)] * abs(factors[some])
        coarse = coarse or (course if misfit.std() < _LINEAR else None)
        enough = max(math.sqrt(chance * course.knots.size), _DRAWN_TO)
        if (coarse and np.median(abs(misfit)) < enough) or 2 * pieces > most:
            return (coarse or course).cut_into(pieces)
        pieces *= 2


def _floor(record: Record, fit: Fit, course: Course, taper: Reals) -> float:
    """The power of the noise in a sample, at its density just beyond the course's reach."""
    waves, reach = record.waves, course.pieces
    if not record.is_even:
        return max(fit.cost / waves.weight, waves.least)
    gaps = np.arange(reach, reach + max(_FLOOR_BINS, reach))
    at = record.folded(np.add.outer(course.at, [-gaps, gaps]).ravel(), record.count)[0]
    tapered = waves.of_rows(fit.residual() * (taper * fit.units)).values
    bins = waves.backend.download(waves.backend.dense(tapered, record.count)).ravel()[
        at.astype(int)
    ]
    median = float(np.median(powers_of(bins)) * record.count**2 / (taper @ taper))
    return max(median / math.log(2), waves.least)


def _finest(
    record: Record, source: Source, at: Reals, start: Model, known: int
) -> tuple[Fit, Course, bool]:
    """The course is cut finer while that gains more than noise would. A line in its reach, beyond
    the first `known`, is given up only if the finer course does better without. Says too whether
    the pieces ran out while they still gained much."""
    most = min(_MOST_PIECES, _MOST_PRODUCTS // len(start.exponents) ** 2)
    most = max(1, min(int(abs(at).min() / _CYCLES_IN_A_PIECE), most))
    course = _first_course(record, source, at, most)
    units = 1 / record.scales[0]
    taper = taper_of(record.count)
    fit, before = Fit(record.waves, start._replace(knots=course.knots), 1, units), 0.0
    while True:
        course = course._replace(knots=np.asarray(fit.model.knots))
        if (pieces := min(max(4, 2 * course.pieces), most)) <= course.pieces:
            return fit, course, fit.cost < _OUTRUN * before
        kept = abs(fit.model.at[:, None] - at).min(axis=1) > pieces / 2
        kept[:known] = True
        finer = course.cut_into(pieces)
        tried = Fit(record.waves, fit.model.only(kept)._replace(knots=finer.knots), 1, units)
        unknowns = finer.knots.size - course.knots.size
        if fit.cost - tried.cost < (2 * unknowns + _CHANCE) * _floor(record, tried, finer, taper):
            return fit, course, False
        fit, before = tried, fit.cost


def _steady_lines(lines: Model, course: Course, times: Reals) -> tuple[Model, Course]:
    """Those with the powers and the mean frequencies of these, and the course about them."""
    centred, phases, levels = course.centred(times)
    orders = np.asarray(lines.orders)
    sizes: Complexes = lines.sizes * np.exp(1j * orders @ phases) * (1 + shares_of(orders) @ levels)
    return steady(lines.at + orders @ (centred.at - course.at), sizes), centred


def _wander(record: Record, fit: Fit, products: slice, still: Model) -> float:
    """What constant sines leave of the products as they moved, which are the first of `still`."""
    moved = record.samples - rest_of(record.waves, fit.model.only(products), fit.units)
    count, waves = products.stop - products.start, record.waves.of_rows(moved)
    start = steady(np.append(0, still.at[:count]), np.append(0, still.sizes[0, :count]))
    return Fit(waves, start, 1, fit.units).cost / waves.weight


def followed(record: Record, source: Source, orders: Reals) -> Followed:
    """`orders` are those of the products, of which the tones are the first."""
    at = np.array([tone.hertz for tone in source.tones]) / record.hertz
    orders = _worth_following(record, source, at, orders)
    baseline = _baseline(abs(at).min(), record.real)
    start, first = _first_model(record, source, at, orders, baseline), len(baseline)
    if not source.moves:
        fit = Fit(record.waves, start, 1, 1 / record.scales[0])
        return Followed(record, fit, fit.model.only(np.s_[first:]))
    fit, course, is_outrun = _finest(record, source, at, start, first + len(orders))
    lines, times = fit.model.only(np.s_[first:]), record.waves.instants.turns()
    still, course = _steady_lines(lines, course, times)
    wander = _wander(record, fit, slice(first, first + len(orders)), still)
    power = (abs(still.sizes[0, : len(at)]) ** 2).sum() / (1 + record.real)
    return Followed(record, fit, still, course, wander / power, is_outrun)
