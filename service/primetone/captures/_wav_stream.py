"""The header of a WAV stream, which is read once, and whose length its writer may not know."""

import struct
from typing import Any, NamedTuple

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 1): "u8",
    (_PCM, 2): "s16",
    (_PCM, 3): "s24",
    (_PCM, 4): "s32",
    (_FLOAT, 4): "f32",
    (_FLOAT, 8): "f64",
}
_LONGEST_HEADER = 2**20
# What sox and arecord write for a size that they do not know. sox rounds it down to whole frames.
_NEAR_TWO_GIB = range(0x7FFFF000 - 2**16, 0x80000001)


class WavStream(NamedTuple):
    dtype: str  # as `Decoder` takes it
    channels: int
    sample_rate: float
    size: int | None  # of the samples, in bytes


def is_placeholder(size: int) -> bool:
    """Whether a data chunk of this stated size was written before its length was known."""
    return size in (0, 0xFFFFFFFF) or size in _NEAR_TWO_GIB


def _stream(fmt: bytes, size: int) -> WavStream | None:
    if len(fmt) < 16:
        return None
    tag, channels, rate, _, block, bits = struct.unpack_from("<HHIIHH", fmt)
    width, rest = divmod(block, channels or 1)
    dtype = _TYPES.get((int.from_bytes(fmt[24:26], "little") if tag == _EXTENSIBLE else tag, width))
    if (tag, width, bits) == (_PCM, 4, 24):  # arecord's S24_LE, which lies in the low bytes
        dtype = "s24_in_32"
    if not (dtype and channels and rate) or rest:
        return None
    return WavStream(dtype, channels, float(rate), None if is_placeholder(size) else size)


def read_wav_header(pipe: Any) -> tuple[WavStream | None, bytes]:
    """What follows in the pipe, and the bytes that were taken from it. It is None for what only the
    reader of files knows: another format, compressed samples, or a radio's tuning."""
    taken, fmt = pipe.read(12), b""
    if taken[:4] not in (b"RIFF", b"RF64") or taken[8:] != b"WAVE":
        return None, taken
    while True:
        taken += (head := pipe.read(8))
        name, size = head[:4], int.from_bytes(head[4:], "little")
        if name == b"data" and len(head) == 8:
            return _stream(fmt, size), taken
        if len(head) < 8 or name == b"auxi" or len(taken) + size > _LONGEST_HEADER:
            return None, taken
        taken += (body := pipe.read(size + size % 2))
        fmt = body if name == b"fmt " else fmt
