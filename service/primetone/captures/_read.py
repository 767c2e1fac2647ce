"""Tells what a file is, and hands it to its reader."""

import os
import re
from pathlib import Path

from .._errors import InputError, PrimetoneError, finite, one_of, shown, whole
from ._binary import RAW_TYPES, read_block, read_raw
from ._capture import Capture, Wanted
from ._mat import read_mat
from ._sigmf import read_sigmf
from ._table import read_csv, read_lvm
from ._tdms import read_tdms
from ._variables import read_hdf5, read_json, read_npy, read_npz
from ._wav import read_wav

_READERS = {
    "csv": read_csv,
    "lvm": read_lvm,
    "wav": read_wav,
    "sigmf": read_sigmf,
    "raw": read_raw,
    "block": read_block,
    "npy": read_npy,
    "npz": read_npz,
    "mat": read_mat,
    "hdf5": read_hdf5,
    "tdms": read_tdms,
    "json": read_json,
}
_MARKS = (
    (rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91|fLaC|OggS|FORM....AIF", "wav"),
    (rb"\x93NUMPY", "npy"),
    (rb"PK\x03\x04", "npz"),
    (rb"MATLAB 7\.3|\x89HDF", "hdf5"),
    (rb"MATLAB 5", "mat"),
    (rb"TDSm", "tdms"),
    (rb".{257}ustar", "sigmf"),
)
_TEXT_MARKS = (
    (rb"LabVIEW Measurement", "lvm"),
    (rb'\s*\{.*"(core:\w+|global)"\s*:', "sigmf"),
    (rb'\s*(\{\s*["}]|\[\s*[-\d\[\]{"])', "json"),
)


def _format_of(path: Path, head: bytes, dtype: str | None) -> str:
    suffix = path.suffix[1:].lower()
    if suffix.startswith("sigmf"):
        return "sigmf"
    for mark, name in _MARKS:
        if re.match(mark, head, re.DOTALL):
            return name
    if suffix in RAW_TYPES:
        return "raw"
    block = re.match(rb"(?::[A-Z: ]+)?#([0-9])([0-9]*)", head)
    text = head.lstrip(b"\xef\xbb\xbf\xfe\xff\0")
    wide = (
        head[:2] in (b"\xff\xfe", b"\xfe\xff")
        or max(head[:200:2].count(0), head[1:200:2].count(0)) > 90
    )
    text = text.replace(b"\0", b"") if wide else text
    binary = re.search(rb"[\0-\x08\x0e-\x19]", text[: 64 if wide else None]) or not text
    if block and len(block[2]) >= int(block[1]) and (binary or dtype or block[1] != b"0"):
        return "block"
    if dtype:
        return "raw"
    if re.match(rb"\x1f\x8b|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd", head):
        raise InputError("the file is compressed; unpack it first")
    if binary:
        return "mat" if suffix == "mat" else "raw"
    return next((name for mark, name in _TEXT_MARKS if re.match(mark, text, re.DOTALL)), "csv")


def read_capture(
    path: str | os.PathLike[str],
    channel: str | int | None = None,
    sample_rate: float | None = None,
    *,
    format: str | None = None,
    dtype: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    partial: bool = False,
    max_bytes: int = 2**33,
) -> Capture:
    """One channel of a file as an instrument saved it. docs/files.md lists the formats.

    Args:
        channel: A name, or a number from 0; by default the first. "iq" takes two as I and Q.
        sample_rate: In hertz. It overrides what the file says, its time stamps included.
        format: Where the content and the suffix do not tell, such as "csv" or "cf32".
        dtype: The sample type of a raw file or an IEEE 488.2 block, such as "cs16" or "s16be".
        encoding: Of text that has no byte-order mark and is neither UTF-8 nor Windows-1252.
        decimal: "." or ",", where the text leaves it open.
        partial: Read the longest unbroken part of a file that is truncated or has gaps.
        max_bytes: The most to load from a file that cannot be mapped.
    """
    if format in RAW_TYPES:
        format, dtype = "raw", dtype or format
    if not isinstance(path, str | os.PathLike) or not isinstance(channel, str | int | None):
        raise InputError(f"path and channel must be text, not {shown(path)} and {shown(channel)}")
    path = Path(path)
    rate = None if sample_rate is None else finite("sample_rate", sample_rate, above=0)
    mark = decimal and one_of("decimal", decimal, (".", ","))
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot open {str(path)!r}: {getattr(error, 'strerror', error)}"
        ) from None
    if not head:
        raise InputError("the file is empty")
    format = one_of("format", format, _READERS) if format else _format_of(path, head, dtype)
    dtype = dtype or (path.suffix[1:] if path.suffix[1:].lower() in RAW_TYPES else None)
    wanted = Wanted(
        channel, rate, dtype, encoding, mark, partial, whole("max_bytes", max_bytes, 1, 2**62)
    )
    try:
        found = _READERS[format](path, wanted)
    except (PrimetoneError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to report a damaged file
        cause = (
            f"it lacks {error}"
            if isinstance(error, KeyError)
            else str(error).replace(str(path), path.name)
        )
        raise InputError(
            f"the file is damaged or truncated, read as {format}: {cause:.200}"
        ) from error
    if not (rate or found.sample_rate):
        raise InputError(
            "the file does not state its sample rate; give sample_rate (--sample-rate)"
        )
    return Capture(
        found.samples,
        rate or finite("the file's sample rate", found.sample_rate, above=0),
        None
        if found.center_frequency is None
        else finite("the file's centre frequency", found.center_frequency),
        found.channel,
        tuple(found.channels),
        format,
    )
