"""Reads an uploaded file as a capture: in the server, or as the whole job of a reader process."""

import importlib
import io
import pickle
import re
import signal
import traceback
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import Capture, LimitError, PrimetoneError
from ..._caveats import Caveat
from ...captures._capture import changed
from ...captures._read import read_record
from ...signals._lazy import LazySamples

_HEAD = 2**16  # bytes
_PIECE = 2**18  # samples that are decoded at once
_EXPANSION = 1 / 4  # of a reader's grant of memory: what its file may unpack or load to
_OPTION = re.compile(rb'"(k|kind|frame|hop|band|min_amplitude|dynamic_range|damped|harmonics)"\s*:')


def with_warning(capture: Capture, sentence: Caveat) -> Capture:
    return changed(capture, lambda row: replace(row, warnings=(sentence, *row.warnings)))


class Reading(NamedTuple):
    path: Path
    options: dict[str, Any]  # of `read_record`
    folder: Path  # for whatever is unpacked or handed back

    def capture(self, max_bytes: int) -> Capture:
        capture = read_record(
            self.path, **self.options, spool_dir=self.folder, max_bytes=max_bytes, is_temporary=True
        )
        with self.path.open("rb") as file:  # a request behind a comment line reads as a table
            text = file.read({"json": -1, "csv": _HEAD}.get(capture.format, 0))
        if not (option := _OPTION.search(text)):
            return capture
        told = f"The body was read as a data file, so its {option[1].decode()} is no option."
        return with_warning(capture, Caveat("option_ignored", told))


class _Pickler(pickle.Pickler):
    """Samples go into files, which the server maps, so that they take none of its memory."""

    def __init__(self, file: io.BytesIO, folder: Path, most: int) -> None:
        super().__init__(file)
        self._folder, self._room = folder, most
        self._saved: dict[
            int, tuple[str, Any]
        ] = {}  # with the vector, so that its id stays its own

    def _save(self, values: Any) -> str:
        if (room := self._room - values.size * values.dtype.itemsize) < 0:
            raise LimitError("the file expands to more than it was granted")
        self._room, name = room, f"{len(self._saved)}.npy"
        header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
        with (self._folder / name).open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            for first in range(0, len(values), _PIECE):
                file.write(values[first : first + _PIECE].tobytes())
        return name

    def reducer_override(self, value: Any) -> Any:
        """A capture's own pickling would decode all its samples into memory."""
        if not isinstance(value, Capture):
            return NotImplemented
        given = {each.name: getattr(value, each.name) for each in fields(value)}
        return partial(type(value), **given), ()

    def persistent_id(self, value: Any) -> tuple[str, float | None] | None:
        """The file's name, and the scale of integers that were decoded for it."""
        if not (isinstance(value, np.ndarray | LazySamples) and value.ndim and value.size):
            return None
        if id(value) not in self._saved:
            self._saved[id(value)] = self._save(value), value
        return self._saved[id(value)][0], value.step if isinstance(value, LazySamples) else None


class Unpickler(pickle.Unpickler):
    """Of what a reader process sends. `size` counts the bytes of the files that it maps."""

    def __init__(self, data: bytes, folder: Path) -> None:
        super().__init__(io.BytesIO(data))
        self._folder = folder
        self._mapped: dict[str, Any] = {}

    def persistent_load(self, saved: tuple[str, float | None]) -> Any:
        name, step = saved
        if name not in self._mapped:
            self._mapped[name] = np.asarray(np.load(self._folder / name, mmap_mode="r"))
        return LazySamples(self._mapped[name], np.asarray, step) if step else self._mapped[name]

    @property
    def size(self) -> int:
        return sum(values.nbytes for values in self._mapped.values())


def _outcome(reading: Reading, grant: int) -> bytes:
    """The capture or the error, pickled."""
    try:
        capture = reading.capture(int(_EXPANSION * grant))
        _Pickler(file := io.BytesIO(), reading.folder, grant).dump(capture)
        return file.getvalue()
    except MemoryError:
        return pickle.dumps(MemoryError())
    except (PrimetoneError, OSError) as error:
        return pickle.dumps(error)
    except Exception:
        return pickle.dumps(RuntimeError(traceback.format_exc()))


def serve_readings(server: Any) -> None:
    """The life of a reader process, which ends when the server closes the connection."""
    for name in {"SIGINT", "SIGTERM", "SIGBREAK"} & vars(signal).keys():
        signal.signal(getattr(signal, name), signal.SIG_IGN)  # the server finishes what it accepted
    importlib.import_module("pandas")
    with suppress(EOFError, OSError):
        server.send_bytes(b"")
        while True:
            server.send_bytes(_outcome(*server.recv()))
