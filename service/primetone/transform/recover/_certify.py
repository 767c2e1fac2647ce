"""Certifies a fit on grids chosen to suit it."""

import math
from functools import lru_cache
from typing import NamedTuple

from ...backends._driver import Steps
from ...grids._interpolation import DIRECT, SHARP, SHORT_FIRST, Kernel
from ..plan._certificate_grids import Shape, certificate_layout, certificate_shape, rounded_first
from ..plan._cost import certificate_cost
from ._budget import Tally
from ._check_residual import TAIL_CLEARANCE, Residual, Verdict, certify, residual_on
from ._tone_list import Report

_DEVIATIONS = 11  # of the noise in a bin: the largest bin, the floor, and a margin


def fit_to_certify(tally: Tally) -> tuple[Report, float]:
    """The tones to take away, and the RMS value of those left in.

    A certificate's cost grows as the square of their number, so a long tail stays in the floor.
    """
    fit, settings = tally.fit, tally.settings
    most = 2 * settings.sparsity + 16
    if fit.count <= most:
        return fit, 0.0
    bar = max(fit.sizes[settings.k - 1], tally.depth) / TAIL_CLEARANCE
    count = max(most, sum(size > bar for size in fit.sizes))
    return fit.strongest(count), math.hypot(*fit.sizes[count:])


class Proof(NamedTuple):
    """Unshifted grids, and the kernel that reads them."""

    shape: Shape
    kernel: Kernel

    @property
    def cost(self) -> float:
        return certificate_cost(self.shape.points, self.kernel)


@lru_cache(maxsize=256)
def cheapest(*options: Proof) -> Proof:
    return min(options, key=lambda option: option.cost)


def grids_for(
    tally: Tally, fit: Report, noise: float, unfitted: int = 0, bound: float = math.inf
) -> Proof:
    """The cheapest grids whose error bound should be narrow enough, and under `bound`.

    `noise` is the RMS value of all that is not in `fit`. `unfitted` is the most true tones that the
    fit may lack, where that is known to be under the sparsity.
    """
    settings = tally.settings
    sparsity, bound = max(settings.sparsity, fit.count), min(bound, tally.widest_bound())
    fitted = max(fit.count, 1) if settings.adaptive else None
    total, planned = fit.total, sparsity == settings.sparsity and tally.outline.certificate
    if not tally.signal._traits.interpolated:
        kernels: tuple[Kernel, ...] = (DIRECT,)
    elif noise <= 1e-5 * total or not fit.count:
        kernels = (SHARP, SHORT_FIRST[-1])
    else:
        kernels = SHORT_FIRST
    options = []
    for kernel in kernels:
        least = (_DEVIATIONS * noise / (kernel.edge * bound)) ** 2
        if planned and least <= 8:
            shape = planned
        else:
            length = rounded_first(min(least, 2**40)) if least > 8 else 0
            shape = certificate_shape(settings.bandwidth, unfitted or sparsity, length, fitted)
        # Leakage should neither hide the weakest tone nor loosen the bound that noise allows.
        leakage = kernel.leak * total
        fine = kernel.taps == 16 or leakage <= 4 * noise / math.sqrt(shape.first)
        if kernel is kernels[-1] or (fine and 8 * leakage < bound * kernel.edge):
            options.append(Proof(shape, kernel))
    return cheapest(*options)


def residual_for(tally: Tally, fit: Report, proof: Proof) -> Steps[Residual]:
    return residual_on(tally, certificate_layout(tally.settings.bandwidth, *proof), fit)


def extended(
    tally: Tally, fit: Report, kernel: Kernel, residual: Residual, grids: int
) -> Steps[Residual | None]:
    """With so many more grids; or None where those are beyond the limits, or not worth it."""
    more = Proof(Shape(residual.moduli[-1] + 1, grids), kernel)
    if not (tally.affords(more.shape.points) and tally.is_worth(more.cost)):
        return None
    return residual.joined((yield from residual_for(tally, fit, more)))


def certified(tally: Tally, fit: Report, proof: Proof) -> Steps[Verdict]:
    """Runs the certificate, and adds grids for as long as only their number is lacking."""
    residual = yield from residual_for(tally, fit, proof)
    while (verdict := certify(tally, fit, residual)).short_by:
        if not (
            more := (yield from extended(tally, fit, proof.kernel, residual, verdict.short_by))
        ):
            break
        residual = more
    return verdict
