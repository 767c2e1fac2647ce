"""The dense FFT of every sample, and its strongest bins."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import not_finite
from .._result import Spectrum
from ..plan._layout import Layout
from ..signals._array import Array
from ..signals._base import DOUBLE_PRECISION
from ._driver import Batch, Step, Steps
from ._tally import Tally

_BLOCK = 256


def doubles(values: Any) -> NDArray[Any]:
    return np.asarray(values, np.complex128 if values.dtype.kind == "c" else np.float64)


def transform(batch: Batch, length: int) -> NDArray[Any]:
    backend = batch.backend
    arrays = [doubles(signal.values) for signal in batch.signals if isinstance(signal, Array)]
    if arrays:
        (rows,) = backend.upload(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))
    else:
        _, rows = backend.measure(Layout(length, (length,)), batch.signals, fft=False)
    return backend.dense(rows, length)


def _contenders(sizes: NDArray[np.float64], k: int, tie: float, cutoff: float) -> NDArray[np.intp]:
    """The bins above `cutoff` that are, or tie with, one of the k largest."""
    tops = sizes
    if len(sizes) > 16 * _BLOCK * k:  # the k-th largest block maximum is a lower bound, and cheap
        tops = sizes[: len(sizes) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).max(axis=1)
    bar = np.partition(tops, -k)[-k] - tie if k < len(tops) else 0.0
    return np.flatnonzero(sizes > max(bar, cutoff))


def _ranked(
    frequencies: NDArray[np.int64], coefficients: NDArray[np.complex128], k: int, tie: float
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """The order and levelling of `rank` in gpu_kernels/select.cuh."""
    sizes = np.abs(coefficients)
    order = np.lexsort((frequencies, -sizes))
    falling = sizes[order]
    gaps = falling[:-1] - falling[1:]
    if not ((gaps > 0) & (gaps <= tie)).any():
        return frequencies[order[:k]], coefficients[order[:k]]
    group = np.concatenate([[0], np.cumsum(gaps > tie)])
    chained = np.bincount(group[1:], np.where(gaps > tie, 0, gaps)) > 4 * tie  # close, not equal
    group = np.concatenate([[0], np.cumsum((gaps > tie) | (chained[group[1:]] & (gaps > 0)))])
    level = (np.bincount(group, falling) / np.bincount(group))[group][:k]
    order = order[np.lexsort((frequencies[order], group))][:k]
    slope = min(2**-50, 1e-12 / (len(order) + 1)) * np.arange(len(order))
    return frequencies[order], coefficients[order] * (level / sizes[order] * (1 - slope))


def dense(tally: Tally) -> Steps[Spectrum]:
    length, k = tally.settings.bandwidth, tally.settings.k
    bins = yield Step(transform, (length,), length), None
    sizes = np.abs(bins)
    largest = float(sizes.max())
    if not math.isfinite(largest):
        raise not_finite()
    # A sample's phase is rarely better than its frequency times the rounding of its instant, and
    # bins under what that leaves are no tones.
    cutoff = largest * max(tally.signal._traits.precision, 4e-16 * length)
    tie = largest * DOUBLE_PRECISION
    picked = _contenders(sizes, k, tie, cutoff)
    coefficients = bins[picked]
    if len(bins) < length:
        paired = (picked > 0) & (2 * picked < length)
        coefficients = np.concatenate([coefficients, coefficients[paired].conj()])
        picked = np.concatenate([picked, -picked[paired]])
    frequencies = np.where(2 * picked >= length, picked - length, picked)
    reads = length if tally.signal._traits.interpolated else tally.reads + length
    return Spectrum(
        *_ranked(frequencies, coefficients, k, tie),
        "exact",
        2e-12 * largest,
        reads,
        "dense",
        floor=cutoff,
    )
