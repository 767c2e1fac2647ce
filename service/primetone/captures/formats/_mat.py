"""MAT files up to version 7. SciPy reads them, but for long plain vectors, which are mapped."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, shown
from .._binary import WaryFile
from .._capture import Found, Wanted, require_room, truncated
from .._format import Fit, Format, Head
from .._mapping import mapped
from .._variables import Variables, paired, select

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TYPES |= {16: "u1", 17: "u2", 18: "u4"}  # text
_MATRIX, _COMPRESSED = 14, 15
_OBJECT = 17  # the class of an array
_HEAD_BYTES = 1024  # which hold an object's names
_WORTH_MAPPING = 2**16  # bytes


def _elements(data: Any, order: str) -> Iterator[tuple[int, Any]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # a small element, packed into its tag
            yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
            size = 0
        else:
            if position + 8 + size > len(data):
                raise truncated("bytes", position + 8 + size, len(data))
            yield kind, data[position + 8 : position + 8 + size]
        position += 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)


def _checked_size(data: Any, order: str, wanted: Wanted) -> int:
    """The bytes that loading takes. SciPy trusts the tags, and a wrong one can crash it."""
    total = 0
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, wanted.max_bytes + 1))
            require_room(wanted, total + len(body))
        if kind == _MATRIX and len(body):
            (_, flags), (_, dimensions), *parts = _elements(body, order)
            (word,) = struct.unpack_from(order + "I", flags)
            if 4 <= word & 0xFF <= 15 and (
                len(parts) < 2 + bool(word & 0x800) or any(part[0] not in _TYPES for part in parts)
            ):
                raise InputError("the MAT file is damaged: an array lacks its numbers")
            if word & 0xFF < 16:
                total += 2 * abs(int(np.frombuffer(dimensions, order + "i4").prod(dtype=object)))
        elif kind not in (*_TYPES, _MATRIX, _COMPRESSED):
            raise InputError(f"the MAT file is damaged: it has an element of type {kind}")
        total += len(body) if kind in _TYPES else _checked_size(body, order, wanted)
    return total


def _plain_array(body: Any, order: str) -> tuple[str, Any] | None:
    (_, flags), (_, dimensions), (_, name), *parts = _elements(body, order)
    if not 6 <= struct.unpack_from(order + "I", flags)[0] & 0xFF <= 15:
        return None
    shape = np.frombuffer(dimensions, order + "i4")
    arrays = [
        values.view(order + _TYPES[kind]).reshape(shape, order="F").squeeze()
        for kind, values in parts
    ]
    if len(arrays) == 2 and arrays[0].ndim > 1:
        return None
    return bytes(name).decode("latin-1"), arrays[0] if len(arrays) == 1 else paired(*arrays)


def _object_in(kind: int, body: Any, order: str) -> dict[str, str]:
    """The name and the class of a variable that is an object, such as a table or a timeseries."""
    if kind == _COMPRESSED:
        body = zlib.decompressobj().decompress(body, _HEAD_BYTES)[8:]
    if len(body) < 12 or struct.unpack_from(order + "I", body, 8)[0] & 0xFF != _OBJECT:
        return {}
    _, name, _, kind_name = (
        bytes(part).decode("latin-1") for _, part in islice(_elements(body, order), 4)
    )
    return {name: kind_name}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), item)
    elif isinstance(value, np.ndarray | np.generic | int | float | str) and "__" not in name:
        yield name, np.asarray(value)


def _variables(path: Path, wanted: Wanted) -> Variables:
    import scipy.io

    data = mapped(path, np.dtype("u1"), 0, path.stat().st_size)
    variables: Variables = {}
    objects: dict[str, str] = {}
    if bytes(data[:6]) == b"MATLAB":
        order, size = "<" if bytes(data[126:128]) == b"IM" else ">", 0
        position = 128
        for kind, body in _elements(data[128:], order):
            end = position + 8 + (len(body) if kind == _COMPRESSED else -(-len(body) // 8) * 8)
            if (
                kind == _MATRIX
                and len(body) > _WORTH_MAPPING
                and (plain := _plain_array(body, order))
            ):
                variables[plain[0]] = plain[1]
            else:
                require_room(
                    wanted, size := size + _checked_size(data[position:end], order, wanted)
                )
                objects |= _object_in(kind, body, order)
            position = end
    with WaryFile(path) as file:
        # SciPy cannot list a file that holds an object, but passes over the object as it loads.
        rest = (
            None
            if objects
            else [name for name, *_ in scipy.io.whosmat(file) if name not in variables]
        )
        if rest != []:
            with warnings.catch_warnings(action="ignore"):
                loaded = scipy.io.loadmat(file, variable_names=rest, simplify_cells=True)
            variables |= _flattened(
                "", {k: v for k, v in loaded.items() if k not in ("None", *objects)}
            )
    if objects and all(values.size < 2 for values in variables.values()):
        name, its_class = next(iter(objects.items()))
        raise InputError(
            f"{shown(name)} is a MATLAB object of the class {shown(its_class)}, which only MATLAB "
            "reads; save its samples and their times as plain arrays"
        )
    return variables


def _read(path: Path, wanted: Wanted) -> Found:
    return select(wanted.once(_variables, path, wanted), wanted)


def _fit(head: Head) -> Fit:
    """Version 4 has no signature."""
    if head.begins(rb"MATLAB 5"):
        return Fit.SIGNATURE
    return Fit.LIKELY if head.suffix == "mat" and head.text is None else Fit.NONE


FORMATS = [Format("mat", _fit, _read)]
