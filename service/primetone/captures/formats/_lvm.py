"""LabVIEW's measurement files: a table, once the headers of later segments are out of the way."""

import re
from pathlib import Path

from ..._caveats import Caveat
from ..._errors import InputError
from .._capture import Found, Wanted
from .._format import Fit, Format, Head
from ..resolve._units import spectrum
from ..tables._read import JOINED, read_table
from ..tables._text import LONGEST_LINE, text_of


def _start_and_span(header: bytes) -> tuple[float, float]:
    """When a segment begins, in seconds of the day, and how long it lasts."""
    separator = b"\t" if b"\t" in header else b","
    cells = (line.split(separator) for line in header.splitlines())
    fields = {row[0]: row[1].replace(b",", b".") for row in cells if len(row) > 1}
    clock = fields.get(b"Time", b"0").split(b":")[::-1]
    begins = sum(float(part) * 60**n for n, part in enumerate(clock)) + float(fields.get(b"X0", 0))
    return begins, float(fields[b"Samples"]) * float(fields[b"Delta_X"])


def _joined(data: bytes, starts: list[int], wanted: Wanted) -> tuple[bytes, list[Caveat]]:
    parts, expected, warnings = [data[: starts[0]]], None, []
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        try:
            rows = data.index(b"\n", data.index(b"\nX_Value", start, end) + 1)
            begins, span = _start_and_span(data[start:rows])
        except (KeyError, ValueError):
            raise InputError(
                f"the header of segment {len(parts)} is damaged: it needs Samples, Delta_X and a "
                "row that begins X_Value"
            ) from None
        gap = 0 if expected is None else (begins - expected + 43200) % 86400 - 43200
        if abs(gap) > 0.02 * span:
            if wanted.sample_rate:
                warnings.append(JOINED)
            elif wanted.partial:
                warnings.append(
                    Caveat(
                        "part_read", f"Only the {len(parts) - 1} segments before a gap were read."
                    )
                )
                break
            else:
                raise InputError(
                    f"there is a gap of {gap:.6g} s before segment {len(parts)}; set partial "
                    "(--partial) to read up to it"
                )
        parts.append(data[start if expected is None else rows : end].rstrip(b"\r\n\t,"))
        expected = begins + span
    return b"".join(parts) + b"\n", warnings


def _read(path: Path, wanted: Wanted) -> Found:
    data = wanted.once(text_of, path, wanted)
    starts = [match.start() for match in re.finditer(rb"\nChannels[\t,]", data)]
    data, warnings = _joined(data, starts, wanted) if len(starts) > 1 else (data, [])
    if re.search(rb"\nX_Dimension[\t,]Frequency", data[:LONGEST_LINE]):
        raise spectrum("its X_Dimension")
    heading = re.search(rb"\nX_Value.*\n", data)
    found = read_table(data, wanted, heading.end() if heading else 0).warned(*warnings)
    labels = re.search(rb"\nY_Unit_Label[\t,](.*)", data)
    units = list(filter(None, re.split(rb"[\t,\r]", labels[1]))) if labels else []
    if len(units) != len(found.channels) or found.channel not in found.channels:
        return found._replace(unit=None)
    unit = units[found.channels.index(found.channel)].decode(errors="replace")
    return found._replace(unit="V" if unit == "Volts" else unit)


def _fit(head: Head) -> Fit:
    return Fit.LIKELY if head.reads(rb"LabVIEW Measurement") else Fit.NONE


FORMATS = [Format("lvm", _fit, _read)]
