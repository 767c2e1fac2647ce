"""The cost model behind `method="auto"`.

Times are nanoseconds on one core, fitted to benchmarks/auto.py. They are constants, so that the
same request takes the same route on every machine.
"""

import math
from functools import lru_cache

from ...grids._interpolation import DIRECT, SHARP, Kernel
from ...grids._layout import Layout
from ._certificate_grids import certificate_shape
from ._counting_grids import likely_length
from ._peel_stages import Stage, first_size, first_stage
from ._settings import Settings

TONE = 1000  # to peel one
_SAMPLER = 60  # to take one sample of a signal that is not an array
_DENSE_BYTES = 48  # for each sample: the spectrum, the FFT's own buffer, and magnitudes
# A dense FFT's time over that of a complex signal with small factors only. A rough length still
# makes a matrix, with one of these sides; any other is chirped whole, as a prime is.
_ROUGH, _PRIME, _REAL = 1.7, 8, 0.55
_SIDES = range(16, 4096)

# What "auto" may spend, in dense FFTs. A search may end in one after all, and with the model's
# errors must then stay within one and a half. A step that should settle the answer may cost more.
_SEARCH, _SETTLING, _IN_ALL = 0.25, 0.7, 1.0
_TRIFLE = 300e3  # a search may always take this long, or short arrays would get none


def points_cost(points: float, kernel: Kernel) -> float:
    """To sample so many instants and transform them."""
    return points * ((15 + 2 * kernel.taps if kernel.taps else _SAMPLER) + 35 * kernel.bands)


def step_cost(layout: Layout) -> float:
    return 40e3 + points_cost(layout.points, layout.kernel)


def stage_cost(stage: Stage, tones: int) -> float:
    return step_cost(stage.layout) + TONE * tones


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
    each = 10 + 1.2 * max(0, math.log2(bandwidth) - 20)  # it grows once the data has left the cache
    if not _is_smooth(bandwidth):
        each *= _ROUGH if any(bandwidth % side == 0 for side in _SIDES) else _PRIME
    if real and bandwidth % 2 == 0:
        each *= _REAL
    return 40e3 + bandwidth * (each + _SAMPLER * (not interpolated))


@lru_cache(maxsize=256)
def dense_memory(bandwidth: int) -> int:
    return bandwidth * _DENSE_BYTES * (1 if _is_smooth(bandwidth) else 4)


def is_worth(cost: float, spent: float, dense: float, settles: bool) -> bool:
    """Whether to take a step, rather than finish by a dense FFT that costs `dense`."""
    if settles and cost <= _SETTLING * dense and spent + cost <= _IN_ALL * dense:
        return True
    return cost < dense and spent + cost <= max(_SEARCH * dense, _TRIFLE)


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
