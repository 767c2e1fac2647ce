"""The kernels on the CPU's own threads."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..signals._base import Signal, as_doubles
from ..signals._rows import Cut
from ._base import Backend, Buffer, Launches
from ._native import THREAD_NANOSECONDS, native_kernels, program_for, routines
from ._pool import Pool

_POOLED = 2**13  # elements; smaller buffers come from memory that the allocator keeps
_pool = Pool()


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.chunk_bins = 2**18 * min(workers, 32)
        self.teams = 2 * workers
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

    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None:
        threads = min(self.workers, int(nanoseconds / THREAD_NANOSECONDS))
        self.kernels.launch(routines()[kernel].number, items, threads, *arguments)

    def dense(self, rows: Buffer, length: int) -> Buffer:
        """As the rows of a matrix."""
        return super().dense(np.ascontiguousarray(rows), length).reshape(len(rows) // length, -1)

    def replay(
        self,
        launches: Launches,
        settings: tuple[Hashable, ...],
        signals: Sequence[Signal],
        *given: Buffer,
    ) -> Sequence[Buffer]:
        code, layouts, returned, scratch, _ = program_for(launches, settings)
        feeds, made = [], []  # plain loops, since a comprehension costs a call
        for layout in layouts:
            for signal in signals:
                feeds.append(signal._feed(layout, True))
        for count, dtype in returned:
            made.append(np.empty(count, dtype) if count < _POOLED else _pool.empty(count, dtype))
        effort = signals[0]._effort if feeds else 0.0
        self.kernels.replay(
            code, self.workers, effort, feeds, _pool.scratch(scratch), *given, *made
        )
        return made
