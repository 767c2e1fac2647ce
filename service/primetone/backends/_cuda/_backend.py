"""One GPU. Each thread that works on it has its own streams and plans."""

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import accumulate, chain
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from ...grids._layout import TILE, Layout
from ...signals._array import Array
from ...signals._base import Signal
from ...signals._rows import Cut
from .._base import Backend, Buffer, Launches
from .._bluestein import Padding
from .._cpu import CpuBackend
from .._device_memory import CHUNK_BINS, TABLE_BYTES
from .._native import routines
from .._recording import Recorder
from ._cache import Cache
from ._device import part_of
from ._failures import device_errors
from ._kernels import Kernels, block_of
from ._lane import Lane, Lanes
from ._parcels import aligned, parcels_of
from ._script import Script, filter_script, is_too_long, script_for
from ._spans import WIDEN_TILE, spans_of

# A display's watchdog ends a launch after a few seconds, and a consumer card's FP64 may be no
# quicker than a few CPU cores. So a launch is cut where one core would take this long.
_LONGEST_NANOSECONDS, _FEWEST_BLOCKS = 2e8, 64
# To copy a run of so many times the bytes of its samples takes the host longer than to weigh it.
_BULKY_RUN = 8


def _is_for_the_host(layout: Layout, signal: Signal) -> bool:
    """Whether the host samples the signal, and sends the samples."""
    if signal._is_formula:
        return is_too_long(1, TILE * layout.offsets * signal._effort)
    if not isinstance(signal, Array) or signal._traits.device is not None:
        return False
    run, samples = layout.kernel.taps * signal.values.dtype.itemsize, 16 * layout.kernel.bands
    return run >= _BULKY_RUN * samples and layout.reads < len(signal.values)


def _sampling(step: Recorder, layout: Layout, count: int) -> tuple[Buffer]:
    return (step.sample(layout, count),)


class CudaBackend(Backend):
    name = "cuda"
    chunk_bins = CHUNK_BINS
    teams = 512

    def __init__(self, device: int) -> None:
        self._device, self._cpu, self._kernels = device, CpuBackend(1), Kernels(device)
        self._lanes, self._tables = Lanes(device, []), Cache(TABLE_BYTES)
        self._twins: dict[int, CudaBackend] = {}

    def compile_all(self, threads: int) -> None:
        self._kernels.compile_all(threads)

    def helped_by(self, cpu: CpuBackend) -> Backend:
        if cpu.workers not in self._twins:
            twin = copy.copy(self)
            twin._cpu = cpu
            self._twins[cpu.workers] = twin
        return self._twins[cpu.workers]

    def _working(self) -> Lane:
        return self._lanes.own

    def free_caches(self) -> None:
        with self._working() as lane:
            lane.release()
            self._tables.clear()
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
        function, block = self._kernels[kernel], block_of(kernel)
        with self._working():
            for first in range(0, items, most):
                function((min(most, items - first),), block, (first, *arguments))

    def launch_serial(
        self, kernel: str, items: int, nanoseconds: float, *arguments: object
    ) -> None:
        launch = self.launch_on_host if is_too_long(items, nanoseconds) else self.launch
        with self._working():
            launch(kernel, items, nanoseconds, *arguments)

    def launch_on_host(self, kernel: str, items: int, nanoseconds: float, *arguments: Any) -> None:
        copies: dict[int, NDArray[Any]] = {}
        written: dict[int, Buffer] = {}
        given = list(arguments)
        for place, kind in enumerate(routines()[kernel].kinds):
            if kind in "rw":
                if (address := (buffer := given[place]).data.ptr) not in copies:
                    copies[address] = cupy.asnumpy(buffer)
                given[place] = copies[address]
                if kind == "w":
                    written[address] = buffer
        self._cpu.launch(kernel, items, nanoseconds, *given)
        for address, buffer in written.items():
            buffer.set(copies[address])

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

    def _sample(self, layout: Layout, signals: Sequence[Signal], samples: Buffer) -> None:
        if _is_for_the_host(layout, signals[0]):
            (rows,) = self._cpu.replay(_sampling, (layout, len(signals)), signals)
            with self._working():
                samples.set(rows)
            return
        table, polynomials, done = self.table(layout.table), self.table(layout.polynomials), 0
        feeds = (signal._feed(layout, False) for signal in signals)
        first = next(feeds)

        def sample(count: int, memory: Buffer, where: Buffer) -> None:
            out = part_of(samples, "c16", 16 * done * layout.bins, count * layout.bins)
            cost = count * layout.points * signals[0]._effort
            self.launch(
                first[0], count * layout.tiles, cost, table, memory, where, polynomials, out
            )

        for parcel in parcels_of(feed[1:] for feed in chain([first], feeds)):
            with self._working() as lane:
                lane.courier.deliver(parcel, self._cpu, partial(sample, parcel.rows))
            done += parcel.rows

    def filters(self, padding: Padding) -> Buffer:
        def make() -> Buffer:
            return self._play(filter_script(padding), (), ())[0]

        return self._kept(("filters", padding.table.tobytes()), make)

    def replay(
        self,
        launches: Launches,
        settings: tuple[Hashable, ...],
        signals: Sequence[Signal],
        *given: Buffer,
    ) -> Sequence[Buffer]:
        return self._play(script_for(launches, settings), signals, given)

    def _play(
        self, script: Script, signals: Sequence[Signal], given: Sequence[Buffer]
    ) -> Sequence[Buffer]:
        with self._working() as lane:
            staging = lane.stagings.take(self, lane.plans, script)
            memories = staging.memories(given)
        for layout, samples in script.samplings:  # a sampler runs on its caller's device and stream
            self._sample(layout, signals, memories[samples.memory])
        with self._working() as lane:
            staging.play(self, lane.stream, memories)
            lane.borrowed += staging.tables
            lane.stagings.give_back(script, staging)
        return [memories[slot.memory] for slot in script.returned]
