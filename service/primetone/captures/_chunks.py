"""One channel's samples from a stream's chunks, which may end anywhere."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, shown, whole
from ..signals._base import as_vector, on_host
from ..signals._lazy import part_of
from ._binary import INT24, _joined, decoded, sample_unit, scale_of, scaled, width_of
from ._capture import Capture, Channels
from ._channels import MOST_CHANNELS
from .resolve._channel import choose

_WIDTHS_OF_24_BITS = {"s24": 3, "s24_in_32": 4}  # bytes; the types that only a WAV stream has
_SIDES = {"left": 0, "right": 1}


class Decoder:
    """Bytes are scaled as those of a raw file are. Arrays are taken as they come.

    Attributes:
        unit, scale: Of the samples that bytes give, and what one step of an integer counts as.
        channel, channels: The name of the one that is read, and those of all.
    """

    def __init__(
        self, dtype: str | None, interleaved: int | None = None, channel: int | str | None = None
    ) -> None:
        self._dtype, self._wanted = dtype, _SIDES.get(str(channel), channel)
        self._count = whole(
            "interleaved", 1 if interleaved is None else interleaved, 1, MOST_CHANNELS
        )
        self._part_bytes, self._part_row = b"", np.zeros(0)
        self.unit: str | None = None
        self.scale: float | None = None
        if dtype in _WIDTHS_OF_24_BITS:
            self._width, self.unit, self.scale = _WIDTHS_OF_24_BITS[dtype], "FS", 2.0**-23
        elif dtype is not None:
            self._width, self.unit, self.scale = (
                width_of(dtype),
                sample_unit(dtype),
                scale_of(dtype),
            )
        self._is_iq = str(channel).lower() == "iq"
        if self._is_iq and interleaved is None:
            self._count = 1 if self._is_complex() else 2
        if self._is_iq and interleaved == 1 and not self._is_complex():
            raise InputError('channel "iq" needs two channels, and there is one')
        self.channels = [str(number) for number in range(self._count)]
        # Arrays may yet come as matrices, which tell their own number of channels.
        is_known = dtype is not None or interleaved is not None
        self.channel = "iq" if self._is_iq else str(self._place(self._count) if is_known else 0)

    def _is_complex(self) -> bool:
        return bool(self._dtype) and self._decoded(b"").dtype.kind == "c"

    def _place(self, count: int) -> int:
        try:
            return choose([str(number) for number in range(count)], self._wanted)
        except InputError:
            cure = "; if several take turns, set interleaved (--interleaved)" * (count == 1)
            raise InputError(
                f"the input has {count} channel{'s' * (count > 1)}, numbered from 0, and no "
                f"channel {shown(self._wanted)}{cure}"
            ) from None

    def _decoded(self, data: bytes) -> Any:
        assert self._dtype
        if self._dtype not in _WIDTHS_OF_24_BITS:
            return decoded(data, self._dtype)
        low_bytes = np.frombuffer(data, np.uint8).reshape(-1, self._width)[:, :3]
        return scaled(np.frombuffer(low_bytes.tobytes(), INT24))

    def _of_bytes(self, chunk: bytes) -> NDArray[Any]:
        if self._dtype is None:
            raise InputError('a chunk of bytes needs its sample type; set dtype, such as "s16"')
        data = self._part_bytes + chunk
        end = len(data) - len(data) % self._width
        self._part_bytes = data[end:]
        return np.asarray(self._decoded(data[:end]))

    def _of_array(self, chunk: Any) -> NDArray[Any]:
        if self._part_bytes:
            raise InputError("a chunk of numbers follows bytes that ended inside a sample")
        try:
            values = np.asarray(chunk if hasattr(chunk, "__array__") else on_host(chunk))
        except (TypeError, ValueError, BufferError, RuntimeError) as error:
            raise InputError(f"a chunk is not an array of numbers on the host: {error}") from None
        if values.ndim not in (1, 2) or (values.ndim == 2 and values.shape[1] > MOST_CHANNELS):
            raise InputError(
                f"a chunk must be a vector, or a matrix with a column for each channel, not of "
                f"shape {values.shape}" + "; put one array in a list" * (not values.ndim)
            )
        if values.size:
            as_vector("a chunk", values.reshape(-1)[:1] if values.ndim == 2 else chunk)
        return values

    def samples(self, chunk: Any) -> NDArray[Any]:
        """Those of the chosen channel that this chunk completes."""
        is_bytes = isinstance(chunk, bytes | bytearray | memoryview)
        rows = self._of_bytes(bytes(chunk)) if is_bytes else self._of_array(chunk)
        if rows.ndim == 1:
            rows = np.concatenate([self._part_row, rows]) if len(self._part_row) else rows
            end = len(rows) - len(rows) % self._count
            rows, self._part_row = rows[:end].reshape(-1, self._count), rows[end:].copy()
        if not self._is_iq:
            return rows[:, self._place(rows.shape[1])]
        if rows.dtype.kind == "c":
            return rows[:, 0]
        if rows.shape[1] < 2:
            raise InputError('channel "iq" needs two channels, and there is one')
        return _joined(rows[:, :2])


def taken_apart(record: Capture, count: int, channel: str | None, channels: str | None) -> Capture:
    """Of a raw file in which `count` channels take turns: one, or several as `Channels`."""
    from ._variables import paired  # the resolver is slow to import

    if record.format != "raw":
        raise InputError(f"interleaved (--interleaved) is for raw samples, not for {record.format}")
    if channel is not None and channels is not None:
        raise InputError("give channel (--channel) or channels (--channels), not both")
    names = tuple(Decoder(None, count).channels)
    end = len(record.samples) // count * count

    def one(wanted: str | None) -> Capture:
        name = Decoder(None, count, wanted).channel
        parts = [part_of(record.samples, slice(first, end, count)) for first in range(count)]
        samples = paired(*parts[:2]) if name == "iq" else parts[int(name)]
        return replace(record, samples=samples, channel=name, channels=names)

    if channels is None:
        return one(channel)
    listed = names if channels.lower() == "all" else map(str.strip, channels.split(","))
    return Channels.of(list(map(one, listed)))
