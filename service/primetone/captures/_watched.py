"""Samples of a file that is too large to copy. It is mapped only while some are being taken.

Between those times the file can be overwritten. That is noticed, and is an error.
"""

import copy
import mmap
import os
import weakref
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._errors import InputError
from ..signals._lazy import LazySamples

LOADED_BYTES = 2**22  # this much is read into memory in about a millisecond
# Whether a file that is open or mapped can be deleted, and still be read. On Windows an open file
# would also stand in the way of the program that saves the next.
OUTLIVES_ITS_NAME = os.name != "nt"
# A file that has grown is taken for a recording in progress if this many runs of its bytes, spread
# over its old length, are as they were. None lies in the header, whose counts a recorder updates.
_PROBES, _PROBE_BYTES = 16, 4096


class _Mapping(mmap.mmap):
    file: "WatchedFile | None" = None


def bytes_of(descriptor: int, file: "WatchedFile | None" = None) -> NDArray[np.uint8]:
    """The mapping ends with its last array."""
    mapping = _Mapping(descriptor, file.size if file else 0, access=mmap.ACCESS_READ)
    mapping.file = file
    return np.ndarray((len(mapping),), np.uint8, mapping)


class WatchedFile:
    """A file as it was when it was read."""

    def __init__(self, path: Path) -> None:
        self._path, self._kept = path.absolute(), None
        if OUTLIVES_ITS_NAME:
            self._kept = os.open(path, os.O_RDONLY)
            weakref.finalize(self, os.close, self._kept)
        self._stamp = self._stamp_now()
        self.size = self._stamp[0]
        self._probed = self._probe()

    def _stamp_now(self) -> tuple[int, int]:
        status = os.stat(self._path if self._kept is None else self._kept)
        return status.st_size, status.st_mtime_ns

    def _probe(self) -> bytes:
        parts = np.array_split(self.contents(), _PROBES + 1)
        return b"".join(part[:_PROBE_BYTES].tobytes() for part in parts[1:])

    def contents(self) -> NDArray[np.uint8]:
        if self._kept is not None:
            return bytes_of(self._kept, self)
        with self._path.open("rb") as file:
            return bytes_of(file.fileno(), self)

    def require_unchanged(self) -> None:
        try:
            stamp = self._stamp_now()
            is_same = stamp == self._stamp or (
                stamp[0] > self.size and self._probe() == self._probed
            )
        except OSError:
            is_same = False
        if not is_same:
            raise InputError(
                f"{str(self._path)!r} was overwritten or removed after it was read, and was too "
                "large to be copied; read it again, or save each capture under a new name"
            )
        self._stamp = stamp


@dataclass(frozen=True, slots=True)
class _Place:
    """Where an array lies in a watched file. A slice of it is another place."""

    file: WatchedFile
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def _mapped(self) -> NDArray[Any]:
        self.file.require_unchanged()
        return np.ndarray(self.shape, self.dtype, self.file.contents(), self.offset, self.strides)

    def _taken(self, values: Any) -> Any:
        """A large run stays mapped while it lives, so that a huge file costs no memory."""
        taken = np.array(values) if values.nbytes <= LOADED_BYTES else values
        self.file.require_unchanged()
        return taken

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self._taken(self._mapped()[index])
        rows, stride = range(len(self))[index] or range(0), self.strides[0]
        return replace(
            self,
            offset=self.offset + rows.start * stride,
            shape=(len(rows), *self.shape[1:]),
            strides=(rows.step * stride, *self.strides[1:]),
        )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._taken(self._mapped()), dtype, copy=copy or None)

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()


def _place_of(array: NDArray[Any]) -> Any:
    """The array itself, unless it lies in a watched file."""
    contents = array
    while isinstance(contents.base, np.ndarray):
        contents = contents.base
    if not (isinstance(contents.base, _Mapping) and contents.base.file):
        return array
    if array.nbytes <= LOADED_BYTES:
        return array.copy()
    offset = array.ctypes.data - contents.ctypes.data
    return _Place(contents.base.file, offset, array.shape, array.strides, array.dtype)


def _with_places(stored: Any) -> Any:
    """Readers wrap arrays in vectors of their own, which scale, pair or join what is indexed."""
    if isinstance(stored, np.ndarray):
        return _place_of(stored)
    if not (hasattr(type(stored), "__getitem__") and hasattr(stored, "__dict__")):
        return stored
    vector = copy.copy(stored)
    vars(vector).update({name: _with_places(part) for name, part in vars(stored).items()})
    return vector


def _as_stored(values: NDArray[Any]) -> NDArray[Any]:
    return values


def unmapped(samples: Any) -> Any:
    """The same samples, with no hold on a watched file."""
    vector = _with_places(samples)
    if not isinstance(vector, _Place):
        return vector
    return LazySamples(vector, _as_stored, 1.0 if vector.dtype.kind in "iu" else None)
