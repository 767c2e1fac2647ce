"""The counting certificate: a few grids, chosen to suit the fit. docs/maths.md has its proof."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import not_finite
from ..._result import Spectrum
from ...backends._base import Buffer, Launches
from ...backends._driver import Batch, Step, Steps
from ...backends._recording import Recorder
from ...grids._interpolation import DIRECT, ELEMENTS, FLAT, SHARP, SHORT_FIRST, Kernel
from ...grids._layout import Layout
from ..plan._certificate_grids import certificate_layout
from ..plan._cost import STEP, points_cost, step_cost
from ..plan._counting_grids import (
    SMALLEST,
    Offer,
    counting_layout,
    counting_words,
    deviations_for,
    ladder_for,
    offer_for,
)
from ..plan._peel_stages import Stage, rounded_size
from ._budget import Tally
from ._certify import Proof, grids_for
from ._check_residual import shortfall
from ._leftover import Leftover, leftover_on
from ._room import bound_with_room, level_with_room, room_grids, room_residual, warn_of_room
from ._tone_list import NOT_FINITE, report_words

# As in gpu_kernels/transform/count_fit.cu.
_LEVELS_WORDS, _CHOICE_WORDS, _JUDGEMENT_WORDS = 10, 16, 4
_TONE_NANOSECONDS = 300
# Under noise, grids are made long enough for a bin to err by this share of the weakest tone. Shifts
# can then grow eightfold, near where the samples are fewest.
_NOISY_SHARE = 0.27
_LEVEL_IN_DEVIATIONS = 10.3  # the largest bin, and the floor
_FAINT = 1e-3  # of the weakest tone; under it, the sharp kernel's low gain does no harm
_MOST_GROWTH = 16  # of the error bound, through the errors of pinned tones that share a bin


@dataclass(slots=True)
class _Terms:
    """An offer, and what a fit is expected to leave on it."""

    offer: Offer
    left: Leftover
    peak: float
    floor: float


def _given(step: Recorder, count: int, stage: Stage) -> tuple[Buffer, Buffer]:
    """The fits, as peeling reported them, and their `Levels`."""
    fits = step.given(count * report_words(stage.capacity), "f8")
    return fits, step.given(count * _LEVELS_WORDS, "f8")


def _choosing(
    step: Recorder, count: int, stage: Stage, first: Offer, second: Offer
) -> tuple[Buffer]:
    capacity = stage.capacity
    words = counting_words(capacity) + max(first.words, second.words, stage.cells)
    words += words % 2
    tables = stage.layout.table, first.layout.table, second.layout.table
    choices = step.empty(count * _CHOICE_WORDS, "i8")
    step.launch_serial(
        *("choose_grids", count, count * capacity * _TONE_NANOSECONDS),
        *map(step.table, tables),
        *_given(step, count, stage),
        *(step.empty(count * words, "f8"), choices, capacity, words),
    )
    return (choices,)


def _judging(step: Recorder, count: int, stage: Stage, layout: Layout) -> tuple[Buffer]:
    capacity = stage.capacity
    words = counting_words(capacity) + max(layout.bins // max(layout.offsets, 1), stage.cells)
    words += words % 2
    if layout.moduli:
        table, bins = step.measure(layout, count)
    else:
        table, bins = step.table(layout.table), step.empty(1, "c16")
    judgements = step.empty(count * _JUDGEMENT_WORDS, "f8")
    step.launch_serial(
        *("count_fit", count, count * (capacity * _TONE_NANOSECONDS + 2 * layout.bins)),
        *(table, bins, step.table(stage.layout.table), *_given(step, count, stage)),
        *(step.empty(count * words, "f8"), judgements, capacity, words),
    )
    return (judgements,)


def _on_fits(
    batch: Batch, launches: Launches, stage: Stage, *settings: Hashable
) -> list[list[Any]]:
    """The words that the launches give for each signal."""
    backend, signals, inputs, _ = batch
    (fit, levels), count = inputs[0], len(signals)
    words = fit.words
    if count > 1:
        words = np.concatenate([fit.words[: report_words(stage.capacity)] for fit, _ in inputs])
        levels = [level for _, own in inputs for level in own]
    given = backend.upload(words, np.array(levels, float))
    (found,) = backend.replay(launches, (count, stage, *settings), signals, *given)
    listed = backend.download(found).tolist()
    each = len(listed) // count
    return [listed] if count == 1 else [listed[n : n + each] for n in range(0, len(listed), each)]


def _run_kernel(tally: Tally, stage: Stage, weakest: float) -> tuple[Kernel, Leftover]:
    """The kernel with the least work whose leakage does no harm, and what it would leave."""
    sharp = leftover_on(tally, stage, SHARP)
    if sharp.floor(SMALLEST) < _FAINT * weakest:
        return SHARP, sharp
    short = leftover_on(tally, stage, SHORT_FIRST[1])
    if short.rounding < min(short.noise / 16, _NOISY_SHARE / 16 * weakest):
        return SHORT_FIRST[1], short
    return FLAT, leftover_on(tally, stage, FLAT)


def _terms(
    tally: Tally, kernel: Kernel, left: Leftover, level: float, apart: bool
) -> _Terms | None:
    """For grids whose bins err by `level`. None if no such grid could pin the weakest tone."""
    least = (_LEVEL_IN_DEVIATIONS * left.noise / level) ** 2
    if not least < tally.settings.max_samples:
        return None
    length = rounded_size(least) if least > SMALLEST else SMALLEST
    peak, floor = left.levels(length)
    peak += left.rounding
    if (doublings := ladder_for((peak + floor) / tally.fit.least)) < 1:
        return None
    offer = offer_for(tally.settings.bandwidth, kernel, tally.fit.count, apart, length, doublings)
    return _Terms(offer, left, peak, floor)


def _offers(tally: Tally, stage: Stage, level: float, apart: bool) -> tuple[_Terms, _Terms] | None:
    """The cheaper and the surer, which may be the same."""
    kernel = ELEMENTS if tally.signal._traits.interpolated else DIRECT
    first = second = _terms(tally, kernel, leftover_on(tally, stage, kernel), level, apart)
    if kernel is ELEMENTS:
        kernel, left = _run_kernel(tally, stage, level / _NOISY_SHARE)
        second = _terms(tally, kernel, left, level, apart) or first
    return (first or second, second) if second else None


def _is_dearer(tally: Tally, stage: Stage, layout: Layout) -> bool:
    """Than the general certificate, which under heavy noise has the shorter grids."""
    shape, kernel = grids_for(tally, tally.fit, tally.fit.noise_level(stage))
    return points_cost(layout.points, layout.kernel) > points_cost(shape.points, kernel)


def _stage_levels(tally: Tally, stage: Stage, highest: float) -> Sequence[float]:
    """The peak, slack and floor of the last stage, whose grids cost nothing more to count on. They
    are left out if their floor would be over `highest`."""
    fit, layout = tally.fit, stage.layout
    if not stage.clean:
        return NOT_FINITE, 0, 0
    left, peak = leftover_on(tally, stage, layout.kernel), fit.peak * math.sqrt(layout.offsets)
    noise = left.noise and deviations_for(stage.size) * left.noise / math.sqrt(stage.size)
    floor = max(peak, noise) + left.rounding
    # Ranking gives tones that differ by half the rounding one magnitude, and tilts the list.
    slack = fit.rounding / 2 + 1e-12 * fit.top
    return (peak + left.rounding, slack, floor) if floor <= highest else (NOT_FINITE, 0, 0)


@dataclass(slots=True)
class Counting:
    """How a fit would be counted, as far as that is known before its grids are chosen."""

    first: _Terms
    second: _Terms
    stage_levels: Sequence[float]
    error: float  # that is expected of a tone
    spare: int
    room: Proof | None


def counting_for(tally: Tally, stage: Stage) -> Counting | None:
    """None where the fit cannot be counted, or leaves so much room that it would not help."""
    fit, sparsity = tally.fit, tally.settings.sparsity
    spare = max(sparsity - fit.count, 0)
    if not (fit.quiet and spare < fit.count <= 2 * sparsity + 16):
        return None
    level = level_with_room(tally) if spare else _NOISY_SHARE * fit.least
    if not (offers := _offers(tally, stage, level, spare > 0)):
        return None
    first, second = offers
    stage_levels = _stage_levels(tally, stage, level / 3 if spare else math.inf)
    error = max(3 * stage_levels[2], first.peak + first.floor, second.peak + second.floor)
    room = room_grids(tally, stage, spare, error) if spare else None
    return Counting(first, second, stage_levels, error, spare, room)


def _chosen(
    tally: Tally, stage: Stage, counting: Counting, shared: Sequence[float]
) -> Steps[tuple[_Terms, Layout] | None]:
    first, second = counting.first, counting.second
    cost = STEP + _TONE_NANOSECONDS * tally.fit.count
    if not tally.is_worth(cost + STEP):  # and then the count itself
        return None
    tally.spent += cost
    floor = counting.stage_levels[2]
    levels = *shared, floor, 0, first.peak, first.floor, second.peak, second.floor
    choice = yield (
        Step(_on_fits, (_choosing, stage, first.offer, second.offer), second.offer.words + 1, 0),
        (tally.fit, levels),
    )
    number, shifts, grids = choice[:3]
    if number < 0:
        return None
    terms = second if number else first
    return terms, counting_layout(terms.offer.layout, tuple(choice[4 : 4 + grids]), shifts)


def _is_taken(tally: Tally, layout: Layout, room: Proof | None, most: float) -> bool:
    cost = step_cost(layout) + (room.cost if room else 0)
    return (
        cost <= most
        and tally.affords(layout.points + (room.shape.points if room else 0), 32 * layout.bins)
        and tally.is_worth(cost)
    )


def counted(
    tally: Tally, stage: Stage, counting: Counting, most: float = math.inf
) -> Steps[Spectrum | None]:
    """The certified answer, if it costs no more than `most`; or None."""
    fit, k, spare, room = tally.fit, tally.settings.k, counting.spare, counting.room
    stage_peak, slack, floor = counting.stage_levels
    shared = stage_peak, slack, min(_MOST_GROWTH * counting.error, 0.9 * fit.least_of(k)), spare
    if not (chosen := (yield from _chosen(tally, stage, counting, shared))):
        return None
    terms, layout = chosen
    if not _is_taken(tally, layout, room, most):
        return None
    if terms.offer.layout.moduli[:1] > (4 * SMALLEST,) and _is_dearer(tally, stage, layout):
        return None
    residual = None
    if room:
        warn_of_room(tally, room, layout.points)
        tally.require(layout, certificate_layout(layout.bandwidth, *room))
        if not (residual := (yield from room_residual(tally, room, spare))):
            return None
        room_peak, room_floor, is_quiet = residual.levels()
        floor = max(floor, room_floor / residual.edge)
    tally.charge(layout)
    levels = *shared, floor, 0, terms.left.noise, terms.left.rounding, 0, 0
    step = Step(_on_fits, (_judging, stage, layout), layout.bins + 1)
    error, floor, peak, _ = yield step, (fit, levels)
    if peak >= NOT_FINITE:
        raise not_finite()
    if error >= NOT_FINITE or peak > terms.left.floor(min(layout.moduli, default=SMALLEST)):
        return None
    bound = max(error, floor + peak)
    if residual:
        bound = bound_with_room(residual, spare, room_peak, floor, error)
        # The argument needs every fitted tone to be a true one, and not the first k alone.
        if fit.least <= bound or shortfall(tally, fit.count, room_peak, is_quiet, bound):
            return None
    if fit.least_of(k) <= bound or (fit.count > k and tally.tie_at_cut(2 * bound)):
        return None
    return tally.answer("certified", floor, bound, fit.count + spare)
