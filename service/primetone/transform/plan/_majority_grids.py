"""The paper's K-majority strongly selective grids."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ...grids._interpolation import DIRECT, FLAT
from ...grids._layout import Layout
from ...grids._primes import agreements, cheapest_factors, first_modulus, primes_from, sum_of_primes
from ._settings import Settings

_KEPT_BYTES = 32  # a bin that is kept, its strength and its claim


@dataclass(frozen=True, eq=False)
class Election:
    """Moduli that vote on frequencies, each split by the same small factors."""

    layout: Layout
    sparsity: int
    quorum: int

    @cached_property
    def kept(self) -> Layout:
        """One unshifted grid for each modulus: the bins that medians and certificate use."""
        layout = self.layout
        return Layout(layout.bandwidth, layout.moduli, kernel=layout.kernel, lowest=layout.lowest)

    @cached_property
    def agreements(self) -> int:
        return agreements(self.layout.moduli, self.layout.bandwidth)

    @property
    def memory(self) -> int:
        """Bytes held throughout, apart from the chunk in hand."""
        return _KEPT_BYTES * self.kept.bins


def _tight_shape(bandwidth: int, sparsity: int) -> tuple[int, int, tuple[int, ...]]:
    """The first modulus, the number of moduli and the factors that take the fewest samples."""
    shapes = []
    for most in range(1, max(2, bandwidth.bit_length() // 3)):
        first = max(first_modulus(bandwidth, most), sparsity + 1)
        factors = cheapest_factors(-(-bandwidth // first))
        count = max(3 * (sparsity - 1), 2 * sparsity) * most + 1
        shapes.append((max(first, factors[-1] + 1), count, factors))
    return min(shapes, key=lambda shape: sum_of_primes(shape[0], shape[1]) * sum(shape[2]))


def _paper_shape(bandwidth: int, sparsity: int) -> tuple[int, int, tuple[int, ...]]:
    base = max(sparsity, 2)  # the paper's logarithm is undefined at 1
    logarithm = next(power for power in range(54) if base ** (power + 1) > bandwidth)
    small = primes_from(2, 15)
    count = next(m for m in range(1, 16) if math.prod(small[:m]) * base >= bandwidth)
    return max(small[count - 1], base) + 1, 3 * base * logarithm + 1, small[:count]


@lru_cache(maxsize=32)
def election(settings: Settings, interpolated: bool, sketch: bool = False) -> Election:
    """The grids of `method="majority"`, or a seeded few of them for `"randomized"`."""
    bandwidth, sparsity = settings.bandwidth, settings.sparsity
    shape = _paper_shape if settings.constants == "paper" else _tight_shape
    first, count, factors = shape(bandwidth, sparsity)
    kernel = FLAT if interpolated else DIRECT
    randomized = settings.method == "randomized"
    voters = min(count, 2 * sparsity.bit_length() + 9) if randomized else count

    span = sum_of_primes(first, count) * voters / count
    widest = 16 * kernel.bands * sum(factors) * 2 * span / voters
    settings.require(
        f'method="{settings.method}"',
        span * sum(factors),
        _KEPT_BYTES * kernel.bands * span + widest,
        'lower k or sparsity, use method="peel"',
    )
    moduli = primes_from(first, count)
    if randomized:
        drawn = sorted(moduli, key=lambda q: hashlib.sha256(b"%d %d" % (settings.seed, q)).digest())
        moduli = tuple(sorted(drawn[:voters]))
    patterns = [(1, 0)] * sketch + [(factor, 0) for factor in factors]
    layout = Layout(bandwidth, moduli, patterns, kernel, 0 if sketch else None)
    return Election(layout, sparsity, voters // 2 + 1 if randomized else 2 * voters // 3 + 1)


@lru_cache(maxsize=32)
def held_out(vote: Election) -> Layout:
    """Two grids that take no part in an election, on which its answer is checked."""
    return vote.kept.with_moduli(primes_from(max(vote.layout.moduli[-1] + 1, 64), 2))
