"""Rows as `widen_samples` in gpu_kernels/common/storage.cu takes them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...signals._base import STORAGES, readable
from ...signals._device import DeviceSamples
from ...signals._rows import Cut

WIDEN_TILE = 4096  # as in the kernel
_PIECE = 2**19  # elements of a long row that are decoded, and cross the bus, at a time

# The integers of the kernel's `Span`, and the samples whose position ends it.
Span = tuple[Sequence[int], Sequence[Any]]


def _span(samples: Any, rows: int, length: int, pitch: int, destination: int) -> Span:
    samples = samples if samples.dtype in STORAGES else readable(samples)
    stride = samples.strides[0] if type(samples) is DeviceSamples else samples.itemsize
    return (rows, length, pitch, destination, STORAGES[samples.dtype], stride), (samples,)


def spans_of(cuts: Iterable[Cut]) -> Iterator[Span]:
    """A sample that several rows share is in one span."""
    done = 0
    for cut in cuts:
        values, firsts, length, step = cut
        if pitch := cut.pitch:
            yield _span(values[firsts[0] : firsts[-1] + length], len(firsts), length, pitch, done)
        for row, first in enumerate(() if pitch else firsts):
            for begin in range(0, length, _PIECE):
                count = min(_PIECE, length - begin)
                piece = values[first + begin * step : first + (begin + count) * step : step]
                yield _span(piece, 1, count, count, done + row * length + begin)
        done += len(firsts) * length
