"""The cost model behind `method="auto"`.

Times are nanoseconds on one core, fitted to benchmarks/auto.py. They are constants, so that the
same request takes the same route on every machine.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from ...grids._interpolation import DIRECT, ELEMENTS, SHARP, Kernel
from ...grids._layout import Layout
from ._certificate_grids import certificate_shape
from ._counting_grids import likely_length
from ._peel_stages import Stage, first_size, first_stage
from ._settings import Settings

STEP = 90e3  # to decide on a step, launch it and read its outcome
_TONE_IN_ROW, _USUAL_ROWS = 40, 72  # to peel a tone from one row of bins; a noisy stage's rows
_ELEMENT = 24  # to read one and transform it, which takes no kernel and no chirp
_SAMPLER = 60  # to take one sample of a signal that is not an array
_DENSE_BYTES = 48  # for each sample: the spectrum, the FFT's own buffer, and magnitudes
# A dense FFT's time over that of a complex signal with small factors only. A rough length still
# makes a matrix, with one of these sides; any other is chirped whole, as a prime is.
_ROUGH, _PRIME, _REAL = 1.7, 8, 0.45
_SIDES = range(16, 4096)

TRIFLE = 300e3  # a search may always take this long, or short arrays would get none
_SURPLUS = 0.05  # of a dense FFT, that may go on more tones than were declared
_LEAST_SURPLUS = 16  # tones, since a few are decoded in error and then withdrawn


class Outlook(NamedTuple):
    """What "auto" may spend, in dense FFTs: on one step, and on all steps with that one."""

    step: float
    in_all: float


# A search may end in a dense FFT after all, and with the model's errors must then stay within one
# and a half. A step that should settle the answer need only be cheaper than the FFT.
DOUBTFUL, PROMISING, SETTLING = Outlook(0.17, 0.17), Outlook(0.3, 0.3), Outlook(0.7, 1.2)


def points_cost(points: float, kernel: Kernel) -> float:
    """To sample so many instants and transform them."""
    if kernel is ELEMENTS:
        return points * _ELEMENT
    return points * ((15 + 2 * kernel.taps if kernel.taps else _SAMPLER) + 25 * kernel.bands)


@lru_cache(maxsize=256)
def step_cost(layout: Layout) -> float:
    return STEP + points_cost(layout.points, layout.kernel)


def tones_cost(stage: Stage, tones: float) -> float:
    return tones * _TONE_IN_ROW * stage.rows


def stage_cost(stage: Stage, tones: float) -> float:
    return step_cost(stage.layout) + tones_cost(stage, tones)


def certificate_cost(points: float, kernel: Kernel) -> float:
    return 120e3 + 1.25 * points_cost(points, kernel)


def scan_cost(elements: int, tones: int) -> float:
    return elements * (1.5 + 0.17 * tones)


def _is_smooth(length: int) -> bool:
    for factor in range(2, 100):
        while length % factor == 0:
            length //= factor
    return length == 1


@lru_cache(maxsize=256)
def dense_cost(bandwidth: int, interpolated: bool, real: bool = False) -> float:
    each = 8.5 + 1.5 * max(
        0, math.log2(bandwidth) - 20
    )  # it grows once the data has left the cache
    if not _is_smooth(bandwidth):
        each *= _ROUGH if any(bandwidth % side == 0 for side in _SIDES) else _PRIME
    if real and bandwidth % 2 == 0:
        each *= _REAL
    return 40e3 + bandwidth * (each + _SAMPLER * (not interpolated))


@lru_cache(maxsize=256)
def dense_memory(bandwidth: int) -> int:
    return bandwidth * _DENSE_BYTES * (1 if _is_smooth(bandwidth) else 4)


def most_tones(sparsity: int, dense: float) -> float:
    """A stage's cost is known beforehand only if its tones are limited."""
    if math.isinf(dense):
        return dense
    return sparsity + max(_LEAST_SURPLUS, int(_SURPLUS * dense / (_TONE_IN_ROW * _USUAL_ROWS)))


def dense_fits(settings: Settings) -> bool:
    return settings.allows(settings.bandwidth, dense_memory(settings.bandwidth))


def _proof_points(settings: Settings) -> float:
    """Counting reads one grid at two shifts, and a little more."""
    if not settings.certify:
        return 0
    if settings.adaptive:
        return min(2 * likely_length(settings.sparsity, False), settings.bandwidth)
    return certificate_shape(settings.bandwidth, settings.sparsity).points


@lru_cache(maxsize=256)
def chosen_method(settings: Settings, interpolated: bool) -> str:
    """The method that a run starts with. Raises if that is beyond the limits."""
    bandwidth, sparsity, method = settings.bandwidth, settings.sparsity, settings.method
    if method == "dense":
        settings.require('method="dense"', bandwidth, dense_memory(bandwidth), 'use method="auto"')
    if method not in ("auto", "peel"):
        return method
    kernel = SHARP if interpolated else DIRECT
    proof = _proof_points(settings)
    least = 10 * first_size(sparsity)
    if method == "auto" and dense_fits(settings):
        budget = dense_cost(bandwidth, interpolated)
        budget -= certificate_cost(proof, kernel) if proof else 0
        if points_cost(least, kernel) > budget or proof > settings.max_samples:
            return "dense"
        if stage_cost(first_stage(bandwidth, sparsity, interpolated), sparsity) > budget:
            return "dense"
    settings.require("peeling", least, 16 * least, "lower k or sparsity")
    stage = first_stage(bandwidth, sparsity, interpolated)
    settings.require("peeling", stage.layout.points, stage.memory, "lower k or sparsity")
    settings.require("the certificate", proof, 0, "lower k or sparsity, set certify=False")
    return "peel"
