"""Which of the CPU's FFTs takes a whole signal."""

import math
from functools import lru_cache
from typing import Any

_LEAST_SIDE = 8  # of a matrix that fills the SIMD lanes
# A prime factor costs in proportion to its size. Over this, two padded FFTs cost less.
_LARGEST_FACTOR = 100
_QUICK_SIDES = sorted({odd << power for odd in (1, 3, 5, 9, 15) for power in range(3, 24)})


def _is_smooth(length: int) -> bool:
    for factor in range(2, _LARGEST_FACTOR):
        while length % factor == 0:
            length //= factor
    return length == 1


def _padded_matrix(least: int) -> tuple[int, int]:
    """The smallest with quick sides that holds so many values, and is not far from square."""
    root = max(math.isqrt(least), _LEAST_SIDE)
    heights = (side for side in _QUICK_SIDES if root <= 2 * side <= 2 * root)
    shapes = [(h, next(w for w in _QUICK_SIDES if h * w >= least)) for h in heights]
    return min(reversed(shapes), key=math.prod)


@lru_cache(maxsize=256)
def fft_route(length: int, real: bool) -> tuple[Any, ...]:
    """The name of a routine in native/, and the sizes that it takes."""
    if not (real and length % 2):
        size = length >> real
        for height in range(math.isqrt(size), _LEAST_SIDE - 1, -1):
            if size % height == 0:
                return "dense_fft", height, size // height
    if _is_smooth(length):
        return "whole_fft", length
    return "chirp_fft", length, *_padded_matrix(length + (length // 2 + 1 if real else length))
