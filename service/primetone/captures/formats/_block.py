"""An IEEE 488.2 block. Real integers stay the instrument's codes, since it states no scale."""

import re
from pathlib import Path

from ..._errors import InputError
from .._binary import bare_samples
from .._capture import Found, Wanted, require_whole
from .._format import Fit, Format, Head
from .._names import named_in


def _read(path: Path, wanted: Wanted) -> Found:
    wanted = wanted._replace(dtype=wanted.dtype or named_in(path.name).dtype)
    if not wanted.dtype:
        raise InputError(
            "the file is an IEEE 488.2 block, which does not state its sample type; set dtype "
            "(--dtype) to what the instrument sent, such as u8, s16be or f32le"
        )
    with path.open("rb") as file:
        head, size = file.read(64), path.stat().st_size
    start = head.index(b"#") + 2
    offset = start + int(head[start - 1 : start])
    # A block of indefinite length is ended by a line feed.
    stated = int(head[start:offset]) if offset > start else size - offset - 1
    warnings = require_whole(wanted, "bytes of samples", stated, size - offset)
    found = bare_samples(path, wanted, offset, min(stated, size - offset), ">", scale=False)
    return found.warned(*warnings)


def _fit(head: Head) -> Fit:
    block = re.match(rb"(?::[A-Z: ]+)?#([0-9])([0-9]*)", head.data)
    if not block or len(block[2]) < int(block[1]):
        return Fit.NONE
    return Fit.FRAMED if head.text is None or head.dtype or block[1] != b"0" else Fit.NONE


FORMATS = [Format("block", _fit, _read)]
