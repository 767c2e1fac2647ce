"""The unshifted grids on which a fit is certified."""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from ...grids._interpolation import Kernel
from ...grids._layout import Layout
from ...grids._primes import first_modulus, primes_from, sum_of_primes


class Shape(NamedTuple):
    first: int
    grids: int

    @property
    def points(self) -> float:
        return sum_of_primes(self.first, self.grids)


def rounded_first(least: float) -> int:
    """One of eight lengths in each octave, so that like signals share their grids."""
    step = 1 << max(int(least).bit_length() - 4, 0)
    return step * math.ceil(least / step)


def _run_from(first: int, most: int, unfitted: int, fitted: int) -> Shape:
    """Each fitted tone must have its bin to itself, among the fitted, on over `unfitted * most`
    grids. The allowance covers chance collisions; if they are more, further grids are taken."""
    grids = needed = unfitted * most + 1
    for _ in range(3):
        spread = grids * math.log(first + grids)
        shared = (fitted - 1) * grids * math.log1p(spread / first) / spread
        allowance = shared + math.sqrt(2 * shared * (math.log(fitted) + 4)) + 1.5
        grids = needed + min(int(allowance), (fitted - 1) * most)
    return Shape(first, grids)


@lru_cache(maxsize=256)
def certificate_shape(
    bandwidth: int, unfitted: int, least_modulus: int = 0, fitted: int | None = None
) -> Shape:
    """The cheapest run of primes that is likely to certify `fitted` tones, where the signal may
    have `unfitted` others. A plan knows no fit, and takes its sparsity for both."""
    fitted = unfitted if fitted is None else fitted
    shapes = [Shape(max(bandwidth, 2), 1)]
    # Few primes are crowded unless they are well over the number of tones.
    sizes = (fitted + 1,) if fitted <= unfitted else (2 * fitted, 4 * fitted, 8 * fitted)
    for most, size in product(range(1, max(2, bandwidth.bit_length() // 3)), sizes):
        first = max(first_modulus(bandwidth, most), least_modulus, size)
        shapes.append(_run_from(first, most, unfitted, fitted))
    return min(shapes, key=lambda shape: shape.points)


@lru_cache(maxsize=64)
def certificate_layout(bandwidth: int, shape: Shape, kernel: Kernel) -> Layout:
    return Layout(bandwidth, primes_from(*shape), kernel=kernel)
