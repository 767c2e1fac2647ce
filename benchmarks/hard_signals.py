"""Seeded signals that try to draw a wrong certificate. The tests run a few of each kind."""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import primetone
from common import support, unit_phases
from primetone import Grid, Spectrum

Terms = dict[int, complex]


class Trial(NamedTuple):
    truth: Terms
    found: Spectrum
    widest: float = math.inf  # the error bound that dynamic_range allows

    @property
    def is_certified(self) -> bool:
        return self.found.status == "certified"

    @property
    def is_wrong(self) -> bool:
        """Every trial asks for all its tones, so the bound holds at every frequency."""
        if not self.is_certified:
            return False
        got = dict(zip(self.found.frequencies.tolist(), self.found.coefficients, strict=True))
        errors = (abs(got.get(w, 0) - self.truth.get(w, 0)) for w in got | self.truth)
        return not max(errors, default=0) <= self.found.error_bound <= self.widest


def wrapped(frequency: int, bandwidth: int) -> int:
    return (frequency + bandwidth // 2) % bandwidth - bandwidth // 2


def signal_of(terms: Terms, bandwidth: int, is_array: bool, noise: float, rng: Generator) -> Any:
    if not is_array:
        seed = int(rng.integers(2**31))
        return primetone.Tones(list(terms), list(terms.values()), noise=noise, seed=seed)
    bins = np.zeros(bandwidth, complex)
    bins[list(terms)] = list(terms.values())
    x = np.fft.ifft(bins, norm="forward")
    return x + rng.normal(0, noise / math.sqrt(2), 2 * bandwidth).view(complex) if noise else x


def some_band(is_array: bool, rng: Generator) -> int:
    """Powers of two, lengths with many divisors, and any others."""
    power = rng.uniform(8, 14 if is_array else 53)
    return (2 ** int(power), 840 * math.ceil(2**power / 2000), int(2**power))[rng.integers(3)]


def some_terms(bandwidth: int, tones: int, span_db: float, rng: Generator) -> Terms:
    kind = ("random", "comb", "cluster", "colliding", "edges")[rng.integers(5)]
    if kind == "edges":
        frequencies = rng.choice(2 * tones, tones, replace=False) - tones + bandwidth // 2
    else:
        frequencies = support(kind, bandwidth, tones, rng)
    sizes = 10 ** (-span_db / 20 * rng.permutation(np.linspace(0, 1, tones)))
    # Like phases are the likeliest to cancel.
    phases = unit_phases(tones, rng) if rng.integers(3) else rng.choice([-1.0, 1.0], tones)
    places = (wrapped(int(w), bandwidth) for w in frequencies)
    return dict(zip(places, (sizes * phases).tolist(), strict=True))


def _trial(
    terms: Terms,
    bandwidth: int,
    k: int,
    is_array: bool,
    noise: float,
    rng: Generator,
    depth_db: float | None = None,
) -> Trial:
    x = signal_of(terms, bandwidth, is_array, noise, rng)
    found = primetone.sfft(
        x, k, bandwidth=bandwidth, method="peel", workers=1, dynamic_range=depth_db
    )
    if is_array and noise:  # an array's noise has coefficients of its own, which may be found
        places = [*terms, *found.frequencies.tolist()]
        terms = dict(zip(places, np.fft.fft(x, norm="forward")[places], strict=True))
    if depth_db is None or len(found.frequencies) == k:
        return Trial(terms, found)
    return Trial(
        terms, found, found.amplitudes.max(initial=0) * 10 ** (-depth_db / 20) * (1 + 1e-9)
    )


def tiny_bands(rng: Generator) -> Iterator[Trial]:
    """Every support of a band of 1, then of 2, and so on, for a sampler and for an array."""
    for bandwidth in count(1):
        for mask in range(2**bandwidth):
            places = [w - bandwidth // 2 for w in range(bandwidth) if mask >> w & 1]
            for is_array in (False, True):
                values = rng.choice([1, -1, 1j, 0.5], len(places)).tolist()
                k = min(max(len(places) + int(rng.integers(4) == 0), 1), bandwidth)
                terms = dict(zip(places, values, strict=True))
                yield _trial(terms, bandwidth, k, is_array, 0, rng)


def _sparse(rng: Generator, span_db: float = 6, most_spare: int = 0, noisy: bool = False) -> Trial:
    is_array = bool(rng.integers(2))
    bandwidth, tones = some_band(is_array, rng), int(2 ** rng.uniform(0, 5.5))
    k = tones + (int(rng.integers(most_spare)) + 1 if most_spare else 0)
    noise = 10 ** rng.uniform(-7, -0.5) if noisy else 0
    return _trial(some_terms(bandwidth, tones, span_db, rng), bandwidth, k, is_array, noise, rng)


def to_a_depth(rng: Generator) -> Iterator[Trial]:
    """Tones on both sides of `dynamic_range`, with noise of up to twice it, and spare room."""
    while True:
        is_array, tones = bool(rng.integers(2)), int(2 ** rng.uniform(0, 5))
        bandwidth, depth_db = some_band(is_array, rng), rng.uniform(10, 80)
        terms = some_terms(bandwidth, tones, depth_db * rng.uniform(0, 1.5), rng)
        noise = 10 ** (-depth_db / 20 + rng.uniform(-3, 0.3))
        k = tones + int(rng.integers(tones // 2 + 2))
        yield _trial(terms, bandwidth, k, is_array, noise, rng, depth_db)


def _endless(**options: Any) -> Callable[[Generator], Iterator[Trial]]:
    return lambda rng: (_sparse(rng, **options) for _ in count())


def vanishing_on(grids: list[Grid], start: int, most: int) -> Terms | None:
    """At most `most` tones, from `start` up, whose sum is zero at every instant of the grids.

    On a grid whose length divides Q, the factor z**Q - exp(2j*pi*Q*shift/N) is zero.
    """
    bandwidth, terms = grids[0].bandwidth, {start: 1 + 0j}
    groups: list[tuple[int, set[int]]] = [(1, set())]
    for length in dict.fromkeys(grid.length for grid in grids):
        if math.lcm(groups[-1][0], length) > bandwidth // 16:
            groups.append((1, set()))
        step, shifts = groups.pop()
        shifts |= {grid.shift for grid in grids if grid.length == length}
        groups.append((math.lcm(step, length), shifts))
    for step, shifts in groups:
        for shift in sorted(shifts):
            root = np.exp(2j * np.pi * (step * shift % bandwidth) / bandwidth)
            raised = {w + step: c for w, c in terms.items()}
            terms = {w: raised.get(w, 0) - root * terms.get(w, 0) for w in raised | terms}
            if len(terms) > most:
                return None
    return terms if max(terms) <= (bandwidth - 1) // 2 else None


def recording(terms: Terms, asked: list[Grid]) -> Callable[[Grid], Any]:
    """A sampler that notes its grids."""

    def sampler(grid: Grid) -> Any:
        asked.append(grid)
        q, n = grid.length, grid.bandwidth
        bins = np.zeros(q, complex)
        for w, c in terms.items():
            bins[w % q] += c * np.exp(2j * np.pi * (w * grid.shift % n) / n)
        return np.fft.ifft(bins, norm="forward")

    return sampler


def matching_the_fit(rng: Generator) -> Iterator[Trial]:
    """Each round hides tones that cancel on the grids of the last, as far as `sparsity` allows."""
    while True:
        bandwidth, spare = 2 ** int(rng.integers(36, 54)), int(rng.integers(4, 13))
        seen = some_terms(bandwidth, int(rng.integers(1, 4 * spare)), 6, rng)
        start, hidden = -int(rng.integers(bandwidth // 8, bandwidth // 2)), {}
        matched = list(primetone.Plan(bandwidth, len(seen) + spare, adaptive=True).grids)
        while hidden := vanishing_on(matched, start, spare):
            asked: list[Grid] = []
            terms = seen | hidden
            sampler = recording(terms, asked)
            yield Trial(terms, primetone.sfft(sampler, len(seen) + spare, bandwidth=bandwidth))
            fresh = [grid for grid in asked if grid not in matched]
            if not fresh:
                break
            matched += [grid for grid in fresh if grid.length == fresh[0].length]


INSIDE = {
    "every support of tiny bands": tiny_bands,
    "k tones": _endless(),
    "k larger than the count": _endless(most_spare=4),
    "tones over 100 dB": _endless(span_db=100),
    "under noise": _endless(noisy=True),
    "under noise, k larger than the count": _endless(noisy=True, most_spare=2),
    "k up to 24 more than the count": _endless(most_spare=24),
    "dynamic_range, noise and spare room": to_a_depth,
    "matching the fit, round after round": matching_the_fit,
}


def outside_the_premise(kind: str, rng: Generator) -> tuple[Any, int, int]:
    """A signal, its bandwidth and k."""
    is_array = kind == "a tone between bins" or bool(rng.integers(2))
    bandwidth, k = int(rng.integers(2**14, 2**15)), int(2 ** rng.uniform(0, 3.5))
    if kind == "twice the tones":
        terms = some_terms(bandwidth, 2 * k, rng.choice([0, 6, 40]), rng)
        return signal_of(terms, bandwidth, is_array, 0, rng), bandwidth, k
    if kind == "white noise":
        return signal_of({}, bandwidth, is_array, 1, rng), bandwidth, k
    frequency = rng.integers(bandwidth) + 10 ** rng.uniform(-3, -0.3)
    return np.exp(2j * np.pi * frequency * np.arange(bandwidth) / bandwidth), bandwidth, k


OUTSIDE = ("twice the tones", "white noise", "a tone between bins")
