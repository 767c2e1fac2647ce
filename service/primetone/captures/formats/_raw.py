"""Bare samples, whose type the suffix, the name or the user gives."""

import re
from pathlib import Path

from ..._errors import InputError
from .._binary import bare_samples
from .._capture import Found, Wanted
from .._format import Fit, Format, Head
from .._names import named_in
from ._unread import by_suffix

# Text from the first byte on, or a word that is padded with zeros, as a header's fields are.
_HEADER = re.compile(
    rb"(?=.{0,60}[A-Za-z]{4})([\t\n\r -~]{64})|.{0,256}?([A-Z][a-z]{5}|[A-Z]{6})[ -~]{0,64}\0{3}",
    re.DOTALL,
)
_HEAD_BYTES = 512


def _refuse_what_is_not_bare(path: Path) -> None:
    if told := by_suffix(path.suffix[1:].lower()):
        raise InputError(told)
    with path.open("rb") as file:
        header = _HEADER.match(file.read(_HEAD_BYTES))
    if header:
        word = (header[1] or header[2])[:24].decode()
        raise InputError(
            f"the file has a header of no known format, which has {word!r}; export it as CSV or WAV"
        )


def _read(path: Path, wanted: Wanted) -> Found:
    named = named_in(path.name)
    wanted = wanted._replace(dtype=wanted.dtype or named.dtype)
    if not wanted.dtype:
        _refuse_what_is_not_bare(path)
    return named.fill(bare_samples(path, wanted, 0, path.stat().st_size, "<", scale=True), wanted)


def _fit(head: Head) -> Fit:
    if named_in(head.path.name).dtype:
        return Fit.SUFFIX
    return Fit.TOLD if head.dtype else Fit.FALLBACK if head.text is None else Fit.NONE


FORMATS = [Format("raw", _fit, _read)]
