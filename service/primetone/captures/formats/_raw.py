"""Bare samples, whose type the suffix, the name or the user gives."""

import re
from pathlib import Path

from ..._errors import InputError
from .._binary import bare_samples
from .._capture import Found, Wanted
from .._format import Fit, Format, Head
from .._names import named_in

_HEADER = re.compile(rb"(?=.{0,60}[A-Za-z]{4})[\t\n\r -~]{64}", re.DOTALL)


def _read(path: Path, wanted: Wanted) -> Found:
    named = named_in(path.name)
    wanted = wanted._replace(dtype=wanted.dtype or named.dtype)
    with path.open("rb") as file:
        head = file.read(64)
    if not wanted.dtype and _HEADER.match(head):
        raise InputError(
            f"the file has a header of no known format, which begins {head[:24].decode()!r}; "
            "export it as CSV or WAV"
        )
    return named.fill(bare_samples(path, wanted, 0, path.stat().st_size, "<", scale=True), wanted)


def _fit(head: Head) -> Fit:
    if named_in(head.path.name).dtype:
        return Fit.SUFFIX
    return Fit.TOLD if head.dtype else Fit.FALLBACK if head.text is None else Fit.NONE


FORMATS = [Format("raw", _fit, _read)]
