"""A step's launches, written down once so that a back end can replay them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..grids._layout import Layout
from ._base import Launcher

_TAPER_NANOSECONDS = 2  # for each bin


class Slot(NamedTuple):
    """Stands for a buffer while a step is recorded."""

    memory: int  # the number of the allocation that it is a part of
    size: int
    dtype: np.dtype[Any]
    offset: int = 0  # in bytes

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def part(self, first: int, size: int) -> "Slot":
        return Slot(self.memory, size, self.dtype, self.offset + first * self.dtype.itemsize)


class Call(NamedTuple):
    name: str
    items: int
    nanoseconds: float
    arguments: tuple[Any, ...]


class Recorder(Launcher):
    """Each back end has its own kind, which knows the calls that make up its FFTs."""

    def __init__(self) -> None:
        self.calls: list[Call] = []
        self.memories: list[Slot] = []
        self.inputs: list[Slot] = []
        self.tables: dict[int, Any] = {}  # by the number of their memory
        self.samplings: list[tuple[Layout, Slot]] = []

    def empty(self, count: int, dtype: Any) -> Slot:
        self.memories.append(slot := Slot(len(self.memories), count, np.dtype(dtype)))
        return slot

    def given(self, count: int, dtype: Any) -> Slot:
        """The next of the buffers that each replay brings, which kernels may overwrite."""
        self.inputs.append(slot := self.empty(count, dtype))
        return slot

    def table(self, array: NDArray[Any]) -> Slot:
        slot = self.empty(array.size, array.dtype)
        self.tables[slot.memory] = array
        return slot

    def as_parts(self, buffer: Slot) -> Slot:
        return Slot(buffer.memory, buffer.nbytes // 8, np.dtype("f8"), buffer.offset)

    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None:
        self.calls.append(Call(kernel, items, nanoseconds, arguments))

    def sample(self, layout: Layout, count: int) -> Slot:
        """The rows of the replay's `count` signals, which are sampled before any launch."""
        self.samplings.append((layout, samples := self.empty(count * layout.bins, "c16")))
        return samples

    def measure(self, layout: Layout, count: int) -> tuple[Slot, Slot]:
        """Samples the signals and transforms every row. Returns the layout's table and the bins."""
        table, bins = self.table(layout.table), self.sample(layout, count)
        if layout.tapered:
            self.launch("taper", count * layout.tiles, _TAPER_NANOSECONDS * bins.size, table, bins)
        self._transform_rows(layout, count, table, bins)
        return table, bins

    @abstractmethod
    def _transform_rows(self, layout: Layout, count: int, table: Slot, bins: Slot) -> None: ...

    def scratch(self, returned: Sequence[Slot]) -> list[Slot]:
        """The memory that is neither given, nor a table, nor among the slots that are returned."""
        others = {*self.tables, *(slot.memory for slot in (*self.inputs, *returned))}
        return [slot for slot in self.memories if slot.memory not in others]
