"""Formats that are known but not read, so that their headers are never taken for samples."""

import re
from pathlib import Path

from ..._errors import InputError
from .._capture import Found, Wanted
from .._format import HEAD_BYTES, Fit, Format, Head
from ._zip import members_of

_AAC_FRAMES = 4
_EXPORT = "export it as CSV"
_CONVERT = "convert it to WAV, as with ffmpeg -i FILE out.wav"
_KNOWN = (  # the signature, what it is, and the cure
    (
        rb"\x28\xb5\x2f\xfd|7z\xbc\xaf\x27\x1c|Rar!\x1a\x07",
        "compressed, by zstd, 7-Zip or RAR",
        "unpack it",
    ),
    (
        rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        "an older Excel workbook, or another Office file",
        "save it as xlsx or CSV",
    ),
    (
        rb"\x89PNG\r\n|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)|GIF8[79]a|%PDF-\d|BM.{4}\0{4}[\x36\x76\x7a\x8a]",
        "a picture or a document",
        "save the samples",
    ),
    (rb"(MDF {5}|UnFinMF )\d", "ASAM MDF", _EXPORT),
    (rb"CDF\x05\0", "NetCDF with 64-bit data", "convert it with nccopy -k nc4"),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"ARROW1\0", "Arrow or Feather", "save it as Parquet"),
    (rb"TDSh", "the index of a TDMS file", "give the .tdms file"),
    (rb"<SALEAE>", "a Saleae export", _EXPORT),
    (rb"\|CF,\d", "imc FAMOS", _EXPORT),
    (rb"ABF[ 2]", "Axon's ABF", _EXPORT),
    (rb"SPB[A-Z]{1,3}[\d\0]|SPBXDS", "an OWON oscilloscope's own", _EXPORT),
    (rb"Format,1\.0B;", "a GW Instek oscilloscope's own", _EXPORT),
    (
        rb"T\0?i\0?t\0?l\0?e\0?:.*\n\0?P\0?l\0?o\0?t\0?n\0?a\0?m\0?e\0?:",
        "a SPICE raw file",
        "export the trace as text",
    ),
    (
        rb"\x80[\2-\5][\x95c}\](].*numpy",
        "a pickle, which is never loaded",
        "save it with numpy.save",
    ),
    (rb"....ftyp", "an MP4 or M4A recording", _CONVERT),
    (rb"#!AMR", "AMR audio", _CONVERT),
    (rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", "Windows Media audio", _CONVERT),
    (rb"\x1a\x45\xdf\xa3", "a WebM or Matroska recording", _CONVERT),
    (
        rb"wvpk.{3}\0|MAC .\x0f|DSD \x1c\0|RIFF....AVI ",
        "WavPack, APE, DSD or AVI",
        _CONVERT,
    ),
    (rb"SIMPLE  = +T", "FITS", "export its table as CSV, with astropy or TOPCAT"),
    (rb"#ROSBAG V|\x89MCAP0", "a ROS bag", "export the topic as CSV"),
    (rb"ULog\x01\x12\x35", "a PX4 log", "convert it with ulog2csv"),
    (rb"LOGG\x90\0", "a Vector BLF log", _EXPORT),
    (
        rb"\s*\$(date|version|timescale|comment)\s.*\$end",
        "a value change dump",
        "convert it with sigrok-cli",
    ),
)
# Formats without a signature that we know, which count only for binary data of no other format.
_BY_SUFFIX = (
    ("aac m4a wma amr ac3 3gp mp4 opus", "compressed audio", _CONVERT),
    ("psdata", "PicoScope's own", "export it as CSV or MAT from PicoScope"),
    ("wdf wvf", "a Yokogawa instrument's own", "export it as CSV from Xviewer"),
    ("dxd d7d dxz", "Dewesoft's own", "export it as CSV, MAT or UFF from DewesoftX"),
    ("wdq wdh", "WinDaq's own", _EXPORT),
    ("acq", "AcqKnowledge's own", "export it as text, MAT or EDF"),
    ("adicht", "LabChart's own", "export it as text or MAT"),
    ("smr smrx", "Spike2's own", "export it as text or MAT"),
    ("sal logicdata", "a Saleae capture", _EXPORT),
    ("c3d", "C3D motion capture", _EXPORT),
    ("fit", "a FIT activity or a FITS file", _EXPORT),
    ("sac sgy segy seg2", "a seismic record", "convert it to miniSEED, with ObsPy"),
    ("gwf", "a gravitational-wave frame", "convert it to HDF5, with GWpy"),
    ("outb", "OpenFAST's binary output", "write it as text"),
    ("wfm", "an oscilloscope's own, of a kind that is not read", _EXPORT),
)


def by_suffix(suffix: str) -> str | None:
    """What a binary file of this name is, and how to convert it."""
    known = (
        f"the file is {what}, by its name; {cure}"
        for ends, what, cure in _BY_SUFFIX
        if suffix in ends.split()
    )
    return next(known, None)


def _is_aac(data: bytes) -> bool:
    """Bare frames have only 12 fixed bits, so each must lead to the next by its stated length."""
    start = 0
    for _ in range(_AAC_FRAMES):
        if not re.match(rb"(?s)\xff[\xf0\xf1\xf8\xf9]....", data[start : start + 6]):
            return False
        start += max(int.from_bytes(data[start + 3 : start + 6]) >> 5 & 0x1FFF, 1)
    return True


def _told(head: Head) -> str | None:
    if _is_aac(head.data):
        return f"the file is AAC audio; {_CONVERT}"
    if "content.xml" in members_of(head):
        return "the file is an OpenDocument spreadsheet; save it as xlsx or CSV"
    known = (f"the file is {what}; {cure}" for mark, what, cure in _KNOWN if head.begins(mark))
    return next(known, None)


def _read(path: Path, wanted: Wanted) -> Found:
    with path.open("rb") as file:
        raise InputError(
            _told(Head.of(path, file.read(HEAD_BYTES), None)) or "the file is in no known format"
        )


def _fit(head: Head) -> Fit:
    return Fit.NONE if not _told(head) else Fit.NAMED if members_of(head) else Fit.SIGNATURE


FORMATS = [Format("other", _fit, _read)]
