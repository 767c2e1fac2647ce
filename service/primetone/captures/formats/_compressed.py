"""gzip, bzip2 and xz around one file."""

import importlib
import os
from functools import partial
from pathlib import Path

from ..._caveats import Caveat
from .._capture import Wanted, require_room, require_whole
from .._format import Fit, Format, Head
from .._pipes import copy_at_most

_KINDS = {  # the module, the suffix and the signature
    "gzip": ("gzip", "gz", rb"\x1f\x8b\x08"),
    "bzip2": ("bz2", "bz2", rb"BZh[1-9]1AY&SY"),
    "xz": ("lzma", "xz", rb"\xfd7zXZ\0"),
}
_BEST_RATIO = 1032  # of deflate; a size beyond it is the chance end of a truncated file


def _unpack(kind: str, path: Path, wanted: Wanted, folder: Path) -> tuple[Path, tuple[Caveat, ...]]:
    module, suffix, _ = _KINDS[kind]
    if kind == "gzip":
        with path.open("rb") as file:
            size = file.seek(-4, os.SEEK_END)
            stated = int.from_bytes(file.read(), "little")
        require_room(wanted, stated if stated <= _BEST_RATIO * size else 0)
    inner = folder / (path.stem if path.suffix.lower() == f".{suffix}" else path.name)
    try:
        with importlib.import_module(module).open(path, "rb") as source:
            copy_at_most(source, inner, wanted.max_bytes)
    except EOFError:
        if not inner.stat().st_size:
            raise
        return inner, require_whole(wanted, "end of its compressed stream", 1, 0)
    return inner, ()


def _fit(kind: str, head: Head) -> Fit:
    _, suffix, mark = _KINDS[kind]
    if not head.begins(mark):
        return Fit.NONE
    return (
        Fit.LIKELY
        if kind == "gzip" and head.suffix != suffix and head.data[3] > 31
        else Fit.SIGNATURE
    )


FORMATS = [Format(kind, partial(_fit, kind), None, (), partial(_unpack, kind)) for kind in _KINDS]
