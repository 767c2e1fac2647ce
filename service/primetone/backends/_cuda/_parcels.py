"""Samples on their way to a GPU. While kernels read one parcel, the host fills the other, and a
stream of its own carries it over."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cupy
import cupyx
import numpy as np

from ...signals._base import Runs
from ...signals._device import DeviceSamples
from .._base import Buffer
from .._cpu import CpuBackend
from .._device_memory import KEPT_PARCEL_BYTES, PARCEL_BYTES
from ._device import part_of

_RUN_NANOSECONDS, _BYTE_NANOSECONDS = 40, 0.1  # to gather


def aligned(size: int) -> int:
    return size + -size % 16


class Parcel:
    """Rows of a kernel's `where`, and the samples that they point to."""

    def __init__(self) -> None:
        self.where: list[int] = []
        self.parts: list[tuple[int, Any]] = []
        self.rows = self.size = 0
        self.base: Buffer = None  # that positions count from, where the samples are on the GPU

    def add(self, head: Sequence[int], parts: Sequence[Any]) -> None:
        self.rows += 1
        self.where += head
        for part in parts:
            if type(part) is DeviceSamples:
                self.base = part.owner if self.base is None else self.base
                self.where.append(part.owner.data.ptr + part.offset - self.base.data.ptr)
                continue
            self.parts.append((self.size, part))
            if type(part) is Runs:
                width, layout = part.values.itemsize, part.layout
                self.where += [self.size + width * place for place in layout.grid_places]
                self.size += aligned(width * layout.points * layout.kernel.taps)
            else:
                self.where.append(self.size)
                self.size += aligned(part.nbytes)


def parcels_of(rows: Iterable[tuple[Sequence[int], Sequence[Any]]]) -> Iterator[Parcel]:
    parcel = Parcel()
    for head, parts in rows:
        parcel.add(head, parts)
        if parcel.size >= PARCEL_BYTES:
            yield parcel
            parcel = Parcel()
    if parcel.rows:
        yield parcel


def _gather(cpu: CpuBackend, part: Any, out: Any) -> None:
    values, starts, runs, taps = part, None, 1, len(part)
    if type(part) is Runs:
        values, layout = part
        starts, runs, taps = layout.starts, layout.points, layout.kernel.taps
    width = values.itemsize
    cost = runs * (_RUN_NANOSECONDS + taps * width * _BYTE_NANOSECONDS)
    place = cpu.kernels.address(values), values.strides[0], len(values)
    cpu.launch("gather", runs, cost, starts, taps, *place, width, out)


class _Slot:
    def __init__(self, size: int) -> None:
        self.pinned, self.memory = cupyx.empty_pinned(size, "u1"), cupy.empty(size, "u1")
        self.arrived = cupy.cuda.Event(disable_timing=True)
        self.read = cupy.cuda.Event(disable_timing=True)


class Courier:
    """For one thread, whose kernels run on `stream`."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._carrier = stream, cupy.cuda.Stream(non_blocking=True)
        self._slots: list[_Slot | None] = [None, None]

    def _slot_for(self, size: int) -> _Slot:
        self._slots.reverse()
        slot = self._slots[0]
        if slot and size <= len(slot.pinned):
            slot.read.synchronize()
            return slot
        # The pool may hand out memory that kernels are still using, which only their own stream
        # would wait for.
        self._stream.synchronize()
        slot = self._slots[0] = None
        slot = self._slots[0] = _Slot(size)
        return slot

    def deliver(
        self, parcel: Parcel, cpu: CpuBackend, launch: Callable[[Buffer, Buffer], None]
    ) -> None:
        """Calls `launch(memory, where)`, whose kernel alone may read them."""
        size = parcel.size + 8 * len(parcel.where)
        slot = self._slot_for(size)
        for position, part in parcel.parts:
            _gather(cpu, part, slot.pinned[position:])
        slot.pinned[parcel.size : size].view(np.int64)[:] = parcel.where
        slot.memory.data.copy_from_host_async(slot.pinned.ctypes.data, size, self._carrier)
        slot.arrived.record(self._carrier)
        self._stream.wait_event(slot.arrived)
        try:
            memory = slot.memory if parcel.base is None else part_of(parcel.base, "u1", 0, 1)
            launch(memory, part_of(slot.memory, "i8", parcel.size, len(parcel.where)))
        finally:
            slot.read.record(self._stream)

    def trim(self, most: int = KEPT_PARCEL_BYTES) -> None:
        """Once the stream is idle."""
        self._slots = [slot if slot and len(slot.pinned) <= most else None for slot in self._slots]
