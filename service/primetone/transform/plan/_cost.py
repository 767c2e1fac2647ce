"""The cost model behind `method="auto"`.

Times are nanoseconds on one core, fitted to benchmarks/auto.py. They are constants, so that the
same request takes the same route on every machine.
"""

import math
from functools import lru_cache

from ...grids._interpolation import DIRECT, SHARP, Kernel
from ._certificate_grids import certificate_shape
from ._counting_grids import likely_length
from ._peel_stages import Stage, first_size, first_stage
from ._settings import Settings

_SAMPLER = 60  # to take one sample of a signal that is not an array
_DENSE_BYTES = 48  # for each sample: the spectrum, the FFT's own buffer, and magnitudes


def points_cost(points: float, kernel: Kernel) -> float:
    """To sample so many instants and transform them."""
    return points * ((15 + 2 * kernel.taps if kernel.taps else _SAMPLER) + 35 * kernel.bands)


def stage_cost(stage: Stage, tones: int) -> float:
    return 40e3 + points_cost(stage.layout.points, stage.layout.kernel) + 1000 * tones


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
def dense_cost(bandwidth: int, interpolated: bool) -> float:
    doublings = math.log2(bandwidth)
    each = 10 + 2.7 * max(0, doublings - 20)  # it grows once the data has left the cache
    return 40e3 + bandwidth * (
        each * (1 if _is_smooth(bandwidth) else 8) + _SAMPLER * (not interpolated)
    )


@lru_cache(maxsize=256)
def dense_memory(bandwidth: int) -> int:
    return bandwidth * _DENSE_BYTES * (1 if _is_smooth(bandwidth) else 4)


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
