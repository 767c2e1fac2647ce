"""The kernels as compiled into the wheel, and a step as native/replay.h reads it."""

import importlib
import os
import struct
from collections.abc import Hashable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._errors import BackendError
from ..grids._layout import Layout
from ._base import Launches
from ._fft_routes import fft_route
from ._recording import Recorder, Slot

THREAD_NANOSECONDS = 300e3  # less work than this does not repay starting a thread
_FFT_NANOSECONDS, _DENSE_NANOSECONDS = 30, 10  # for each bin, and for each sample
_CACHE_LINE = 64
_LITERAL, _SCRATCH, _FIRST_BUFFER = range(3)  # what an argument counts from


@cache
def native_kernels() -> Any:
    """The extension module. PRIMETONE_ISA can name a lesser instruction set than the best."""
    supported = importlib.import_module("._kernels_baseline", __package__).supported()
    isa = os.environ.get("PRIMETONE_ISA") or supported[0]
    if isa not in supported:
        raise BackendError(f"PRIMETONE_ISA is {isa!r}, but this CPU runs {', '.join(supported)}")
    return importlib.import_module(f"._kernels_{isa}", __package__)


class Routine(NamedTuple):
    number: int
    kinds: str  # of its arguments, as in native/routines.h


@cache
def routines() -> dict[str, Routine]:
    listed = enumerate(native_kernels().routines())
    return {name: Routine(number, kinds) for number, (name, kinds) in listed}


class _CpuRecorder(Recorder):
    def _transform_rows(self, layout: Layout, count: int, table: Slot, bins: Slot) -> None:
        self.launch("fft", count, bins.size * _FFT_NANOSECONDS, table, bins, layout.reused)

    def dense(self, rows: Slot, length: int) -> Slot:
        real, count = rows.dtype.kind != "c", rows.size // length
        bins = self.empty(count * (length // 2 + 1 if real else length), "c16")
        name, *shape = fft_route(length, real)
        self.launch(name, count, rows.size * _DENSE_NANOSECONDS, rows, bins, *shape, real)
        return bins


class Program(NamedTuple):
    """It holds no memory that kernels write, so any number of threads can replay it at once."""

    code: bytes
    layouts: Sequence[Layout]  # on which the signals are sampled
    returned: Sequence[tuple[int, np.dtype[Any]]]
    scratch: int  # bytes
    tables: Sequence[Any]  # whose addresses are in the code


class _Encoder:
    def __init__(self, step: Recorder, returned: Sequence[Slot]) -> None:
        self.buffers, self.written, self.scratch = [*step.inputs, *returned], set[int](), 0
        address = native_kernels().address
        self._places = {memory: (_LITERAL, address(table)) for memory, table in step.tables.items()}
        for base, slot in enumerate(self.buffers, _FIRST_BUFFER):
            self._places[slot.memory] = base, 0
        for slot in step.scratch(returned):
            self._places[slot.memory] = _SCRATCH, self.scratch
            self.scratch += slot.nbytes + -slot.nbytes % _CACHE_LINE

    def place(self, slot: Slot, is_written: bool = True) -> tuple[int, int]:
        base, offset = self._places[slot.memory]
        if is_written:
            self.written.add(slot.memory)
        return base, offset + slot.offset

    def call(self, name: str, items: int, nanoseconds: float, arguments: Sequence[Any]) -> bytes:
        number, kinds = routines()[name]
        form, words = "=qqdq", [number, items, nanoseconds / THREAD_NANOSECONDS, len(kinds)]
        for kind, value in zip(kinds, arguments, strict=True):
            form += "qd" if kind == "d" else "qq"
            words += (_LITERAL, value) if kind in "id" else self.place(value, kind == "w")
        return struct.pack(form, *words)

    def sampling(self, number: int, layout: Layout, samples: Slot) -> bytes:
        """Its kernel takes the table, no memory, `where`, the polynomials and the samples."""
        count, address = samples.size // layout.bins, native_kernels().address
        head = -1 - number, count * layout.tiles, count * layout.points / THREAD_NANOSECONDS, 5
        return struct.pack(
            "=qqdq10q",
            *(*head, _LITERAL, address(layout.table), _LITERAL, 0),
            *(_FIRST_BUFFER + len(self.buffers) + number, 0),
            *(_LITERAL, address(layout.polynomials), *self.place(samples)),
        )


@lru_cache(maxsize=512)
def program_for(launches: Launches, settings: tuple[Hashable, ...]) -> Program:
    step = _CpuRecorder()
    returned = launches(step, *settings)
    encoder = _Encoder(step, returned)
    calls = [encoder.sampling(number, *each) for number, each in enumerate(step.samplings)]
    calls += [encoder.call(*call) for call in step.calls]
    threads = sum([call.nanoseconds for call in step.calls]) / THREAD_NANOSECONDS
    head = struct.pack("=qqqd", len(calls), len(encoder.buffers), len(step.samplings), threads)
    needs = [struct.pack("=qq", b.nbytes, b.memory in encoder.written) for b in encoder.buffers]
    return Program(
        b"".join([head, *needs, *calls]),
        [layout for layout, _ in step.samplings],
        [(slot.size, slot.dtype) for slot in returned],
        encoder.scratch + _CACHE_LINE,
        list(step.tables.values()),
    )
