"""The question that the tone kernels answer: `Query` in gpu_kernels/tones/record.cuh."""

import math
import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

FALSE_ALARMS = 1e-4  # records of noise in which a line is found
# Between bins there are more places for noise to peak: sqrt(pi * bar / 3) for each bin (Rice).
_TESTS_FOR_EACH_BIN = 4.5
# A band must rise this much over both flanks, or it is the shape of the noise or a side lobe.
_PROMINENCE = 6.0
_SPARE_CAPACITY = 64  # lines beyond 2k: DC, those out of the band, and a slow wave's harmonics
PHASE_ROUNDING = 4e-16  # of a sample, for each sample in the record

# As in record.cuh.
_SPAN, _CELL, _PEAK_BLOCK, _STRETCH, _TILE_STRETCHES, _SAMPLE_TILE = 32, 4, 16, 128, 4, 4096
_TREND_TERMS, _SCALES, _SPARE_LINES, _SLOW_LINES, _STATE_WORDS = 3, 40, 2, 12, 32
_ZONE_LINES = 32  # as in zones.cu
_ZONE_BINS = 2048  # at least, on average, since each zone has a copy of the lines
MEASURED_WORDS = 12
_FEWEST_FOR_TREND = 24  # bins; a fit of fewer sees the whole spectrum, and has none to spare


class Asked(NamedTuple):
    """What the caller wants of a record."""

    k: int
    sample_rate: float = 1.0
    band: tuple[float, float] | None = None  # in hertz
    min_amplitude: float | None = None
    dynamic_range: float | None = None

    @property
    def cycles(self) -> tuple[float, float]:
        """The band in cycles per sample."""
        low, high = self.band or (-math.inf, math.inf)
        return low / self.sample_rate, high / self.sample_rate

    @property
    def depth(self) -> float:
        """`dynamic_range` as a ratio of amplitudes, or 0."""
        return 0.0 if self.dynamic_range is None else 10 ** (-self.dynamic_range / 20)

    def weakest_wanted(self, strongest: float) -> float:
        """The amplitude that a search must reach, or 0 for as deep as it can go."""
        return max(self.min_amplitude or 0.0, self.depth * strongest)


@dataclass(frozen=True, slots=True, eq=False)
class Query:
    table: NDArray[np.float64]
    length: int
    real: bool
    stored: int  # bins
    k: int
    tiles: int
    sample_tiles: int
    zones: int
    words: int  # of scratch memory, for each record


def rarity_of(bins: int) -> float:
    """Noise may pass each test among so many bins with the chance exp(-rarity)."""
    return math.log(_TESTS_FOR_EACH_BIN * bins / FALSE_ALARMS)


def _hump_bar(bins: int, rarity: float) -> float:
    """The ratio that the mean of `bins` bins of noise has to the mean of twice as many others with
    probability exp(-rarity) at most, by Chernoff's bound on the F distribution."""
    ratio = _PROMINENCE
    while bins * (3 * math.log((ratio + 2) / 3) - math.log(ratio)) < rarity:
        ratio *= 1.02
    return ratio


def _trend(count: int) -> NDArray[np.float64]:
    terms = np.zeros((_TREND_TERMS, _SPAN))
    if count >= _FEWEST_FOR_TREND:
        powers = np.vander(np.linspace(-1, 1, count), _TREND_TERMS, increasing=True)
        terms[:, :count] = np.linalg.qr(powers)[0].T
    return terms


@lru_cache(maxsize=64)
def _tables(length: int, stored: int) -> tuple[float, bytes]:
    """The rarity, and the arrays that end a query."""
    rarity = rarity_of(stored)
    # A scale has a test for each of its cells, and all scales together get the false alarms of one.
    bars = [
        _hump_bar(2 * _CELL << scale, math.log(2 * stored / _CELL / FALSE_ALARMS))
        for scale in range(_SCALES)
    ]
    tabled = (_TILE_STRETCHES + 1) * _STRETCH + 8
    angles = np.arange(tabled) * (math.pi / length)
    centred = (np.arange(tabled) - tabled // 2) * (math.pi / length)
    turns = np.cos(angles), np.sin(angles), np.tan(centred), 1 / np.cos(centred)
    arrays = (bars, np.zeros(7), _trend(min(stored, _SPAN)).ravel(), *turns)
    return rarity, np.concatenate(arrays).tobytes()


def _scratch_words(
    stored: int, k: int, stretches: int, tiles: int, samples: int, zones: int
) -> int:
    """What `record_at` carves up, in its order."""
    blocks, sums = -(-stored // _PEAK_BLOCK), -(-stored // _CELL) + _SCALES // 2
    capacity, measured = 2 * k + _SPARE_CAPACITY, k + _SPARE_LINES + _SLOW_LINES
    parts = (
        *(_STATE_WORDS * (1 + zones), 6 * ((1 + zones) * capacity + k)),
        MEASURED_WORDS * measured,
        *(8 * samples, 3 * tiles, stretches, -(-blocks // 2), sums, sums, zones + 1),
        *(max(blocks, zones * capacity), capacity + k, 3 * capacity),
        (8 + MEASURED_WORDS) * (capacity - _SPAN),
    )
    return sum(words + words % 2 for words in parts)


def _on_cache_lines(table: bytes) -> NDArray[np.float64]:
    memory = np.empty(len(table) // 8 + 8)
    aligned = memory[-memory.ctypes.data % 64 // 8 :][: len(table) // 8]
    aligned[:] = np.frombuffer(table)
    return aligned


@lru_cache(maxsize=256)
def query_for(length: int, real: bool, precision: float, asked: Asked) -> Query:
    """`precision` is a sample's, relative to the largest."""
    stored = length // 2 + 1 if real else length
    capacity = 2 * asked.k + _SPARE_CAPACITY
    stretches, sample_tiles = max(1, stored // _STRETCH), -(-length // _SAMPLE_TILE)
    tiles = -(-stretches // _TILE_STRETCHES)
    zones = max(1, min(-(-asked.k // _ZONE_LINES), stored // _ZONE_BINS))
    words = _scratch_words(stored, asked.k, stretches, tiles, sample_tiles, zones)
    rarity, arrays = _tables(length, stored)
    head = struct.pack(
        "=10q7d",
        *(length, real, stored, asked.k, capacity, stretches, tiles, sample_tiles, zones, words),
        *(rarity, max(precision, PHASE_ROUNDING * length)),
        *(edge * length for edge in asked.cycles),
        *(asked.sample_rate / length, asked.min_amplitude or 0, asked.depth),
    )
    return Query(
        _on_cache_lines(head + arrays),
        length,
        real,
        stored,
        asked.k,
        tiles,
        sample_tiles,
        zones,
        words,
    )
