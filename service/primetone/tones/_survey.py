"""A first look at a whole spectrum: how its noise varies, and which peaks may be lines."""

import math
from typing import NamedTuple

import numpy as np

from ._bins import Bins, Indices
from ._window import Floats

_HUMP = 300  # a broad line's peak exceeds the noise on both of its sides by this power


class Survey(NamedTuple):
    peaks: Indices  # strongest first
    broad: Indices  # those among them that stand out only from distant bins
    block: int
    levels: Floats  # the mean power of the noise, for each block of bins
    averaged: float  # about how many independent bins a level rests on
    least: float  # the power under which a bin is rounding

    def noise_at(self, bins: Bins, at: Floats) -> Floats:
        blocks = np.rint(at).astype(np.int64) % bins.length // self.block
        return np.maximum(self.levels[np.minimum(blocks, len(self.levels) - 1)], self.least)


def threshold(length: int, averaged: float) -> float:
    """The power, in units of an estimate of the noise, that noise passes in one record in 10**5."""
    return averaged * math.expm1((math.log(length) + 12) / averaged)


def _running_median(values: Floats, radius: int) -> Floats:
    width = min(2 * radius + 1, len(values))
    rows = np.lib.stride_tricks.sliding_window_view(values, width)
    medians = np.partition(rows, width // 2)[:, width // 2]
    return medians[np.clip(np.arange(len(values)) - radius, 0, len(medians) - 1)]


def _humps(tops: Floats, levels: Floats) -> Indices:
    """Blocks that are the highest for some way on both sides, and lie far above the noise."""
    found, highest, span = np.zeros(len(tops), bool), tops.copy(), 1
    while 6 * span <= len(tops):
        reach = max(span // 2, 1)
        highest[reach:-reach] = np.maximum.reduce(
            [highest[: -2 * reach], highest[reach:-reach], highest[2 * reach :]]
        )
        sides = np.maximum(levels[: -2 * span], levels[2 * span :])
        found[span:-span] |= (tops >= highest)[span:-span] & (tops[span:-span] > _HUMP * sides)
        span *= 2
    return np.flatnonzero(found)


def survey(powers: Floats, length: int, k: int, least: float) -> Survey:
    """`powers` has the windowed bins from DC upwards."""
    block = min(len(powers), 64 if len(powers) > 4096 else 32)
    rows = powers[: len(powers) // block * block].reshape(-1, block)
    # The lower quartile is noise even where main lobes fill most bins.
    quartiles = np.partition(rows, block // 4)[:, block // 4] / -math.log1p(
        -(block // 4 + 1) / (block + 1)
    )
    near = np.maximum(_running_median(quartiles, 1), least)
    wide = _running_median(np.partition(rows, block // 2)[:, block // 2] / math.log(2), 8)
    bar = math.log(length) + 8

    candidates = np.flatnonzero(powers > bar * near.min())
    size = powers[candidates]
    after = powers[np.minimum(candidates + 1, len(powers) - 1)]
    candidates = candidates[(size > powers[candidates - 1]) & (size >= after) & (candidates > 0)]
    size = powers[candidates]
    local = np.where(wide < 3 * near, np.maximum(wide, near), near)
    hopeful = size > bar * local[np.minimum(candidates // block, len(near) - 1)]
    # In a comb of lines no bin is quiet, so the very strongest get their chance regardless.
    some = powers[:: 1 + len(powers) // 4096]
    valleys = 20 * np.partition(some, len(some) // 10)[len(some) // 10]
    strongest = np.argpartition(-size, k + 8)[: k + 8] if len(size) > k + 8 else slice(None)
    hopeful[strongest] |= size[strongest] > bar * max(valleys / (1 + (len(some) < 256)), least)
    humps = _humps(rows.max(axis=1), np.maximum(near, quartiles))
    broad = humps * block + rows[humps].argmax(axis=1)
    peaks = np.union1d(candidates[hopeful], broad[broad > 0])
    peaks = peaks[np.argsort(-powers[peaks], kind="stable")][: 4 * k + 64]
    return Survey(peaks, broad, block, wide, min(17, len(rows)) * block / 4, least)
