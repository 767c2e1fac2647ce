"""What the recovery methods need of a device."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ..grids._layout import Layout
from ..signals._base import Signal

Buffer = Any  # a flat array in the device's memory


class Backend(ABC):
    name: str
    chunk_bins: int  # the memory budget: a larger layout is worked through in chunks of this size

    def devices(self) -> int:
        """How many devices can work side by side, each for its own thread."""
        return 1

    def bind(self, device: int) -> None:  # noqa: B027
        """Makes the calling thread work on one of them."""

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def empty(self, count: int, dtype: str) -> Buffer: ...

    @abstractmethod
    def upload(self, *arrays: NDArray[Any]) -> Sequence[Buffer]:
        """The arrays in the device's memory, in one transfer. Kernels may overwrite them."""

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

        Returns the layout's table, the bins, and `arrays`, which travel in the same upload.
        """

    @abstractmethod
    def dense(self, rows: Buffer, length: int) -> Buffer:
        """The FFT of each run of `length` values, divided by `length`, as the rows of a matrix.

        `rows` holds float64 or complex128; real rows give their non-negative frequencies only.
        """
