"""Primes, and how often two frequencies can agree modulo them."""

import math
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import compress


def _sieve(start: int, stop: int) -> list[int]:
    start = max(start, 2)
    if stop <= start:
        return []
    flags = bytearray([1]) * (stop - start)
    for prime in _sieve(2, math.isqrt(stop - 1) + 1):
        first = max(prime * prime, -(-start // prime) * prime)
        flags[first - start :: prime] = bytes(len(range(first, stop, prime)))
    return list(compress(range(start, stop), flags))


@lru_cache(maxsize=256)
def primes_from(start: int, count: int) -> tuple[int, ...]:
    """The first `count` primes that are at least `start`."""
    found: list[int] = []
    while len(found) < count:
        stop = start + 32 + int(1.3 * (count - len(found)) * math.log(start + count + 2))
        found += _sieve(start, stop)
        start = stop
    return tuple(found[:count])


def sum_of_primes(start: int, count: int) -> float:
    """About `sum(primes_from(start, count))`, without finding them."""
    return count * (start + 0.5 * count * math.log(start + 2 * count))


def smooth_divisors(number: int) -> list[int]:
    """Those with no prime factor over 11, in rising order."""
    divisors = [1]
    for prime in (2, 3, 5, 7, 11):
        powers = [prime**e for e in range(number.bit_length()) if number % prime**e == 0]
        divisors = [divisor * power for divisor in divisors for power in powers]
    return sorted(divisors)


def agreements(moduli: Iterable[int], bandwidth: int) -> int:
    """The most pairwise coprime moduli on which two frequencies of the band can agree."""
    count, product = 0, 1
    for modulus in sorted(moduli):
        product *= modulus
        if product >= bandwidth:
            break
        count += 1
    return count


def first_modulus(bandwidth: int, most_agreements: int) -> int:
    """The least prime from which consecutive primes agree at most this often."""
    count = most_agreements + 1
    root = bandwidth ** (1 / count)
    start = max(2, int(root - 2 * count * math.log(root + 2)))
    while math.prod(primes := primes_from(start, count)) < bandwidth:
        start = primes[0] + 1
    return primes[0]


@cache
def _best_factors() -> list[tuple[int, tuple[int, ...]]]:
    """For each sum, the prime powers of greatest product within it (Landau's function)."""
    best: list[tuple[int, tuple[int, ...]]] = [(1, ())] * 320
    for prime in primes_from(2, 16):
        powers = [prime**e for e in range(1, 6) if prime**e < 64]
        for total in range(len(best) - 1, 1, -1):
            for power in powers:
                if power <= total and best[total - power][0] * power > best[total][0]:
                    product, factors = best[total - power]
                    best[total] = (product * power, (*factors, power))
    return best


def cheapest_factors(product: int) -> tuple[int, ...]:
    """Pairwise coprime numbers of least sum whose product is at least `product`."""
    factors = next(factors for most, factors in _best_factors() if most >= product)
    return tuple(sorted(factors)) or (1,)
