"""The kernels as compiled into the wheel, for the best instruction set that this CPU has."""

import importlib
import math
import os
from array import array
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._errors import BackendError
from ..grids._layout import Layout
from ..signals._base import Signal, as_doubles
from ..signals._rows import Cut
from ._base import Backend, Buffer
from ._pool import Pool

_THREAD_NANOSECONDS = 300e3  # less work than this does not repay starting a thread
_FFT_NANOSECONDS = 30  # for each bin
_POOLED = 2**13  # elements; smaller buffers come from memory that the allocator keeps
_pool = Pool()


@cache
def native_kernels() -> Any:
    """The extension module. PRIMETONE_ISA can name a lesser instruction set than the best."""
    supported = importlib.import_module("._kernels_baseline", __package__).supported()
    isa = os.environ.get("PRIMETONE_ISA") or supported[0]
    if isa not in supported:
        raise BackendError(f"PRIMETONE_ISA is {isa!r}, but this CPU runs {', '.join(supported)}")
    return importlib.import_module(f"._kernels_{isa}", __package__)


@lru_cache(maxsize=256)
def _matrix_for(length: int, real: bool) -> tuple[int, int] | None:
    """The squarest shape for native/dense_fft.h, if there is one that fills the SIMD lanes."""
    if real and length % 2:
        return None
    size = length >> real
    heights = range(math.isqrt(size), 7, -1)
    return next(((height, size // height) for height in heights if size % height == 0), None)


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.chunk_bins = 2**18 * min(workers, 32)
        self.kernels = native_kernels()

    def describe(self) -> str:
        return f"{self.kernels.__name__.rpartition('_')[2]} kernels on {self.workers} threads"

    def empty(self, count: int, dtype: str) -> Buffer:
        return np.empty(count, dtype) if count < _POOLED else _pool.empty(count, dtype)

    def upload(self, *arrays: NDArray[Any]) -> Sequence[Buffer]:
        return arrays

    def table(self, array: NDArray[Any]) -> Buffer:
        return array

    def rows(self, cuts: Sequence[Cut]) -> Buffer:
        values, firsts, length, step = cut = cuts[0]
        if len(cuts) == step == 1 and (len(firsts) == 1 or cut.pitch == length):
            return as_doubles(values[firsts[0] : firsts[-1] + length])
        dtype = "c16" if values.dtype.kind == "c" else "f8"
        out = self.empty(len(cuts) * len(firsts) * length, dtype)
        for cut, rows in zip(cuts, out.reshape(len(cuts), -1, length), strict=True):
            if cut.pitch:
                span = cut.values[firsts[0] : firsts[-1] + length]
                rows[:] = sliding_window_view(span, length)[:: cut.pitch]
                continue
            for first, row in zip(firsts, rows, strict=True):
                row[:] = cut.values[first : first + length * step : step]
        return out

    def copy(self, buffer: Buffer) -> Buffer:
        copied = self.empty(len(buffer), buffer.dtype)
        copied[:] = buffer
        return copied

    def as_parts(self, buffer: Buffer) -> Buffer:
        return buffer  # the binding takes any array's address

    def download(self, buffer: Buffer) -> NDArray[Any]:
        return buffer

    def threads(self, nanoseconds: float) -> int:
        return min(self.workers, int(nanoseconds / _THREAD_NANOSECONDS))

    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None:
        getattr(self.kernels, kernel)(items, self.threads(nanoseconds), *arguments)

    def measure(
        self, layout: Layout, signals: Sequence[Signal], *arrays: NDArray[Any], fft: bool = True
    ) -> Sequence[Buffer]:
        native, count, table = self.kernels, len(signals), layout.table
        feeds = [signal._feed(layout, True) for signal in signals]  # keeps the data alive
        where = array("q")
        for _, head, parts in feeds:
            where.extend(head)
            where.extend(map(native.address, parts))
        bins = self.empty(count * layout.bins, "c16")
        sampling = self.threads(count * layout.points * signals[0]._effort)
        sample = getattr(native, feeds[0][0])
        sample(count * layout.tiles, sampling, table, None, where, layout.polynomials, bins)
        if layout.tapered:
            native.taper(count * layout.tiles, self.threads(2 * len(bins)), table, bins)
        if fft:
            native.fft(
                count, self.threads(len(bins) * _FFT_NANOSECONDS), table, bins, layout.reused
            )
        return (table, bins, *arrays)

    def dense(self, rows: Buffer, length: int) -> Buffer:
        real, count = rows.dtype.kind != "c", len(rows) // length
        threads = self.threads(10 * len(rows))
        if matrix := _matrix_for(length, real):
            stored = length // 2 + 1 if real else length
            bins = self.empty(count * stored, "c16").reshape(count, stored)
            self.kernels.dense_fft(count, threads, np.ascontiguousarray(rows), bins, *matrix, real)
            return bins
        import scipy.fft  # slow to import, and most lengths do without it

        transform = scipy.fft.rfft if real else scipy.fft.fft
        return transform(rows.reshape(-1, length), norm="forward", workers=max(1, threads))
