"""A file's bytes as an array, without tying a `Capture` to the file.

Instruments save to one name again and again. A mapped file stands in their way on Windows, and
elsewhere an array over it changes, or crashes its reader, when the file is overwritten. So a small
file is loaded, a larger one is copied to a nameless file, and only a huge one is mapped where it
lies, for as long as it takes to parse it. `_watched` takes it from there.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from ._watched import LOADED_BYTES, OUTLIVES_ITS_NAME, WatchedFile, bytes_of

COPIED_BYTES = 2**26  # copying this much takes some 20 ms, which is long for a sparse transform


@dataclass
class _Reading:
    spool_dir: str | Path | None
    is_temporary: bool
    contents: dict[Path, NDArray[np.uint8]] = field(default_factory=dict)

    def _copy_of(self, path: Path) -> NDArray[np.uint8]:
        """The system deletes it with its last array, even if the process is killed."""
        with (
            path.open("rb") as file,
            tempfile.TemporaryFile(prefix="primetone-", dir=self.spool_dir) as copy,
        ):
            shutil.copyfileobj(file, copy, 2**20)
            copy.flush()
            return bytes_of(copy.fileno())

    def load(self, path: Path) -> NDArray[np.uint8]:
        if self.is_temporary and OUTLIVES_ITS_NAME:
            with path.open("rb") as file:
                return bytes_of(file.fileno())
        size = os.path.getsize(path)
        if size <= LOADED_BYTES:
            return np.frombuffer(path.read_bytes(), np.uint8)
        if self.is_temporary:
            return self._copy_of(path)
        try:
            return self._copy_of(path) if size <= COPIED_BYTES else WatchedFile(path).contents()
        except OSError:  # there is no room for a copy
            return WatchedFile(path).contents()


_reading: ContextVar[_Reading] = ContextVar("reading")


@contextmanager
def mapping_files(spool_dir: str | Path | None, is_temporary: bool) -> Iterator[None]:
    """Within it, `mapped` can be called, and loads or copies each file only once.

    A temporary file is one of our own, which nothing overwrites and which is about to be deleted.
    """
    token = _reading.set(_Reading(spool_dir, is_temporary))
    try:
        yield
    finally:
        _reading.reset(token)


def mapped(path: Path, dtype: np.dtype[Any], offset: int, *shape: int) -> NDArray[Any]:
    """A read-only array of the values that begin at that byte of the file."""
    if not all(shape):
        raise InputError("the file holds no samples")
    reading = _reading.get()
    if path not in reading.contents:
        reading.contents[path] = reading.load(path)
    return np.ndarray(shape, dtype, reading.contents[path], offset)
