"""Formats that are known but not read, so that their headers are never taken for samples."""

from pathlib import Path

from ..._errors import InputError
from .._capture import Found, Wanted
from .._format import HEAD_BYTES, Fit, Format, Head
from ._zip import members_of

_EXPORT = "export it as CSV"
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
    (rb"CDF[\1\2\5]\0", "classic NetCDF", "save it as NetCDF-4, which is HDF5"),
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
    (rb"....ftyp", "an MP4 or M4A recording", "convert it to WAV"),
)


def _told(head: Head) -> str | None:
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
