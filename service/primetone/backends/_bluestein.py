"""How the rows of a layout are padded for cuFFT, by the kernels of gpu_kernels/common/cufft.cu."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..grids._layout import Layout

PADDED_TILE = 4096  # as in the kernels
_MOST_SIZES = 3
_CHEAP_PADDING = 2**20  # padded values that cost less than the launches of another size
_SLAB = 2**21  # padded values in one FFT: enough to fill a GPU, and 32 MiB


class Padding(NamedTuple):
    """The rows of one signal that are padded to one size."""

    size: int
    lengths: int  # that differ, each with a filter
    rows: int
    table: NDArray[np.int64]


def padded_size(length: int) -> int:
    """The least of 2 or 3 times a power of two that holds the convolution."""
    power = 1 << (2 * length - 2).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= 2 * length - 1 else power


def slab_rows(size: int, rows: int) -> int:
    """How many rows each FFT takes. It is a power of two, so that few plans serve all batches."""
    return 1 << min((rows - 1).bit_length(), max(_SLAB // size, 1).bit_length() - 1)


def filter_values(size: int, lengths: int) -> int:
    """The filters fill whole slabs, and the chirps follow them."""
    slab = slab_rows(size, lengths)
    return -(-lengths // slab) * slab * size


def _sizes(moduli: NDArray[np.int64], rows: int) -> NDArray[np.int64]:
    """One size for all moduli, unless a smaller second or third saves much padding."""
    own = np.array([padded_size(int(modulus)) for modulus in moduli])
    sizes = np.full(len(own), own.max())
    for _ in range(_MOST_SIZES - 1):
        trials = [np.where(own <= size, np.minimum(sizes, size), sizes) for size in np.unique(own)]
        best = min(trials, key=np.sum)
        if (sizes.sum() - best.sum()) * rows < max(_CHEAP_PADDING, sizes.sum() * rows // 4):
            break
        sizes = best
    return sizes


@lru_cache(maxsize=64)
def paddings(layout: Layout) -> tuple[Padding, ...]:
    moduli = np.array(layout.moduli)
    each = layout.bins // layout.span
    firsts = (np.cumsum(moduli) - moduli) * each
    sizes = _sizes(moduli, each)
    found = []
    for size in np.unique(sizes).tolist():
        lengths, starts = moduli[sizes == size], firsts[sizes == size]
        number, row = np.indices((len(lengths), each)).reshape(2, -1)
        rows = np.column_stack([starts[number] + row * lengths[number], lengths[number], number])
        head = size, len(rows), layout.bins, filter_values(size, len(lengths))
        found.append(Padding(size, len(lengths), len(rows), np.append(head, rows)))
    return tuple(found)
