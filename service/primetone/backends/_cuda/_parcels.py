"""Samples on their way to a GPU. While kernels read one parcel, the host fills the other, and a
stream of its own carries it over."""

import struct
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cupy
import cupyx

from ...signals._base import Runs
from ...signals._device import DeviceSamples
from .._base import Buffer
from .._cpu import CpuBackend
from .._device_memory import KEPT_PARCEL_BYTES, PARCEL_BYTES
from .._native import native_kernels
from ._device import part_of

_RUN_NANOSECONDS, _BYTE_NANOSECONDS = 40, 0.1  # to gather


def aligned(size: int) -> int:
    return size + -size % 16


class Parcel:
    """Rows of a kernel's `where`, and the samples that they point to."""

    def __init__(self) -> None:
        self.where: list[int] = []
        self.sources: list[int] = []  # a `Gathered` of native/gather.h for each part on the host
        self.held: list[Any] = []  # what they point to
        self.nanoseconds = 0.0  # to gather them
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
            if type(part) is Runs:
                (values, layout), size, width = part, self.size, part.values.itemsize
                self.where += [size + width * place for place in layout.grid_places]
                self._take(values, layout.starts, layout.points, layout.kernel.taps)
            else:
                self.where.append(self.size)
                self._take(part, None, 1, len(part))

    def _take(self, values: Any, starts: Any, runs: int, taps: int) -> None:
        address, width = native_kernels().address, values.itemsize
        self.held += values, starts
        self.sources += address(starts), runs, taps, address(values), values.strides[0]
        self.sources += len(values), width, self.size
        self.nanoseconds += runs * (_RUN_NANOSECONDS + taps * width * _BYTE_NANOSECONDS)
        self.size += aligned(runs * taps * width)


def parcels_of(rows: Iterable[tuple[Sequence[int], Sequence[Any]]]) -> Iterator[Parcel]:
    parcel = Parcel()
    for head, parts in rows:
        parcel.add(head, parts)
        if parcel.size >= PARCEL_BYTES:
            yield parcel
            parcel = Parcel()
    if parcel.rows:
        yield parcel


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
        if parcel.held:
            sources = array("q", parcel.sources)
            cpu.launch("gather", len(parcel.held) // 2, parcel.nanoseconds, sources, slot.pinned)
        struct.pack_into(f"{len(parcel.where)}q", slot.pinned, parcel.size, *parcel.where)
        slot.memory.data.copy_from_host_async(cpu.kernels.address(slot.pinned), size, self._carrier)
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
