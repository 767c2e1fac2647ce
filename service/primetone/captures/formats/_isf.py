"""Tektronix's ISF: the instrument's answers to WFMOutpre? and CURVe?.

RigolWFM reads these too, but takes every curve for signed integers of one or two bytes, and
supplies a rate where the file has none.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._caveats import Caveat
from ...signals._lazy import LazySamples
from .._capture import Found, Wanted, require_room, require_whole
from .._format import HEAD_BYTES, Fit, Format, Head
from .._mapping import mapped
from .._scale import tidy_unit
from .._stated import rate_of
from ..resolve._channel import choose
from ..resolve._rows import ENVELOPE
from ..resolve._ticks import unit_of_axis
from ..resolve._units import SECONDS

_CURVE = re.compile(rb":CURVE? +(?:#(\d))?", re.I)
# Each keyword may be cut down to these letters.
_FIELD = re.compile(
    r'(?:^|[;:])\s*(BYT_N|BN_F|BYT_O|PT_F|XUN|XIN|YUN|YMU|YOF|YZE|WFI)\w* +("[^"]*"|[^;]*)'
)
_KINDS = {"RI": "i", "RP": "u", "FP": "f"}


def _read(path: Path, wanted: Wanted) -> Found:
    with path.open("rb") as file:
        head, size = file.read(HEAD_BYTES), path.stat().st_size
    if not (curve := _CURVE.search(head)):
        raise ValueError("it has no curve")
    fields = {
        key: text.strip('" \r\n')
        for key, text in _FIELD.findall(head[: curve.start()].decode("latin-1"))
    }
    clock = unit_of_axis("the horizontal axis", fields.get("XUN", ""), wanted)
    name = fields.get("WFI", "").partition(",")[0] or "0"
    choose([name], wanted.channel)
    warnings: tuple[Caveat, ...] = ()
    if curve[1]:
        offset = curve.end() + int(curve[1])
        stated = int(head[curve.end() : offset])
        warnings = require_whole(wanted, "bytes of samples", stated, size - offset)
        order = "<" if fields.get("BYT_O", "MSB") == "LSB" else ">"
        dtype = np.dtype(f"{order}{_KINDS[fields.get('BN_F', 'RI')]}{int(fields['BYT_N'])}")
        codes = mapped(path, dtype, offset, min(stated, size - offset) // dtype.itemsize)
    else:
        require_room(wanted, 32 * size)
        codes = np.array(path.read_bytes()[curve.end() :].rstrip(b";\r\n ").split(b","), float)
    gain, zero, level = (float(fields[key]) for key in ("YMU", "YOF", "YZE"))
    width = 2 if fields.get("PT_F", "Y").startswith("ENV") else 1
    if width == 2:
        warnings += (ENVELOPE,)

    def decode(stored: Any) -> Any:
        return (stored.mean(axis=-1, dtype=float) - zero) * gain + level

    samples = LazySamples(codes[: len(codes) // width * width].reshape(-1, width), decode)
    rate = rate_of(width * float(fields.get("XIN", 0)) * SECONDS[clock.unit])
    return Found(
        samples, name, [name], rate, None, None, tidy_unit(fields.get("YUN")), warnings, clock
    )


def _fit(head: Head) -> Fit:
    return Fit.SIGNATURE if head.begins(rb":?(WFM[A-Z]*:|BYT_N)[ -~\r\n]*:CURV") else Fit.NONE


FORMATS = [Format("isf", _fit, _read)]
