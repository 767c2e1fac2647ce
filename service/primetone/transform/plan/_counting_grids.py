"""The grids among which the counting certificate chooses, once it knows the fit."""

import math
from dataclasses import dataclass
from functools import lru_cache

from ...grids._interpolation import ELEMENTS, Kernel
from ...grids._layout import Layout
from ...grids._primes import primes_from, smooth_divisors

SMALLEST = 7
_PRIMES_FOR_EACH_SIZE = 16  # of the FFT's padded sizes; about one candidate in twenty passes
_ELEMENT_GAIN = 6  # an element and its share of the FFT cost this much less than a run
_WIDEST_LADDER = 20  # doublings from one shift to the next


@dataclass(frozen=True, slots=True, eq=False)
class Offer:
    """Candidate lengths, as the moduli of a layout with every shift that may be needed."""

    layout: Layout
    words: int  # of scratch memory for its cells


def deviations_for(length: int) -> float:
    """As in gpu_kernels/transform/count_fit.cu."""
    return math.sqrt(2 * math.log(length) + 28)


def counting_words(capacity: int) -> int:
    """What the kernels carve up before the cells. `capacity` is even."""
    return 15 * capacity


def likely_length(tones: int, apart: bool) -> float:
    """Of a grid with at most two of these tones in a bin, or with each `apart` in its own."""
    return SMALLEST + (tones**2 / 4 if apart else tones**1.5 / 2)


def ladder_for(share: float) -> int:
    """The doublings from shift to shift that pin a tone whose bin errs by this share of it."""
    stray = math.asin(share if share < 1 else 1) / math.pi * 1.05
    doublings = int(math.log2(1 / stray - 1)) if stray > 1e-9 else _WIDEST_LADDER
    return doublings if doublings < _WIDEST_LADDER else _WIDEST_LADDER


def _primes(least: int, most: int) -> list[int]:
    """Some under each of the sizes to which the FFT pads a row."""
    found: set[int] = set()
    for power in range(max(least.bit_length() - 3, 1), most.bit_length()):
        for limit in (factor << power for factor in (4, 5, 6)):
            start = max(2, limit - int((_PRIMES_FOR_EACH_SIZE + 2) * math.log(limit)))
            found.update(primes_from(start, _PRIMES_FOR_EACH_SIZE) if start < most else ())
    return sorted(prime for prime in found if least <= prime <= most)


@lru_cache(maxsize=256)
def offer_for(
    bandwidth: int, kernel: Kernel, tones: int, apart: bool, least: int, doublings: int
) -> Offer:
    likely = max(least, likely_length(tones, apart))
    if kernel is ELEMENTS:
        most = min(_ELEMENT_GAIN * likely, bandwidth / 2)
        lengths = [length for length in smooth_divisors(bandwidth) if least <= length <= most]
    else:
        lengths = _primes(least, int(8 * likely) + 64)
    shifts = [0, *(1 << power for power in range(0, (bandwidth - 1).bit_length(), doublings))]
    layout = Layout(bandwidth, lengths, [(1, shift) for shift in shifts], kernel)
    return Offer(layout, kernel.bands * max(lengths, default=0))


@lru_cache(maxsize=1024)
def counting_layout(offer: Layout, moduli: tuple[int, ...], shifts: int) -> Layout:
    return Layout(offer.bandwidth, moduli, offer.patterns[:shifts], offer.kernel)
