"""WAV and the other sound files of libsndfile."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError
from .._binary import INT24, channel_of, scaled
from .._capture import Found, Wanted, require_room, require_whole
from .._format import Fit, Format, Head
from .._mapping import mapped
from .._names import named_in
from .._wav_stream import is_placeholder

_TYPES: dict[str, Any] = {
    "PCM_U8": "u1",
    "PCM_16": "<i2",
    "PCM_24": INT24,
    "PCM_32": "<i4",
    "FLOAT": "<f4",
    "DOUBLE": "<f8",
}
_MOST_CHUNKS, _LONGEST_NOTE = 256, 4096
_UNWRITTEN = 0, 0xFFFFFFFF  # sizes in a file that was written to a pipe, or never closed


def _chunks(path: Path) -> dict[bytes, tuple[int, int, bytes]]:
    """The position, stated size and first bytes of each chunk."""
    chunks: dict[bytes, tuple[int, int, bytes]] = {}
    with path.open("rb") as file:
        position = 12 if file.read(4) in (b"RIFF", b"RF64") else 0
        for _ in range(_MOST_CHUNKS if position else 0):
            file.seek(position)
            if len(head := file.read(_LONGEST_NOTE)) < 8:
                break
            size = int.from_bytes(head[4:8], "little")
            chunks.setdefault(head[:4], (position + 8, size, head[8 : 8 + size]))
            if head[:4] == b"data" and size in _UNWRITTEN:
                break
            position += 8 + size + size % 2
    return chunks


def _tuning(auxi: bytes) -> float | None:
    """Radio recorders note it in this chunk: after two time stamps, or in XML."""
    if (text := auxi.replace(b"\0", b"").lstrip(b"\xff\xfe")).startswith(b"<"):
        match = re.search(rb'RadioCenterFreq="(\d+)"', text)
        return float(match[1]) if match else None
    return int.from_bytes(auxi[32:36], "little") or None


def _read(path: Path, wanted: Wanted) -> Found:
    import soundfile

    try:
        info = soundfile.info(path)
    except soundfile.LibsndfileError as error:
        raise InputError(f"the sound file is damaged or truncated: {error.error_string}") from None
    chunks = _chunks(path)
    warnings: tuple[Caveat, ...] = ()
    if info.subtype in _TYPES and b"data" in chunks:
        dtype, (offset, stated, _) = np.dtype(_TYPES[info.subtype]), chunks[b"data"]
        present = path.stat().st_size - offset
        if b"ds64" in chunks:
            stated = int.from_bytes(chunks[b"ds64"][2][8:16], "little")
        elif stated in _UNWRITTEN or (is_placeholder(stated) and present < stated):
            stated = present
        warnings = require_whole(wanted, "bytes of samples", stated, present)
        count = min(stated, present) // (dtype.itemsize * info.channels)
        frames = mapped(path, dtype, offset, count, info.channels)
    else:
        require_room(wanted, 8 * info.frames * info.channels)
        frames = wanted.once(soundfile.read, path)[0].reshape(-1, info.channels)
    named = named_in(path.name)
    if wanted.channel is None and info.channels == 2 and (b"auxi" in chunks or named.iq):
        wanted = wanted._replace(channel="iq")
        told = "its auxi chunk" if b"auxi" in chunks else "its name"
        warnings += (
            Caveat(
                "iq_assumed", f"The file's two channels were taken for I and Q, because of {told}."
            ),
        )
    stored, name, names = channel_of(frames, wanted)
    found = Found(scaled(stored), name, names, info.samplerate, None, None, "FS", warnings)
    if name != "iq":
        return found
    centre = _tuning(chunks[b"auxi"][2]) if b"auxi" in chunks else None
    return named.fill(found._replace(center_frequency=centre), wanted)


_MARKS = rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91|fLaC|OggS|FORM....AIF|ID3[\2-\4]\0|caff\0\1"
_MARKS += rb"|\.snd\0\0|NIST_1A\n"


def _fit(head: Head) -> Fit:
    """An MP3 file without a tag begins with only the few bits that begin each of its frames."""
    is_mp3 = head.suffix == "mp3" and head.begins(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")
    return Fit.SIGNATURE if is_mp3 or head.begins(_MARKS) else Fit.NONE


FORMATS = [Format("wav", _fit, _read)]
