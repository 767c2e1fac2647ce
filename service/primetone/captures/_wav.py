"""WAV and the other sound files of libsndfile."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from ._binary import INT24, channel_of, mapped, scaled
from ._capture import Found, Wanted, require_room, require_whole

_TYPES: dict[str, Any] = {
    "PCM_U8": "u1",
    "PCM_16": "<i2",
    "PCM_24": INT24,
    "PCM_32": "<i4",
    "FLOAT": "<f4",
    "DOUBLE": "<f8",
}


def _chunks(path: Path) -> dict[bytes, tuple[int, int, bytes]]:
    """The position, stated size and first bytes of each chunk up to the samples."""
    chunks: dict[bytes, tuple[int, int, bytes]] = {}
    with path.open("rb") as file:
        position = 12 if file.read(4) in (b"RIFF", b"RF64") else 0
        while position and b"data" not in chunks and len(chunks) < 256:
            file.seek(position)
            if len(head := file.read(48)) < 8:
                break
            size = int.from_bytes(head[4:8], "little")
            chunks[head[:4]] = (position + 8, size, head[8:])
            position += 8 + size + size % 2
    return chunks


def read_wav(path: Path, wanted: Wanted) -> Found:
    import soundfile

    try:
        info = soundfile.info(path)
    except soundfile.LibsndfileError as error:
        raise InputError(f"the sound file is damaged or truncated: {error.error_string}") from None
    chunks = _chunks(path)
    if info.subtype in _TYPES and b"data" in chunks:
        dtype, (offset, stated, _) = np.dtype(_TYPES[info.subtype]), chunks[b"data"]
        present = path.stat().st_size - offset
        if b"ds64" in chunks:
            stated = int.from_bytes(chunks[b"ds64"][2][8:16], "little")
        elif stated in (0, 0xFFFFFFFF):  # written to a pipe, so never filled in
            stated = present
        require_whole(wanted, "bytes of samples", stated, present)
        count = min(stated, present) // (dtype.itemsize * info.channels)
        frames = mapped(path, dtype, offset, count, info.channels)
    else:
        require_room(wanted, 8 * info.frames * info.channels)
        frames = soundfile.read(path, always_2d=True)[0]
    stored, name, names = channel_of(frames, wanted)
    # SDR recorders note their tuning after two time stamps in this chunk.
    tuning = chunks.get(b"auxi", (0, 0, b""))[2]
    centre = (
        int.from_bytes(tuning[32:36], "little")
        if wanted.iq and tuning[1:2] in (b"\7", b"\10")
        else 0
    )
    return Found(scaled(stored), name, names, info.samplerate, centre or None)
