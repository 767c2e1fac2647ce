"""The unshifted grids on which a fit is certified."""

import math
from functools import lru_cache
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


@lru_cache(maxsize=256)
def certificate_shape(bandwidth: int, sparsity: int, least_modulus: int = 0) -> Shape:
    """The cheapest run of primes on which `sparsity` fitted tones are likely to be certified.

    Each must have its bin to itself, among the fitted, on more than `sparsity * a` grids. The
    allowance covers chance collisions; if they are more, the certificate takes further grids.
    """
    shapes = [Shape(max(bandwidth, 2), 1)]
    for most in range(1, max(2, bandwidth.bit_length() // 3)):
        first = max(first_modulus(bandwidth, most), least_modulus, sparsity + 1)
        grids = needed = sparsity * most + 1
        for _ in range(3):
            spread = grids * math.log(first + grids)
            shared = (sparsity - 1) * grids * math.log1p(spread / first) / spread
            allowance = shared + math.sqrt(2 * shared * (math.log(sparsity) + 4)) + 1.5
            grids = needed + min(int(allowance), (sparsity - 1) * most)
        shapes.append(Shape(first, grids))
    return min(shapes, key=lambda shape: shape.points)


@lru_cache(maxsize=64)
def certificate_layout(bandwidth: int, shape: Shape, kernel: Kernel) -> Layout:
    return Layout(bandwidth, primes_from(*shape), kernel=kernel)
