"""Runs of fixed-size samples in a file: the mapping that readers share."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, shown
from ..signals._lazy import LazySamples
from ._capture import Found, Wanted, choose, require_whole
from ._scale import as_codes

_PARTS = {"u8": "u1", "s8": "i1", "u16": "u2", "s16": "i2", "s32": "i4", "f32": "f4", "f64": "f8"}
_ALIASES = {"fc32": "cf32", "cfile": "cf32", "fc64": "cf64", "sc16": "cs16", "sc8": "cs8"}
RAW_TYPES = (*_PARTS, *(f"c{name}" for name in _PARTS), *_ALIASES)
INT24 = np.dtype("V3")

Decode = Callable[[NDArray[Any]], NDArray[Any]]


class WaryFile(io.BufferedReader):
    """For a library that reads as much as a header claims: Python would make room for it all."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size))


def mapped(path: Path, dtype: np.dtype[Any], offset: int, *shape: int) -> NDArray[Any]:
    if not all(shape):
        raise InputError("the file holds no samples")
    return np.memmap(path, dtype, "r", offset, shape)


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
    if stored.ndim == 1:
        return stored if stored.dtype.kind == "f" else LazySamples(stored, decode)
    if stored.dtype.kind == "f" and stored.itemsize > 2 and stored.strides[1] == stored.itemsize:
        return stored.view(f"{stored.dtype.byteorder}c{2 * stored.itemsize}")[:, 0]
    return LazySamples(stored, lambda pairs: _joined(decode(pairs)))


def whole_frames(wanted: Wanted, size: int, frame: int) -> tuple[int, tuple[str, ...]]:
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


def _sample_type(name: str | None, order: str) -> tuple[np.dtype[Any], int]:
    """The type of a part, and the number of parts in a sample."""
    match = re.fullmatch("(.*?)(?:_?([lb])e)?", (name or "").lower(), re.DOTALL)
    if not match or match[1] not in RAW_TYPES:
        told = (
            "the file is in no known format. If it is bare samples with no header"
            if name is None
            else f"{shown(name)} is no sample type"
        )
        raise InputError(
            f"{told}{';' if name else ','} set dtype (--dtype) to one of {', '.join(_PARTS)}, "
            "with c in front for IQ and le or be behind for the byte order"
        )
    kind = _ALIASES.get(match[1], match[1])
    order = {"l": "<", "b": ">"}.get(match[2], order)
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


def decoded(data: bytes, name: str) -> Any:
    """The samples that a raw file of these bytes would give."""
    dtype, parts = _sample_type(name, "<")
    return _raw(np.frombuffer(data, dtype).reshape(-1, parts))


def sample_unit(name: str) -> str | None:
    """That of `decoded` samples."""
    return unit_of_scaled(_sample_type(name, "<")[0])
