"""Runs of fixed-size samples in a file: their types and their scale."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from .._errors import InputError, shown
from ..signals._lazy import LazySamples
from ._capture import Found, Wanted, require_whole
from ._mapping import mapped
from ._scale import as_codes
from .resolve._channel import choose

_PARTS = {f"{kind}{8 * size}": f"{code}{size}" for kind, code in ("uu", "si") for size in (1, 2, 4)}
_PARTS |= {"s64": "i8", "f32": "f4", "f64": "f8"}
_ALIASES = {"fc32": "cf32", "cfile": "cf32", "fc64": "cf64", "sc16": "cs16", "sc8": "cs8"}
RAW_TYPES = (*_PARTS, *(f"c{name}" for name in _PARTS), *_ALIASES)
NUMPY_NAMES = {np.dtype(code).name: name for name, code in _PARTS.items()}
NUMPY_NAMES |= {"complex64": "cf32", "complex128": "cf64"}
TYPE_NAMES = (
    f"one of {', '.join(_PARTS)}, with c in front for IQ and le or be behind for the byte order; "
    "or a NumPy name, such as int16 or complex64"
)
INT24 = np.dtype("V3")

Decode = Callable[[NDArray[Any]], NDArray[Any]]


class WaryFile(io.BufferedReader):
    """For a library that reads as much as a header claims: Python would make room for it all."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size))


def _full_scale(dtype: np.dtype[Any], middle: float) -> Decode:
    if dtype == INT24:

        def unpack(stored: NDArray[Any]) -> NDArray[Any]:
            words = np.zeros((stored.size, 4), np.uint8)
            words[:, 1:] = np.frombuffer(stored.tobytes(), np.uint8).reshape(-1, 3)
            return words.view("<i4").reshape(stored.shape) / 2**31

        return unpack
    if dtype.kind == "f":
        return lambda stored: stored.astype(dtype.newbyteorder("="))
    half = middle or 2 ** (8 * dtype.itemsize - 1)

    def scale(stored: NDArray[Any]) -> NDArray[Any]:
        values = stored.astype(float)
        if dtype.kind == "u":
            values -= half
        values /= half
        return values

    return scale


def _joined(parts: NDArray[Any]) -> NDArray[Any]:
    """I and Q, which are the last axis, as complex numbers in the same memory."""
    parts = np.ascontiguousarray(parts, np.result_type(parts, np.float32))
    return parts.view(np.result_type(parts, np.complex64))[..., 0]


def scaled(stored: NDArray[Any], middle: float = 0) -> Any:
    """A vector, or rows of I and Q, with integers scaled to a full scale of 1. Nothing is read."""
    decode = _full_scale(stored.dtype, middle)
    step = None if stored.dtype.kind == "f" else 1 / (middle or 2 ** (8 * stored.itemsize - 1))
    if stored.ndim == 1:
        return LazySamples(stored, decode, step) if step else stored
    if stored.dtype.kind == "f" and stored.itemsize > 2 and stored.strides[1] == stored.itemsize:
        return stored.view(f"{stored.dtype.byteorder}c{2 * stored.itemsize}")[:, 0]
    return LazySamples(stored, lambda pairs: _joined(decode(pairs)), step)


def whole_frames(wanted: Wanted, size: int, frame: int) -> tuple[int, tuple[Caveat, ...]]:
    return size // frame, require_whole(wanted, "bytes of samples", -(-size // frame) * frame, size)


def unit_of_scaled(dtype: np.dtype[Any]) -> str | None:
    return None if dtype.kind == "f" else "FS"


def channel_of(frames: NDArray[Any], wanted: Wanted) -> tuple[NDArray[Any], str, list[str]]:
    """One column, or the first two as I and Q; then its name, and all names."""
    names = [str(number) for number in range(frames.shape[1])]
    if wanted.iq and len(names) > 1:
        return frames[:, :2], "iq", names
    place = choose(names, {"left": 0, "right": 1}.get(str(wanted.channel), wanted.channel))
    return frames[:, place], names[place], names


def _named_type(name: str | None) -> tuple[str, str | None]:
    """One of RAW_TYPES, if it is any; and the first letter of a byte order."""
    match = re.fullmatch("(.*?)(?:_?([lb])e)?", (name or "").lower(), re.DOTALL)
    assert match
    return NUMPY_NAMES.get(match[1], match[1]), match[2]


def is_sample_type(name: str) -> bool:
    return _named_type(name)[0] in RAW_TYPES


def _sample_type(name: str | None, order: str) -> tuple[np.dtype[Any], int]:
    """The type of a part, and the number of parts in a sample."""
    kind, letter = _named_type(name)
    if kind not in RAW_TYPES:
        told = (
            "the file is in no known format. If it is bare samples with no header"
            if name is None
            else f"{shown(name)} is no sample type"
        )
        raise InputError(f"{told}{';' if name else ','} set dtype (--dtype) to {TYPE_NAMES}")
    kind = _ALIASES.get(kind, kind)
    order = {"l": "<", "b": ">"}.get(letter or "", order)
    return np.dtype(order + _PARTS[kind.removeprefix("c")]), 1 + kind.startswith("c")


def _raw(rows: NDArray[Any]) -> Any:
    """Unsigned 8-bit IQ comes from receivers whose zero lies between two codes."""
    return (
        scaled(rows, 127.5 * (rows.dtype == np.uint8)) if rows.shape[1] == 2 else scaled(rows[:, 0])
    )


def bare_samples(
    path: Path, wanted: Wanted, offset: int, size: int, order: str, scale: bool
) -> Found:
    """Of the type that `wanted` names. IQ is always scaled."""
    dtype, parts = _sample_type(wanted.dtype, order)
    parts = 2 if wanted.iq else parts
    if not wanted.iq:
        choose(["0"], wanted.channel)
    count, warnings = whole_frames(wanted, size, parts * dtype.itemsize)
    rows = mapped(path, dtype, offset, count, parts)
    if scale or parts == 2 or dtype.kind == "f":
        return Found(_raw(rows), unit=unit_of_scaled(dtype), warnings=warnings)
    return as_codes(Found(rows[:, 0], warnings=warnings))


def decoded(data: bytes | memoryview, name: str) -> Any:
    """The samples that a raw file of these bytes would give."""
    dtype, parts = _sample_type(name, "<")
    return _raw(np.frombuffer(data, dtype).reshape(-1, parts))


def sample_unit(name: str) -> str | None:
    """That of `decoded` samples."""
    return unit_of_scaled(_sample_type(name, "<")[0])


def width_of(name: str) -> int:
    """The bytes of one sample."""
    dtype, parts = _sample_type(name, "<")
    return dtype.itemsize * parts


def scale_of(name: str) -> float | None:
    """What one step of an integer counts as in `decoded` samples."""
    return scale_in(decoded(b"", name))


def scale_in(samples: Any) -> float | None:
    """What one step of the stored integers counts as, where these samples are known to be such."""
    if isinstance(samples, LazySamples):
        return samples.step
    return 1.0 if samples.dtype.kind in "iu" else None
