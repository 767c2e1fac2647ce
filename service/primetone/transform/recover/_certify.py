"""Certifies a fit on grids chosen to suit it."""

import math
from functools import lru_cache

from ...backends._driver import Steps
from ...grids._interpolation import DIRECT, SHARP, SHORT_FIRST, Kernel
from ..plan._certificate_grids import Shape, certificate_layout, certificate_shape
from ..plan._cost import points_cost
from ..plan._peel_stages import rounded_size
from ._budget import Tally
from ._check_residual import Verdict, certify, residual_on
from ._tone_list import Report

_DEVIATIONS = 12  # of the noise in a bin: the largest bin, the floor, and a margin


def fit_to_certify(tally: Tally) -> tuple[Report, float]:
    """The tones to take away, and the RMS value of those left in.

    A certificate's cost grows as the square of their number, so a long tail stays in the floor.
    """
    fit, settings = tally.fit, tally.settings
    most = 2 * settings.sparsity + 16
    if fit.count <= most:
        return fit, 0.0
    bar = fit.sizes[settings.k - 1] / 16
    count = max(most, sum(size > bar for size in fit.sizes))
    return fit.strongest(count), math.hypot(*fit.sizes[count:])


@lru_cache(maxsize=256)
def _cheapest(*options: tuple[Shape, Kernel]) -> tuple[Shape, Kernel]:
    return min(options, key=lambda option: points_cost(option[0].points, option[1]))


def grids_for(tally: Tally, fit: Report, noise: float) -> tuple[Shape, Kernel]:
    """The cheapest grids on which the weakest tone asked for should clear the error bound.

    `noise` is the RMS value of all that is not in `fit`.
    """
    settings = tally.settings
    sparsity = max(settings.sparsity, fit.count)
    weakest = fit.sizes[: settings.k][-1] if fit.count else math.inf
    total, planned = fit.total, sparsity == settings.sparsity and tally.outline.certificate
    if not tally.signal._traits.interpolated:
        kernels: tuple[Kernel, ...] = (DIRECT,)
    elif noise <= 1e-5 * total or not fit.count:
        kernels = (SHARP, SHORT_FIRST[-1])
    else:
        kernels = SHORT_FIRST
    options = []
    for kernel in kernels:
        least = (_DEVIATIONS * noise / (kernel.edge * weakest)) ** 2
        if planned and least <= 8:
            shape = planned
        else:
            length = rounded_size(min(least, 2**40)) if least > 8 else 0
            shape = certificate_shape(settings.bandwidth, sparsity, length)
        # Leakage should neither hide the weakest tone nor loosen the bound that noise allows.
        leakage = kernel.leak * total
        fine = kernel.taps == 16 or leakage <= 4 * noise / math.sqrt(shape.first)
        if kernel is kernels[-1] or (fine and 8 * leakage < weakest * kernel.edge):
            options.append((shape, kernel))
    return _cheapest(*options)


def certified(tally: Tally, fit: Report, shape: Shape, kernel: Kernel) -> Steps[Verdict]:
    """Runs the certificate, and adds grids for as long as only their number is lacking."""
    bandwidth = tally.settings.bandwidth
    residual = yield from residual_on(tally, certificate_layout(bandwidth, shape, kernel), fit)
    while (verdict := certify(tally, fit, residual)).short_by:
        shape = Shape(residual.moduli[-1] + 1, verdict.short_by)
        if not tally.affords(shape.points):
            break
        more = yield from residual_on(tally, certificate_layout(bandwidth, shape, kernel), fit)
        residual = residual.joined(more)
    return verdict
