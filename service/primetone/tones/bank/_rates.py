"""Which band a bank of slow converters can resolve, and rates that resolve a given band."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from ..._errors import InputError, LimitError
from ...grids._primes import primes_from

MOST_FOLDS = 10**6  # of the band onto one stream
MOST_STREAMS = 32


def _common_multiples(
    rates: Sequence[float], slack: Sequence[float], top: float
) -> dict[int, list[float]]:
    """For each set of streams, as a mask, the frequencies to `top` that only they alias to DC."""
    found: dict[int, list[float]] = {}
    for number, rate in enumerate(rates):
        multiples = rate * np.arange(1, int(top / rate) + 2)
        masks = np.zeros(len(multiples), np.int64)
        for bit, (other, tolerance) in enumerate(zip(rates, slack, strict=True)):
            masks |= (np.abs(multiples - other * np.rint(multiples / other)) <= tolerance) * (
                1 << bit
            )
        for mask in np.unique(masks).tolist():
            if mask & -mask == 1 << number:
                found[mask] = multiples[masks == mask].tolist()
    return found


def widest_top(
    rates: Sequence[float], lengths: Sequence[int], low: float, high: float, real: bool
) -> float:
    """How far above `low`, up to `high`, no two frequencies have the same alias in every stream.

    Aliases count as the same within a twentieth of a bin. Real streams also confuse two frequencies
    whose difference is a multiple of some of the rates, and whose sum is one of all the others.
    """
    if max(high, high - low) * (1 + real) > MOST_FOLDS * min(rates):
        raise LimitError(
            f"the band is over {MOST_FOLDS:,} times the lowest Nyquist limit; narrow it"
        )
    slack = [rate / (20 * length) for rate, length in zip(rates, lengths, strict=True)]
    multiples = _common_multiples(rates, slack, 2 * high if real else high - low)
    everyone = (1 << len(rates)) - 1
    top = min(high, low + multiples.get(everyone, [math.inf])[0])
    pairs = product([(0, [0.0]), *multiples.items()], multiples.items()) if real else ()
    for (some, differences), (others, sums) in pairs:
        if some | others == everyone:
            total = next((total for total in sums if total - differences[0] > 2 * low), math.inf)
            top = min(top, (total + differences[0]) / 2)
    return top


def proposed_rates(width: float, count: int, fastest: float) -> list[float]:
    """Primes times a round unit, so that no two rates have a common multiple within `width`."""
    if width > MOST_FOLDS * fastest / 4:
        raise InputError(
            f"the band is too wide for a clock of {fastest:g} Hz; narrow it, or raise max_rate"
        )
    power = 10.0 ** math.floor(math.log10(fastest))
    while True:
        for unit in (power, power / 2, power / 5):
            top = int(fastest / unit)
            start = max(2, top - 40 - int(3 * count * math.log(top)))
            primes = [prime for prime in primes_from(start, 4 * count + 40) if prime <= top][
                -count:
            ]
            if (
                len(primes) == count
                and primes[0] > 0.75 * top
                and primes[0] * primes[1] * unit > width
            ):
                return [float(f"{prime * unit:.15g}") for prime in reversed(primes)]
        power /= 10
