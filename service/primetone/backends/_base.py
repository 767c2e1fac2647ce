"""What the recovery methods need of a device."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ..grids._layout import Layout
from ..signals._base import Signal
from ..signals._rows import Cut

Buffer = Any  # a flat array in the device's memory


class RefusedError(MemoryError):
    """A GPU that still works has turned some work down, most likely for want of memory."""


class Backend(ABC):
    name: str
    chunk_bins: int  # the memory budget: a larger layout is worked through in chunks of this size

    def helped_by(self, cpu: Any) -> "Backend":
        """The same device, with the threads of a CPU back end for the host's share."""
        return self

    def free_caches(self) -> None:  # noqa: B027
        """Gives back the memory that is kept for later calls."""

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def empty(self, count: int, dtype: str) -> Buffer: ...

    @abstractmethod
    def upload(self, *arrays: NDArray[Any]) -> Sequence[Buffer]:
        """The arrays in the device's memory, in one transfer. Kernels may overwrite them."""

    @abstractmethod
    def table(self, array: NDArray[Any]) -> Buffer:
        """An array that kernels only read, and that later calls are likely to need again."""

    @abstractmethod
    def rows(self, cuts: Sequence[Cut]) -> Buffer:
        """The rows of cuts that differ only in their arrays, end to end, as float64 or complex128.

        Kernels may only read them.
        """

    @abstractmethod
    def copy(self, buffer: Buffer) -> Buffer: ...

    @abstractmethod
    def as_parts(self, buffer: Buffer) -> Buffer:
        """The same memory as float64, which for complex values is their two parts in turn."""

    @abstractmethod
    def download(self, buffer: Buffer) -> NDArray[Any]: ...

    @abstractmethod
    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None:
        """Runs a kernel over `items`. `nanoseconds` is about what one CPU core would take."""

    @abstractmethod
    def measure(
        self, layout: Layout, signals: Sequence[Signal], *arrays: NDArray[Any], fft: bool = True
    ) -> Sequence[Buffer]:
        """Samples the signals and transforms every row.

        Returns the layout's table, the bins, and `arrays` as `upload` gives them.
        """

    @abstractmethod
    def dense(self, rows: Buffer, length: int) -> Buffer:
        """The FFT of each run of `length` values, divided by `length`, as the rows of a matrix.

        `rows` holds float64 or complex128; real rows give their non-negative frequencies only.
        """
