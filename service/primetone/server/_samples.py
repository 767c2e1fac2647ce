"""Samples out of a request: JSON lists, the binary part of an envelope, or a raw body."""

import io
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qsl

import numpy as np
from numpy.typing import NDArray

from .. import InputError, Streams
from ..signals._base import require_finite
from ._body import Body, parse_json
from ._schemas import StreamsSignal, Vector
from ._settings import Settings

ENVELOPE = "application/vnd.primetone.samples"
_NAMES = (
    "complex128",
    "complex64",
    "float64",
    "float32",
    "int8",
    "uint8",
    "int16",
    "uint16",
    "int32",
    "int64",
)
# Through `str` these are NumPy's own instances, which compare far quicker than their copies.
DTYPES = {name: np.dtype(np.dtype(name).newbyteorder("<").str) for name in _NAMES}
DTYPES |= {
    short: DTYPES[name] for short, name in zip(("cf64", "cf32", "f64", "f32"), _NAMES, strict=False)
}


@lru_cache(maxsize=256)
def parsed_query(model: Any, query: bytes) -> Any:
    """A pair may come as `band=LOW,HIGH`, or as two `band`s, which is how clients send a list."""
    pairs = parse_qsl(query.decode(errors="replace"))
    fields = dict(pairs)
    if "band" in fields:
        fields["band"] = ",".join(value for name, value in pairs if name == "band")
    return model.model_validate(fields)


def _typed(data: NDArray[np.uint8], name: str | None) -> NDArray[Any]:
    if name not in DTYPES:
        raise InputError(f"dtype must be one of {', '.join(DTYPES)}; not {name!r:.40}")
    if len(data) % DTYPES[name].itemsize:
        raise InputError(f"{len(data):,} bytes are no whole number of {name} samples; check dtype")
    return data.view(DTYPES[name])


def raw_samples(data: NDArray[np.uint8], dtype: str | None) -> NDArray[Any]:
    """Of a body that is a .npy file, or bare little-endian samples."""
    if dtype or data[:6].tobytes() != b"\x93NUMPY":
        return _typed(data, dtype)
    head, reader = io.BytesIO(data[: 2**14].tobytes()), np.lib.format
    try:
        old = reader.read_magic(head) == (1, 0)
        shape, _, stored = (reader.read_array_header_1_0 if old else reader.read_array_header_2_0)(
            head
        )
        (count,) = shape
        return np.frombuffer(data, stored, count, head.tell())
    except Exception as error:
        raise InputError(
            f"the body is not a whole .npy vector of numbers: {error!s:.200}"
        ) from None


class Message:
    """A JSON document, and the samples that follow it if it came in an envelope.

    An envelope is the document's length in 4 little-endian bytes, the document, and the samples.
    """

    def __init__(self, body: Body, enveloped: bool, settings: Settings) -> None:
        data = body.bytes()
        end = 4 + int.from_bytes(data[:4].tobytes(), "little") if enveloped else len(data)
        if end > len(data):
            raise InputError("the envelope is shorter than the length that it begins with")
        self.document = parse_json(
            data[4 * enveloped : end][: settings.max_json_bytes + 1].tobytes(), settings
        )
        self._rest = data[end:]

    def vector(self, vector: Vector) -> NDArray[Any]:
        if (vector.re is None) == (vector.count is None) or (
            vector.re is None and vector.im is not None
        ):
            raise InputError("samples need re, with or without im; or count, in a binary envelope")
        if vector.count:
            size = vector.count * _typed(self._rest[:0], vector.dtype).itemsize
            if size > len(self._rest):
                raise InputError(
                    f"the body ends {size - len(self._rest):,} bytes before its samples do"
                )
            data, self._rest = self._rest[:size], self._rest[size:]
            return require_finite(np.require(_typed(data, vector.dtype), requirements="A"))
        values = np.array(vector.re)
        if vector.im is None:
            return values
        if len(vector.im) != len(values):
            raise InputError(f"re has {len(values):,} values but im has {len(vector.im):,}")
        return values + 1j * np.array(vector.im)

    def vectors(self, vectors: list[Any]) -> list[NDArray[Any]]:
        arrays = [self.vector(vector) for vector in vectors]
        if len(self._rest):
            raise InputError(
                f"the body has {len(self._rest):,} bytes more than its samples; check count and "
                "dtype"
            )
        return arrays

    def streams(self, signal: StreamsSignal) -> Streams:
        streams = signal.streams
        return Streams(
            self.vectors(streams), [each.shift for each in streams], [each.taps for each in streams]
        )
