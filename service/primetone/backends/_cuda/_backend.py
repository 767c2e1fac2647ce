"""One GPU. Each thread that works on it has its own streams and plans."""

import copy
import math
import re
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from importlib import resources
from itertools import accumulate, chain
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from ...grids._layout import Layout
from ...signals._base import Signal
from ...signals._rows import Cut
from .._base import Backend, Buffer
from .._bluestein import PADDED_TILE, Padding, filter_values, paddings, slab_rows
from .._cpu import CpuBackend
from .._device_memory import CHUNK_BINS, TABLE_BYTES
from ._cache import Cache
from ._device import device_errors, part_of
from ._fft import Plans
from ._parcels import Courier, aligned, parcels_of
from ._spans import WIDEN_TILE, spans_of

LANES = 128  # as in gpu_kernels/common/team.cuh
OPTIONS = ("--std=c++17",)
# A display's watchdog ends a launch after a few seconds, and a consumer card's FP64 may be no
# quicker than a few CPU cores. So a launch is cut where one core would take this long.
_LONGEST_NANOSECONDS, _FEWEST_BLOCKS = 2e8, 64


@cache
def kernel_source() -> str:
    """All sources as one text, since CuPy's compile cache does not look into included files."""
    folder = resources.files(__package__.rpartition(".")[0]) / "gpu_kernels"
    return "".join(
        (folder / name).read_text() for name in (folder / "sources.txt").read_text().split()
    )


class _Lane:
    def __init__(self) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self.courier, self.plans = Courier(self.stream), Plans()
        # Tables from another stream's pool, which would reuse them without waiting for this one.
        self.borrowed: list[Buffer] = []


class CudaBackend(Backend):
    name = "cuda"
    chunk_bins = CHUNK_BINS

    def __init__(self, device: int) -> None:
        self._device, self._cpu, source = device, CpuBackend(1), kernel_source()
        self._local, self._tables = threading.local(), Cache(TABLE_BYTES)
        self._twins: dict[int, CudaBackend] = {}
        self._kernels = {
            name: cupy.RawKernel(source, name, options=OPTIONS)
            for name in re.findall(r"^KERNEL\((\w+)", source, re.MULTILINE)
        }

    def helped_by(self, cpu: CpuBackend) -> Backend:
        if cpu.workers not in self._twins:
            twin = copy.copy(self)
            twin._cpu = cpu
            self._twins[cpu.workers] = twin
        return self._twins[cpu.workers]

    @contextmanager
    def _working(self) -> Iterator[_Lane]:
        """The caller's own device and stream are put back, for its sampler and its later work."""
        with device_errors(self._device), cupy.cuda.Device(self._device):
            if not hasattr(self._local, "lane"):
                self._local.lane = _Lane()
            with self._local.lane.stream:
                yield self._local.lane

    def free_caches(self) -> None:
        with self._working() as lane:
            lane.stream.synchronize()
            for held in (self._tables, lane.plans, lane.borrowed):
                held.clear()
            lane.courier.trim(0)
            cupy.get_default_memory_pool().free_all_blocks()
            cupy.get_default_pinned_memory_pool().free_all_blocks()

    def describe(self) -> str:
        with device_errors(self._device):
            name = cupy.cuda.runtime.getDeviceProperties(self._device)["name"]
        return f"{name.decode()} through CuPy {cupy.__version__}"

    def empty(self, count: int, dtype: str) -> Buffer:
        with self._working():
            return cupy.empty(count, dtype)

    def upload(self, *arrays: NDArray[Any]) -> Sequence[Buffer]:
        if not arrays:
            return ()
        *places, size = accumulate((aligned(array.nbytes) for array in arrays), initial=0)
        packed = np.empty(size, np.uint8)
        for at, array in zip(places, arrays, strict=True):
            packed[at : at + array.nbytes].view(array.dtype)[:] = array.ravel()
        with self._working():
            memory = cupy.asarray(packed)
        return [part_of(memory, a.dtype, at, a.size) for at, a in zip(places, arrays, strict=True)]

    def _kept(self, key: Hashable, make: Callable[[], Buffer]) -> Buffer:
        with self._working() as lane:
            buffer, maker = self._tables.get(key) or (None, lane.stream.ptr)
            if buffer is None:
                buffer = make()
                lane.stream.synchronize()  # before other streams can see it
                self._tables.put(key, (buffer, maker), buffer.nbytes)
            if maker != lane.stream.ptr:
                lane.borrowed.append(buffer)
            return buffer

    def table(self, array: NDArray[Any]) -> Buffer:
        return self._kept((array.dtype, array.tobytes()), lambda: self.upload(array)[0])

    def copy(self, buffer: Buffer) -> Buffer:
        with self._working():
            copied = cupy.empty(buffer.size, buffer.dtype)
            copied.data.copy_from_device_async(buffer.data, buffer.nbytes)
            return copied

    def as_parts(self, buffer: Buffer) -> Buffer:
        return part_of(buffer, "f8", 0, buffer.nbytes // 8)

    def download(self, buffer: Buffer) -> NDArray[Any]:
        with self._working() as lane:
            values = cupy.asnumpy(buffer)
            lane.borrowed.clear()
            lane.courier.trim()
            return values

    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None:
        most = max(math.ceil(items / max(nanoseconds / _LONGEST_NANOSECONDS, 1)), _FEWEST_BLOCKS)
        with self._working():
            for first in range(0, items, most):
                self._kernels[kernel]((min(most, items - first),), (LANES,), (first, *arguments))

    def rows(self, cuts: Sequence[Cut]) -> Buffer:
        parts = 1 + (cuts[0].values.dtype.kind == "c")
        count = sum(len(cut.firsts) * cut.length for cut in cuts)
        out = self.empty(count, "c16" if parts == 2 else "f8")

        def widen(spans: int, tiles: int, memory: Buffer, where: Buffer) -> None:
            given = memory, where, self.as_parts(out), parts, tiles
            self.launch("widen_samples", spans * tiles, spans * tiles * WIDEN_TILE, *given)

        for parcel in parcels_of(spans_of(cuts)):
            lines = np.reshape(parcel.where, (parcel.rows, -1))
            tiles = -(-int((lines[:, 0] * lines[:, 1]).max()) // WIDEN_TILE)
            with self._working() as lane:
                lane.courier.deliver(parcel, self._cpu, partial(widen, parcel.rows, tiles))
        return out

    def measure(
        self, layout: Layout, signals: Sequence[Signal], *arrays: NDArray[Any], fft: bool = True
    ) -> Sequence[Buffer]:
        table, polynomials = self.table(layout.table), self.table(layout.polynomials)
        bins, done = self.empty(len(signals) * layout.bins, "c16"), 0
        feeds = (signal._feed(layout, False) for signal in signals)
        first = next(feeds)

        def sample(count: int, memory: Buffer, where: Buffer) -> None:
            out = part_of(bins, "c16", 16 * done * layout.bins, count * layout.bins)
            cost = count * layout.points * signals[0]._effort
            self.launch(
                first[0], count * layout.tiles, cost, table, memory, where, polynomials, out
            )

        for parcel in parcels_of(feed[1:] for feed in chain([first], feeds)):
            with self._working() as lane:
                lane.courier.deliver(parcel, self._cpu, partial(sample, parcel.rows))
            done += parcel.rows
        if layout.tapered:
            self.launch("taper", len(signals) * layout.tiles, 0, table, bins)
        for padding in paddings(layout) if fft else ():
            self._transform(padding, len(signals), bins)
        return (table, bins, *self.upload(*arrays))

    def _filters(self, padding: Padding, table: Buffer, plans: Plans) -> Buffer:
        size, lengths, tiles = padding.size, padding.lengths, -(-padding.size // PADDED_TILE)
        values, slab = filter_values(size, lengths), slab_rows(size, lengths) * size
        filters = self.empty(values + lengths * (size // 2 + 1), "c16")
        each = padding.rows // lengths
        self.launch("bluestein_chirps", lengths * tiles, 0, table, filters, each, tiles)
        for first in range(0, values, slab):
            rows = part_of(filters, "c16", 16 * first, slab)
            plans.transform(rows, rows, size)
        return filters

    def _transform(self, padding: Padding, signals: int, bins: Buffer) -> None:
        """A slab at a time. Spare rows of the last are transformed too, and ignored."""
        size, rows, table = padding.size, signals * padding.rows, self.table(padding.table)
        slab, tiles = slab_rows(size, rows), -(-size // PADDED_TILE)
        with self._working() as lane:
            make = partial(self._filters, padding, table, lane.plans)
            filters = self._kept(("filters", padding.table.tobytes()), make)
            padded = cupy.empty(slab * size, "c16")
            for first in range(0, rows, slab):
                items = min(slab, rows - first) * tiles
                self.launch("bluestein_pad", items, 0, table, filters, bins, padded, first)
                lane.plans.transform(padded, padded, size)
                self.launch("bluestein_filter", items, 0, table, filters, padded, first)
                lane.plans.transform(padded, padded, size, inverse=True)
                self.launch("bluestein_finish", items, 0, table, filters, bins, padded, first)

    def dense(self, rows: Buffer, length: int) -> Buffer:
        """In batches of falling powers of two, which need few plans and keep real rows aligned."""
        count, width = rows.size // length, rows.dtype.itemsize
        stored, done = length if rows.dtype.kind == "c" else length // 2 + 1, 0
        with self._working() as lane:
            bins = cupy.empty(count * stored, "c16")
            while done < count:
                batch = 1 << (count - done).bit_length() - 1
                given = part_of(rows, rows.dtype, width * done * length, batch * length)
                out = part_of(bins, "c16", 16 * done * stored, batch * stored)
                lane.plans.transform(given, out, length)
                done += batch
        self.launch("scale_bins", -(-bins.size // PADDED_TILE), 0, bins, bins.size, 1 / length)
        return bins
