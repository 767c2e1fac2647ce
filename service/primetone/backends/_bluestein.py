"""How the rows of a layout are padded into a few cuFFT batches, for the kernels of bluestein.cu."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..grids._layout import Layout

_MOST_BATCHES = 3
_CHEAP_PADDING = 2**20  # padded values that cost less than the launches of another batch


class Batch(NamedTuple):
    size: int
    rows: int  # of samples; the chirp filters follow them
    table: NDArray[np.int64]


def _padded_size(length: int) -> int:
    """The least of 2 or 3 times a power of two that holds the convolution."""
    power = 1 << (2 * length - 2).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= 2 * length - 1 else power


def _sizes(moduli: NDArray[np.int64], rows: int) -> NDArray[np.int64]:
    """One size for all moduli, unless a smaller second or third saves much padding."""
    own = np.array([_padded_size(int(modulus)) for modulus in moduli])
    sizes = np.full(len(own), own.max())
    for _ in range(_MOST_BATCHES - 1):
        trials = [np.where(own <= size, np.minimum(sizes, size), sizes) for size in np.unique(own)]
        best = min(trials, key=np.sum)
        if (sizes.sum() - best.sum()) * rows < max(_CHEAP_PADDING, sizes.sum() * rows // 4):
            break
        sizes = best
    return sizes


@lru_cache(maxsize=64)
def batches(layout: Layout, signals: int) -> tuple[Batch, ...]:
    """A row's padded size depends on its layout alone, not on how many signals share it."""
    moduli = np.array(layout.moduli)
    each = layout.bins // layout.span
    firsts = (np.cumsum(moduli) - moduli) * each
    sizes = _sizes(moduli, each)
    found = []
    for size in np.unique(sizes):
        lengths, starts = moduli[sizes == size], firsts[sizes == size]
        signal, number, row = np.indices((signals, len(lengths), each)).reshape(3, -1)
        start = signal * layout.bins + starts[number] + row * lengths[number]
        samples = np.column_stack([start, lengths[number], len(start) + number])
        filters = np.column_stack([np.full(len(lengths), -1), lengths, np.zeros_like(lengths)])
        found.append(Batch(int(size), len(start), np.concatenate([samples, filters]).ravel()))
    return tuple(found)
