"""The counting certificate: a few grids, chosen to suit the fit. docs/maths.md has its proof."""

import math
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import not_finite
from ..._result import Spectrum
from ...backends._driver import Batch, Step, Steps
from ...grids._interpolation import DIRECT, ELEMENTS, FLAT, SHARP, SHORT_FIRST, Kernel
from ...grids._layout import Layout
from ..plan._certificate_grids import certificate_layout, certificate_shape
from ..plan._cost import points_cost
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
from ._certify import grids_for
from ._check_residual import residual_on
from ._leftover import Leftover, leftover_on
from ._tone_list import NOT_FINITE, Report

_CHOICE_WORDS, _JUDGEMENT_WORDS = 16, 4  # as in gpu_kernels/transform/count_fit.cu
_TONE_NANOSECONDS = 300
# Under noise, grids are made long enough for a bin to err by this share of the weakest tone. Shifts
# can then grow eightfold, near where the samples are fewest.
_NOISY_SHARE = 0.27
_LEVEL_IN_DEVIATIONS = 10.3  # the largest bin, and the floor
_FAINT = 1e-3  # of the weakest tone; under it, the sharp kernel's low gain does no harm
_MOST_GROWTH = 16  # of the error bound, through the errors of pinned tones that share a bin
# With spare room the bound adds up the errors in a bin, so each must be a small share of a tone.
_SHARE_WITH_ROOM = 0.02


class _Terms(NamedTuple):
    """An offer, and what a fit is expected to leave on it."""

    offer: Offer
    left: Leftover
    peak: float
    floor: float


def _inputs(batch: Batch) -> tuple[Any, Any]:
    """The fits, as peeling reported them, and their `Levels`."""
    fits = [fit.words for fit, _ in batch.inputs]
    levels = array("d")
    for _, own in batch.inputs:
        levels.extend(own)
    return fits[0] if len(fits) == 1 else np.concatenate(fits), np.frombuffer(levels)


def _choose(batch: Batch, stage: Stage, first: Offer, second: Offer) -> list[list[int]]:
    backend, count, capacity = batch.backend, len(batch.signals), stage.capacity
    words = counting_words(capacity) + max(first.words, second.words, stage.cells)
    words += words % 2
    tables = stage.layout.table, first.layout.table, second.layout.table
    choices = backend.empty(count * _CHOICE_WORDS, "i8")
    backend.launch(
        *("choose_grids", count, count * capacity * _TONE_NANOSECONDS),
        *map(backend.table, tables),
        *backend.upload(*_inputs(batch)),
        *(backend.empty(count * words, "f8"), choices, capacity, words),
    )
    return backend.download(choices).reshape(count, -1).tolist()


def _judge(batch: Batch, stage: Stage, layout: Layout) -> list[list[float]]:
    backend, count, capacity = batch.backend, len(batch.signals), stage.capacity
    words = counting_words(capacity) + max(layout.bins // max(layout.offsets, 1), stage.cells)
    words += words % 2
    if layout.moduli:
        table, bins, *inputs = backend.measure(layout, batch.signals, *_inputs(batch))
    else:
        table, bins = backend.table(layout.table), backend.empty(1, "c16")
        inputs = list(backend.upload(*_inputs(batch)))
    judgements = backend.empty(count * _JUDGEMENT_WORDS, "f8")
    backend.launch(
        *("count_fit", count, count * (capacity * _TONE_NANOSECONDS + 2 * layout.bins)),
        *(table, bins, backend.table(stage.layout.table), *inputs),
        *(backend.empty(count * words, "f8"), judgements, capacity, words),
    )
    return backend.download(judgements).reshape(count, -1).tolist()


def _run_kernel(tally: Tally, stage: Stage, weakest: float) -> Kernel:
    """The kernel with the least work whose leakage does no harm."""
    sharp = leftover_on(tally, stage, SHARP)
    if sharp.floor(SMALLEST) < _FAINT * weakest:
        return SHARP
    short = leftover_on(tally, stage, SHORT_FIRST[1])
    is_fine = short.rounding < min(short.noise / 16, _NOISY_SHARE / 16 * weakest)
    return SHORT_FIRST[1] if is_fine else FLAT


def _terms(
    tally: Tally, stage: Stage, kernel: Kernel, weakest: float, apart: bool
) -> _Terms | None:
    """None if no grid of this kind could pin the weakest tone."""
    left = leftover_on(tally, stage, kernel)
    least = (_LEVEL_IN_DEVIATIONS * left.noise / (_NOISY_SHARE * weakest)) ** 2
    if not least < tally.settings.max_samples:
        return None
    length = rounded_size(least) if least > SMALLEST else SMALLEST
    peak, floor = left.peak(length), left.floor(length)
    share = (peak + left.rounding + floor) / weakest
    if (doublings := ladder_for(share)) < 1 or (apart and share > _SHARE_WITH_ROOM):
        return None
    offer = offer_for(tally.settings.bandwidth, kernel, tally.fit.count, apart, length, doublings)
    return _Terms(offer, left, peak + left.rounding, floor)


def _is_dearer(tally: Tally, stage: Stage, layout: Layout) -> bool:
    """Than the general certificate, which under heavy noise has the shorter grids."""
    shape, kernel = grids_for(tally, tally.fit, tally.fit.noise_level(stage))
    return points_cost(layout.points, layout.kernel) > points_cost(shape.points, kernel)


def _spare_layout(tally: Tally, spare: int) -> Layout:
    """Each spare place can hide one true tone, and unsettle a true and a fitted one beside it."""
    bandwidth, interpolated = tally.settings.bandwidth, tally.signal._traits.interpolated
    shape = certificate_shape(bandwidth, 3 * spare)
    return certificate_layout(bandwidth, shape, FLAT if interpolated else DIRECT)


def _stage_levels(tally: Tally, stage: Stage) -> Sequence[float]:
    """The peak, slack and floor of the last stage, whose grids cost nothing more to count on."""
    fit, layout = tally.fit, stage.layout
    if not stage.clean:
        return NOT_FINITE, 0, 0
    left, peak = leftover_on(tally, stage, layout.kernel), fit.peak * math.sqrt(layout.offsets)
    noise = deviations_for(stage.size) * left.noise / math.sqrt(stage.size)
    # Ranking gives tones that differ by half the rounding one magnitude, and tilts the list.
    slack = fit.rounding / 2 + 1e-12 * fit.sizes[0]
    return peak + left.rounding, slack, max(peak, noise) + left.rounding


def _can_count(fit: Report, sparsity: int) -> bool:
    """Spare room costs a general certificate for three times as many tones."""
    return (
        bool(fit.quiet) and sparsity < fit.count + sparsity / 3 and fit.count <= 2 * sparsity + 16
    )


def counted(tally: Tally, stage: Stage) -> Steps[Spectrum | None]:
    """The certified answer; or None, and then the general certificate has the last word."""
    fit, settings = tally.fit, tally.settings
    if not _can_count(fit, settings.sparsity):
        return None
    spare, weakest = max(settings.sparsity - fit.count, 0), fit.sizes[-1]
    kernels: tuple[Kernel, ...] = (DIRECT,)
    if tally.signal._traits.interpolated:
        kernels = ELEMENTS, _run_kernel(tally, stage, weakest)
    offers = [terms for k in kernels if (terms := _terms(tally, stage, k, weakest, spare > 0))]
    if not offers:
        return None
    first, second = offers[0], offers[-1]
    stage_peak, slack, floor = _stage_levels(tally, stage)
    clear = fit.sizes[: settings.k][-1]
    expected = max(3 * floor, first.peak + first.floor, second.peak + second.floor)
    shared = stage_peak, slack, min(_MOST_GROWTH * expected, 0.9 * clear), spare
    levels = *shared, floor, 0, first.peak, first.floor, second.peak, second.floor
    choice = yield (
        Step(_choose, (stage, first.offer, second.offer), second.offer.words + 1, 0),
        (fit, levels),
    )
    number, shifts, grids = choice[:3]
    if number < 0:
        return None
    terms = second if number else first
    layout = counting_layout(terms.offer.layout, tuple(choice[4 : 4 + grids]), shifts)
    further = _spare_layout(tally, spare) if spare else None
    if not tally.affords(layout.points + (further.points if further else 0), 32 * layout.bins):
        return None
    if terms.offer.layout.moduli[:1] > (4 * SMALLEST,) and _is_dearer(tally, stage, layout):
        return None
    if further:
        tally.require(layout, further)
        residual = yield from residual_on(tally, further, fit)
        spare_peak, spare_floor, is_quiet = residual.levels()
        floor = max(floor, spare_floor / residual.edge)
        if not is_quiet:
            return None
    tally.charge(layout)
    levels = *shared, floor, 0, terms.left.noise, terms.left.rounding, 0, 0
    error, floor, peak, _ = yield Step(_judge, (stage, layout), layout.bins + 1), (fit, levels)
    if peak >= NOT_FINITE:
        raise not_finite()
    if error >= NOT_FINITE or peak > terms.left.floor(min(layout.moduli, default=SMALLEST)):
        return None
    bound = max(error, floor + peak)
    if further:
        spare_peak += residual.rounding
        bound = max(bound, floor + (spare_peak + residual.fullest * error) / residual.edge)
    if clear <= bound or (fit.count > settings.k and tally.tie_at_cut(2 * bound)):
        return None
    return tally.answer("certified", floor, bound, fit.count + spare)
