"""The kernels on a GPU, through CuPy. This is the only module that imports it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import resources
from typing import Any

import cupy
import cupyx.scipy.fft
import numpy as np
from numpy.typing import NDArray

from .._errors import BackendError
from ..grids._layout import Layout
from ..signals._base import Signal
from ._base import Backend, Buffer
from ._bluestein import Batch, batches

LANES = 128  # as in gpu_kernels/common/team.cuh
OPTIONS = ("--std=c++17",)


@cache
def kernel_source() -> str:
    """All sources as one text, since CuPy's compile cache does not look into included files."""
    folder = resources.files(__package__) / "gpu_kernels"
    return "".join(
        (folder / name).read_text() for name in (folder / "sources.txt").read_text().split()
    )


@contextmanager
def _device_errors() -> Iterator[None]:
    """Gives CuPy's errors their place in the tree. Running out of memory stays a MemoryError."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if not type(error).__module__.startswith("cupy"):
            raise
        if "ALLOC" in str(error).upper():
            raise MemoryError(str(error)) from error
        raise BackendError(f"the GPU failed ({error}); restart the process") from error


class _Parcel:
    """Host arrays packed end to end, to cross to the device in one transfer."""

    def __init__(self) -> None:
        self._parts: list[tuple[int, NDArray[Any]]] = []
        self._size = 0

    def add(self, array: NDArray[Any]) -> int:
        position = self._size
        self._parts.append((position, array))
        self._size += -(-array.nbytes // 16) * 16
        return position

    def send(self, *arrays: NDArray[Any]) -> list[Buffer]:
        """The whole parcel on the device, followed by `arrays` within it."""
        positions = [self.add(array) for array in arrays]
        packed = np.empty(self._size, np.uint8)
        for position, array in self._parts:
            packed[position : position + array.nbytes].view(array.dtype)[:] = array.ravel()
        memory = cupy.asarray(packed)
        views = zip(positions, arrays, strict=True)
        return [memory, *(cupy.ndarray((a.size,), a.dtype, memory.data + at) for at, a in views)]


class CudaBackend(Backend):
    name = "cuda"
    chunk_bins = 2**23  # with its padded copies, under 2 GB

    def __init__(self) -> None:
        source = kernel_source()
        self._kernels = {
            name: cupy.RawKernel(source, name, options=OPTIONS)
            for name in re.findall(r"^KERNEL\((\w+)", source, re.MULTILINE)
        }

    def devices(self) -> int:
        with _device_errors():
            return cupy.cuda.runtime.getDeviceCount()

    def bind(self, device: int) -> None:
        with _device_errors():
            cupy.cuda.runtime.setDevice(device)

    def describe(self) -> str:
        with _device_errors():
            name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
        return f"{name.decode()} through CuPy {cupy.__version__}"

    def empty(self, count: int, dtype: str) -> Buffer:
        with _device_errors():
            return cupy.empty(count, dtype)

    def upload(self, *arrays: NDArray[Any]) -> Sequence[Buffer]:
        with _device_errors():
            return _Parcel().send(*arrays)[1:]

    def copy(self, buffer: Buffer) -> Buffer:
        with _device_errors():
            return cupy.copy(buffer)

    def as_parts(self, buffer: Buffer) -> Buffer:
        with _device_errors():
            return cupy.ndarray((buffer.nbytes // 8,), "f8", buffer.data)

    def download(self, buffer: Buffer) -> NDArray[Any]:
        with _device_errors():
            return cupy.asnumpy(buffer)

    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None:
        if items:  # CuPy would turn an empty grid into one block
            with _device_errors():
                self._kernels[kernel]((items,), (LANES,), arguments)

    def measure(
        self, layout: Layout, signals: Sequence[Signal], *arrays: NDArray[Any], fft: bool = True
    ) -> Sequence[Buffer]:
        parcel, count = _Parcel(), len(signals)
        positions: list[int] = []
        for signal in signals:
            kernel, head, parts = signal._feed(layout, False)
            positions += [*head, *map(parcel.add, parts)]
        padded = batches(layout, count) if fft else ()
        with _device_errors():
            memory, table, where, polynomials, *rest = parcel.send(
                layout.table,
                np.array(positions, np.int64),
                layout.polynomials,
                *(batch.table for batch in padded),
                *arrays,
            )
            bins = self.empty(count * layout.bins, "c16")
            self.launch(kernel, count * layout.tiles, 0, table, memory, where, polynomials, bins)
            if layout.tapered:
                self.launch("taper", count * layout.tiles, 0, table, bins)
            for batch, rows in zip(padded, rest, strict=False):
                self._transform(batch, rows, bins)
        return (table, bins, *rest[len(padded) :])

    def _transform(self, batch: Batch, rows: Buffer, bins: Buffer) -> None:
        lines = len(batch.table) // 3
        padded = cupy.empty((lines, batch.size), "c16")
        self.launch("bluestein_pad", lines, 0, rows, bins, padded, batch.size)
        padded = cupyx.scipy.fft.fft(padded, overwrite_x=True)
        self.launch("bluestein_filter", batch.rows, 0, rows, padded, batch.size)
        padded = cupyx.scipy.fft.ifft(padded, norm="forward", overwrite_x=True)
        self.launch("bluestein_finish", batch.rows, 0, rows, padded, bins, batch.size)

    def dense(self, rows: Buffer, length: int) -> Buffer:
        transform = cupyx.scipy.fft.fft if rows.dtype.kind == "c" else cupyx.scipy.fft.rfft
        with _device_errors():
            return transform(rows.reshape(-1, length), norm="forward")
