"""A first stage of peeling on divisors of an array's length, whose instants are its elements."""

import math
from functools import lru_cache
from itertools import combinations

from ...grids._interpolation import ELEMENTS, SHARP
from ...grids._layout import Layout
from ...grids._primes import primes_from
from ._peel_stages import EXACT_RATIO, Stage, first_size

_FITTED = 4
_CANDIDATES = 12
# Of the primes that they stand in for: a little smaller still peels, and elements are cheap.
_SMALLEST, _LARGEST = 0.8, 3
# Two tones share every bin in one signal in twice this many. Any three divisors must part most.
_RARE = 100
_LEAST_GUARD = 13


def _parts_tones(divisors: tuple[int, ...], length: int, sparsity: int) -> bool:
    return math.lcm(*divisors) >= min(_RARE * sparsity**2, length) and all(
        math.lcm(*three) >= min(sparsity**2 / 2, length // 64)
        for three in combinations(divisors, 3)
    )


@lru_cache(maxsize=256)
def divisor_stage(length: int, sparsity: int) -> Stage | None:
    """None unless the length has divisors enough, of the right size and with little in common."""
    size = first_size(sparsity)
    sizes = range(math.ceil(_SMALLEST * size), min(_LARGEST * size, length // 2))
    divisors = [size for size in sizes if length % size == 0][:_CANDIDATES]
    for fitted in sorted(combinations(divisors, _FITTED), key=sum) if divisors[_FITTED:] else ():
        if _parts_tones(fitted, length, sparsity):
            held_out = next(divisor for divisor in divisors if divisor not in fitted)
            return Stage(length, sparsity, (*fitted, held_out), EXACT_RATIO, ELEMENTS)
    return None


def guard_for(stage: Stage) -> Layout:
    """One prime grid. Tones that agree modulo every divisor can cancel on all of the stage's."""
    length = stage.layout.bandwidth
    primes = primes_from(max(_LEAST_GUARD, stage.size), 16)
    return Layout(length, [next(prime for prime in primes if length % prime)], kernel=SHARP)
