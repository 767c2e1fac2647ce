"""What the pipeline needs of a signal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from .._errors import InputError
from ..grids._grid import Grid
from ..grids._layout import Layout

DOUBLE_PRECISION = 2e-14  # of a bin, relative to the strongest tone

# As `Storage` in gpu_kernels/common/storage.cu.
_TYPES = ("c16", "f8", "c8", "f4", "i2", "i1", "i4", "i8", "u1", "u2", "u4", "u8", "f2")
STORAGES = {np.dtype(name): code for code, name in enumerate(_TYPES)}
STORAGES[np.dtype(bool)] = STORAGES[np.dtype("u1")]


class Runs(NamedTuple):
    """The elements around a layout's instants, grid after grid, yet to be copied from an array."""

    values: NDArray[Any]
    layout: Layout


# A sampling kernel's name, the integers that begin its row of `where`, and the arrays whose
# positions end it. `Runs` stand for an array for each grid.
Feed = tuple[str, Sequence[int], Sequence[Any]]


class Traits(NamedTuple):
    """Signals with equal traits can share their launches."""

    kind: str
    interpolated: bool = False
    real: bool = False
    precision: float = DOUBLE_PRECISION
    device: int | None = None  # the GPU that holds the samples


class Signal:
    """No `abc.ABC`, whose instance checks show in the time of a small transform."""

    _traits: Traits
    _length: int | None = None  # the bandwidth, where the signal itself fixes it
    _effort = 5.0  # nanoseconds of kernel time for each instant
    _warnings: tuple[Caveat, ...] = ()  # on how the samples were read from a file
    _is_formula = False  # whether a kernel makes the samples

    def _feed(self, layout: Layout, in_place: bool) -> Feed:
        """The data for sampling `layout`. With `in_place`, kernels can read host memory."""
        raise NotImplementedError

    def _check(self, bandwidth: int) -> None:
        if self._length not in (None, bandwidth):
            raise InputError(
                f"the array has {self._length:,} samples but bandwidth is {bandwidth:,}; "
                "an array's bandwidth is its length"
            )

    def _missing(self, layout: Layout) -> tuple[Grid, ...]:
        """The grids of `layout` that this signal cannot supply."""
        return ()


def precision_of(dtype: np.dtype[Any]) -> float:
    """Rounding in a bin. That of integers is left to be measured, as noise."""
    return (
        max(DOUBLE_PRECISION, float(np.finfo(dtype).eps))
        if dtype.kind in "fc"
        else DOUBLE_PRECISION
    )


def on_host(values: Any) -> NDArray[Any]:
    """NumPy takes DLPack only when told to."""
    is_packed = hasattr(values, "__dlpack__") and not hasattr(values, "__array__")
    return np.from_dlpack(values) if is_packed else np.asarray(values)


def as_vector(name: str, values: object) -> NDArray[Any]:
    """`values` as a one-dimensional array of numbers, without a copy if it already is one."""
    if type(values) is not np.ndarray:
        if getattr(values, "mask", None) is not None and np.ma.is_masked(values):
            raise InputError(f"{name} has masked samples; fill them first")
        try:
            values = on_host(values)
        except (TypeError, ValueError, BufferError, RuntimeError) as error:
            raise InputError(f"{name} is not an array of numbers: {error}") from None
    return require_vector(name, values)


def require_vector(name: str, values: Any) -> Any:
    if values.dtype.kind not in "cfiub":
        raise InputError(f"{name} must hold real, complex or integer numbers, not {values.dtype}")
    if values.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {values.shape}")
    if not values.size:
        raise InputError(f"{name} is empty; it needs at least one sample")
    return values


def require_finite(values: NDArray[Any], start: int = 0) -> NDArray[Any]:
    """Scans all of `values`, which begin at sample `start`. The sparse route never does."""
    if values.dtype.kind in "fc":
        for first in range(0, len(values), 2**20):
            if (bad := np.isfinite(values[first : first + 2**20]).tobytes().find(0)) >= 0:
                place = start + first + bad
                raise InputError(f"sample {place:,} is NaN or infinite; remove or replace it")
    return values


def readable(values: NDArray[Any]) -> NDArray[Any]:
    """`values`, contiguous and in a type that the kernels read."""
    native = values.dtype.newbyteorder("=")
    return np.ascontiguousarray(values, native) if native in STORAGES else as_doubles(values)


def as_doubles(values: Any) -> NDArray[Any]:
    """`values`, contiguous and as float64 or complex128."""
    return np.ascontiguousarray(values, np.complex128 if values.dtype.kind == "c" else np.float64)
