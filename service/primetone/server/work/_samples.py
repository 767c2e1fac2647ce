"""Samples out of a request: JSON lists, the binary part of an envelope, or a raw body.

A NumPy name, such as int16, gives the numbers as they are. A radio's, such as s16 or cu8, gives
shares of full scale, as in a raw file.
"""

import io
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import Grid, InputError, Streams
from ..._caveats import Caveat, warned
from ...captures._binary import NUMPY_NAMES, TYPE_NAMES, decoded, is_sample_type, scale_of, width_of
from ...signals._base import require_finite
from ...signals._lazy import LazySamples
from ..request._schemas import Stream, StreamsSignal, Vector
from ._work import Answer, Work

_FLOATS = ("f32", "f64", "cf32", "cf64")
# Through `str` these are NumPy's own instances, which compare far quicker than their copies.
_AS_THEY_ARE = {name: np.dtype(np.dtype(name).newbyteorder("<").str) for name in NUMPY_NAMES}
_AS_THEY_ARE |= {short: _AS_THEY_ARE[n] for n, short in NUMPY_NAMES.items() if short in _FLOATS}
_MOST_COPIED = 2**22  # bytes; the least that a large body is granted for its preparation
_NPY = b"\x93NUMPY"
# Too long for samples to begin so by chance.
_FILE = re.compile(
    rb"(RIF[FX]|RF64)....WAVE|\x89HDF\r\n|MATLAB \d|PK\x03\x04.\0|fLaC.\0|TDSm.\0"
    rb"|--.{1,70}\r\nContent-"
    rb"|\x1f\x8b\x08[\0\x08]....[\0\x02\x04][\0\x03\n\x0b\xff]",
    re.DOTALL,
)
_TEXT = re.compile(rb"(?=.*\d[,;\s]+-?\d)[\t\n\r -~]{64}", re.DOTALL)


class Samples(NamedTuple):
    values: Any
    scale: float | None = None  # of integers: what one step counts as
    warnings: tuple[Caveat, ...] = ()

    def stated_in(self, work: Work) -> Work:
        """The same work, whose answer says how these samples were taken."""
        return work.then(self._state) if self.scale or self.warnings else work

    def _state(self, answer: Answer) -> Answer:
        return warned(answer, *self.warnings) | ({"scale": self.scale} if self.scale else {})

    @property
    def unit(self) -> str | None:
        return None if self.scale in (None, 1) else "FS"


@lru_cache(maxsize=64)
def sample_width(name: str | None) -> int:
    """In bytes."""
    if name in _AS_THEY_ARE:
        return _AS_THEY_ARE[name].itemsize
    if name is None or not is_sample_type(name):
        raise InputError(f"dtype must be {TYPE_NAMES}; not {name!r:.40}")
    return width_of(name)


def _plain(values: NDArray[Any]) -> Samples:
    return Samples(values, 1.0 if values.dtype.kind in "iu" else None)


def _aligned(values: NDArray[Any]) -> Samples:
    """A long vector is copied only as it is read."""
    if values.nbytes <= _MOST_COPIED:
        return _plain(values.copy())
    scale = _plain(values).scale
    return Samples(LazySamples(values, np.array, scale), scale)


def _typed(data: NDArray[np.uint8], name: str | None) -> Samples:
    if len(data) % sample_width(name):
        raise InputError(f"{len(data):,} bytes are no whole number of {name} samples; check dtype")
    if name in _AS_THEY_ARE:
        values = data.view(_AS_THEY_ARE[name])
        return _plain(values) if values.flags.aligned else _aligned(values)
    return Samples(decoded(data.data, str(name)), scale_of(str(name)))


def _of_npy(data: NDArray[np.uint8], name: str | None, axes: int) -> Samples:
    head, reader = io.BytesIO(data[: 2**14].tobytes()), np.lib.format
    try:
        old = reader.read_magic(head) == (1, 0)
        read = reader.read_array_header_1_0 if old else reader.read_array_header_2_0
        shape, by_columns, stored = read(head)
        values = np.ndarray(shape, stored, data, head.tell(), order="F" if by_columns else "C")
        if values.ndim not in (1, axes) or stored.kind not in "cfiub":
            raise ValueError(f"it has shape {shape} and dtype {stored}")
    except Exception as error:
        raise InputError(
            f"the body is not a whole .npy vector of numbers: {error!s:.200}"
        ) from None
    if name is None or (name in _AS_THEY_ARE and _AS_THEY_ARE[name].name == stored.name):
        return _plain(values)
    if values.ndim == 1 and NUMPY_NAMES.get(stored.name) == name:
        return _typed(np.ascontiguousarray(values, stored.newbyteorder("<")).view(np.uint8), name)
    raise InputError(
        f"the body is a .npy file of {stored.name}, but dtype is {name!r:.40}; leave dtype out"
    )


def raw_samples(data: NDArray[np.uint8], dtype: str | None, axes: int = 1) -> Samples:
    """Of a body that is a .npy file of up to so many axes, or bare samples."""
    head = data[:96].tobytes()
    if head.startswith(_NPY):
        return _of_npy(data, dtype, axes)
    if _FILE.match(head):
        raise InputError(
            "the body is a file with a header, a form or an archive, and not bare samples; send a "
            "file to /v1/tones, and name any compression in Content-Encoding"
        )
    samples = _typed(data, dtype)
    if _TEXT.match(head):
        return samples._replace(
            warnings=(
                Caveat("body_is_text", f"The body looks like text, but was read as {dtype}."),
            )
        )
    return samples


class Vectors:
    """Gives each vector of a request its samples, from its lists or from an envelope's bytes."""

    def __init__(self, data: NDArray[np.uint8]) -> None:
        self._rest = data

    def _next(self, vector: Vector) -> Samples:
        if (vector.re is None) == (vector.count is None) or (
            vector.re is None and vector.im is not None
        ):
            raise InputError("samples need re, with or without im; or count, in a binary envelope")
        if vector.count:
            samples = _typed(self.take(vector.count * sample_width(vector.dtype)), vector.dtype)
            require_finite(samples.values)
            return samples
        values = np.asarray(vector.re, float)
        if vector.im is None:
            return Samples(values)
        if len(vector.im) != len(values):
            raise InputError(f"re has {len(values):,} values but im has {len(vector.im):,}")
        joined = values.astype(complex)
        joined.imag = vector.im
        return Samples(joined)

    def take(self, size: int) -> NDArray[np.uint8]:
        if size > len(self._rest):
            raise InputError(
                f"the body ends {size - len(self._rest):,} bytes before its samples do"
            )
        data, self._rest = self._rest[:size], self._rest[size:]
        return data

    def require_end(self) -> None:
        if len(self._rest):
            raise InputError(
                f"the body has {len(self._rest):,} bytes more than its samples; check count and "
                "dtype"
            )

    def one(self, vector: Vector) -> Samples:
        samples = self._next(vector)
        self.require_end()
        return samples

    def all(self, vectors: Sequence[Vector]) -> Samples:
        """Its values are a list."""
        each = [self._next(vector) for vector in vectors]
        self.require_end()
        if len(scales := {samples.scale for samples in each} - {None}) > 1:
            raise InputError("the streams' integer types have different scales; give all one dtype")
        return Samples([samples.values for samples in each], next(iter(scales), None))

    def streams(self, signal: StreamsSignal, bandwidth: int | None) -> Samples:
        listed, samples = signal.streams, self.all(signal.streams)
        for number, (stream, values) in enumerate(zip(listed, samples.values, strict=True)):
            _check_stream(number, stream, len(values), bandwidth)
        shifts, taps = [each.shift for each in listed], [each.taps for each in listed]
        return samples._replace(values=Streams(samples.values, shifts, taps))


def _check_stream(number: int, stream: Stream, count: int, bandwidth: int | None) -> None:
    run = max(stream.taps, 1)
    if stream.length is not None and stream.length * run != count:
        raise InputError(
            f"stream {number} has {count:,} values, but its length and taps make "
            f"{stream.length * run:,}"
        )
    if stream.starts is not None and bandwidth and count >= run:
        grid = Grid(count // run, stream.shift, bandwidth, stream.taps)
        if not np.array_equal(grid.starts, stream.starts):
            raise InputError(f"the starts of stream {number} are not those of its length and shift")
