"""What the recovery methods need of a device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ..grids._layout import Layout
from ..signals._base import Signal
from ..signals._rows import Cut

if TYPE_CHECKING:
    from ._recording import Recorder

Buffer = Any  # a flat array in the device's memory
Launches = Callable[..., Sequence[Buffer]]  # takes a `Recorder` and the settings of a step


class RefusedError(MemoryError):
    """A GPU that still works has turned some work down, most likely for want of memory."""


class Launcher(ABC):
    """What takes launches: a back end, which runs them, or a recorder, which writes them down."""

    @abstractmethod
    def empty(self, count: int, dtype: str) -> Buffer: ...

    @abstractmethod
    def table(self, array: NDArray[Any]) -> Buffer:
        """An array that kernels only read, and that later calls are likely to need again."""

    @abstractmethod
    def as_parts(self, buffer: Buffer) -> Buffer:
        """The same memory as float64, which for complex values is their two parts in turn."""

    @abstractmethod
    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None:
        """Runs a kernel over `items`. `nanoseconds` is about what one CPU core would take."""

    def launch_serial(
        self, kernel: str, items: int, nanoseconds: float, *arguments: object
    ) -> None:
        """For a kernel whose items grow with the signal or with k, and cannot be cut. A GPU leaves
        long ones to the host, so its buffers must not overlap in part."""
        self.launch(kernel, items, nanoseconds, *arguments)

    @abstractmethod
    def dense(self, rows: Buffer, length: int) -> Buffer:
        """The FFT of each run of `length` values, divided by `length`, end to end.

        `rows` holds float64 or complex128; real rows give their non-negative frequencies only.
        """


def _measuring(step: "Recorder", layout: Layout, count: int) -> tuple[Buffer]:
    return (step.measure(layout, count)[1],)


def _transforming(step: "Recorder", size: int, dtype: str, length: int) -> tuple[Buffer]:
    return (step.dense(step.given(size, dtype), length),)


class Backend(Launcher):
    name: str
    chunk_bins: int  # the memory budget: a larger layout is worked through in chunks of this size
    teams: int  # items that are enough to keep it busy

    def helped_by(self, cpu: Any) -> "Backend":
        """The same device, with the threads of a CPU back end for the host's share."""
        return self

    def free_caches(self) -> None:
        """Gives back the memory that is kept for later calls."""

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def upload(self, *arrays: NDArray[Any]) -> Sequence[Buffer]:
        """The arrays in the device's memory, in one transfer. Kernels may overwrite them."""

    @abstractmethod
    def rows(self, cuts: Sequence[Cut]) -> Buffer:
        """The rows of cuts that differ only in their arrays, end to end, as float64 or complex128.

        Kernels may only read them.
        """

    @abstractmethod
    def copy(self, buffer: Buffer) -> Buffer: ...

    @abstractmethod
    def download(self, buffer: Buffer) -> NDArray[Any]: ...

    @abstractmethod
    def replay(
        self,
        launches: Launches,
        settings: tuple[Hashable, ...],
        signals: Sequence[Signal],
        *given: Buffer,
    ) -> Sequence[Buffer]:
        """Runs what `launches(recorder, *settings)` asks for, and gives the buffers it returns.

        That function is called once for equal settings, so it may depend on nothing else. It
        measures `signals`, and `given` has a buffer for each of its calls of `Recorder.given`.
        """

    def measure(self, layout: Layout, signals: Sequence[Signal]) -> tuple[Buffer, Buffer]:
        """`Recorder.measure`, as a step of its own."""
        (bins,) = self.replay(_measuring, (layout, len(signals)), signals)
        return self.table(layout.table), bins

    def dense(self, rows: Buffer, length: int) -> Buffer:
        return self.replay(_transforming, (rows.size, rows.dtype, length), (), rows)[0]
