"""NumPy's npy and npz files. Pickles are never loaded."""

import struct
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError
from .._capture import Found, Wanted, require_room, require_whole, truncated
from .._format import Fit, Format, Head, signature
from .._mapping import mapped
from .._variables import Variables, fields_of, select
from ._zip import members_of

_PICKLED = "the file holds pickled objects, which are never loaded; save numeric arrays"


def _array(
    file: IO[bytes], path: Path | None, start: int, size: int, wanted: Wanted
) -> tuple[Any, tuple[Caveat, ...]]:
    """One that takes `size` bytes; mapped from `start` in `path`, if that is given."""
    reader = np.lib.format
    is_old = reader.read_magic(file) == (1, 0)
    read_header = reader.read_array_header_1_0 if is_old else reader.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.hasobject:
        return None, ()
    offset, count = file.tell(), int(np.prod(shape, dtype=object))
    if len(shape) != 1 and offset + count * dtype.itemsize > size:
        raise truncated("bytes", offset + count * dtype.itemsize, size)
    warnings = require_whole(wanted, "bytes", offset + count * dtype.itemsize, size)
    count = min(count, (size - offset) // max(dtype.itemsize, 1))
    if path and count:
        values = mapped(path, dtype, start + offset, count)
    else:
        values = np.frombuffer(file.read(), dtype, count)
    order: Any = "F" if fortran else "C"
    return values if len(shape) == 1 else values.reshape(shape, order=order), warnings


def _read_npy(path: Path, wanted: Wanted) -> Found:
    with path.open("rb") as file:
        values, warnings = _array(file, path, 0, path.stat().st_size, wanted)
    if values is None:
        raise InputError(_PICKLED)
    return select(fields_of("", values), wanted).warned(*warnings)


def _read_npz(path: Path, wanted: Wanted) -> Found:
    variables: Variables = {}
    with path.open("rb") as raw, zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        require_room(wanted, sum(member.file_size for member in members if member.compress_type))
        for member in members:
            raw.seek(member.header_offset + 26)
            start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
            with archive.open(member) as file:
                place = None if member.compress_type else path
                values, _ = _array(file, place, start, member.file_size, wanted)
            if values is not None:
                variables |= fields_of(member.filename.removesuffix(".npy"), values)
    if members and not variables:
        raise InputError(_PICKLED)
    return select(variables, wanted)


def _fit_npz(head: Head) -> Fit:
    return Fit.NAMED if any(name.endswith(".npy") for name in members_of(head)) else Fit.NONE


FORMATS = [Format("npy", signature(rb"\x93NUMPY"), _read_npy), Format("npz", _fit_npz, _read_npz)]
