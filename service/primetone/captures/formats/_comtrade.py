"""COMTRADE (IEEE C37.111), through the comtrade package: a .cfg with its .dat, or one .cff."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError, whole
from .._capture import Found, Wanted, needs_extra, require_room, require_whole
from .._format import Fit, Format, Head, beside
from .._scale import tidy_unit
from ..resolve._channel import choose
from ..resolve._missing import without_marks
from ..resolve._timing import timed

_CONFIGURATION = rb"[^\n]*,[^\n]*\n *(\d+) *, *(\d+) *A *, *(\d+) *D"
_SECTION = re.compile(rb"(?im)^--- *file type: *(\w+).*?--- *\r?\n")
_MISSING, _MISSING_1991 = 99_999, 999_999  # in text, by the revision of the standard
_LEAST_SKEW = 1e-3  # samples, which turn no tone by more than 0.2 degrees
_SPLINE_DEGREE = 5  # a cubic would lose some of the higher harmonics
_ANALOG_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}


def _parts(path: Path, wanted: Wanted) -> tuple[bytes, bytes]:
    """The configuration and the data."""
    with path.open("rb") as file:
        is_combined = _SECTION.match(file.read(256).lstrip(b"\xef\xbb\xbf"))
    files = [path] if is_combined else [beside(path, ".cfg"), beside(path, ".dat")]
    if None in files:
        raise InputError(
            f"the {'.dat' if files[0] or path.suffix.lower() != '.dat' else '.cfg'} file of this "
            "COMTRADE record is missing; give both, under one name"
        )
    require_room(wanted, 16 * sum(file.stat().st_size for file in files if file))
    contents = [file.read_bytes().removeprefix(b"\xef\xbb\xbf") for file in files if file]
    if not is_combined:
        return contents[0], contents[1]
    sections, rest = {}, contents[0]
    while (mark := _SECTION.match(rest)) and mark[1].upper() != b"DAT":
        end = following.start() if (following := _SECTION.search(rest, mark.end())) else len(rest)
        sections[mark[1].upper()], rest = rest[mark.end() : end], rest[end:]
    if not mark:
        raise ValueError("it has no line that begins its DAT section")
    return sections[b"CFG"], rest[mark.end() :]


def _whole_rows(settings: Any, data: bytes) -> tuple[int, bytes]:
    analog, status = settings.analog_count, settings.status_count
    if settings.ft.upper() != "ASCII":
        width = 8 + analog * _ANALOG_BYTES[settings.ft.upper()] + 2 * -(-status // 16)
        return len(data) // width, data
    rows = data.rstrip(b"\x1a \r\n").splitlines()
    rows = rows[:-1] if rows and rows[-1].count(b",") < 1 + analog + status else rows
    # The library cannot read an empty field in every revision.
    return len(rows), re.sub(rb",[ ]*(?=,|\n|$)", b",nan", b"\n".join(rows)) if analog else data


def _loaded(path: Path, wanted: Wanted) -> tuple[Any, Any, tuple[Caveat, ...]]:
    """The library's record and configuration, and any warnings."""
    try:
        import comtrade
    except ImportError:
        raise needs_extra("COMTRADE", "formats") from None
    configuration, data = _parts(path, wanted)
    if not (counts := re.match(_CONFIGURATION, configuration, re.I)):
        raise ValueError("its second line does not count its channels")
    # The library makes room for whatever is claimed, and fills what is missing with zeros.
    whole("the number of channels", int(counts[2]) + int(counts[3]), 1, configuration.count(b"\n"))
    text, settings = (
        configuration.decode(wanted.encoding or "utf-8", "replace"),
        comtrade.Cfg(ignore_warnings=True),
    )
    settings.read(text)
    stated = settings.sample_rates[-1][1]
    present, data = _whole_rows(settings, data)
    warnings = require_whole(wanted, "samples", stated, present)
    if present < stated:
        lines = text.split("\n")
        last = 3 + settings.analog_count + settings.status_count + settings.nrates
        lines[last] = f"{settings.sample_rates[-1][0]},{present}"
        text = "\n".join(lines)
    record = comtrade.Comtrade(
        ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True
    )
    record.read(text, data)
    return record, settings, warnings


def _ratio_of(channel: Any) -> tuple[Caveat, ...]:
    ratio = channel.primary / channel.secondary if channel.secondary else 1
    if channel.pors.strip().upper() != "S" or ratio in (0, 1):
        return ()
    sentence = "The values are on the transformer's secondary side; for the primary, multiply them"
    return (Caveat("secondary", f"{sentence} by {ratio:.6g}."),)


def _without_skew(found: Found, microseconds: float, wanted: Wanted) -> Found:
    """The channel was sampled so much after the record's instants, and is interpolated to them."""
    from scipy.interpolate import make_interp_spline

    rate = wanted.sample_rate or found.sample_rate or 1.0
    places = np.arange(len(found.samples)) if found.times is None else found.times * rate
    skew = microseconds * 1e-6 * rate
    if abs(skew) < _LEAST_SKEW:
        return found
    if abs(skew) <= 1 and len(places) > _SPLINE_DEGREE and np.diff(places).all():
        spline = make_interp_spline(places + skew, found.samples, _SPLINE_DEGREE)
        found, told = found._replace(samples=spline(places)), "was interpolated to take that out"
    else:
        told = "could not be corrected for it, so its phases lead by that much"
    sentence = f"The channel has a stated skew of {microseconds:.6g} microseconds, and {told}."
    return found.warned(Caveat("skew", sentence))


def _read(path: Path, wanted: Wanted) -> Found:
    record, settings, warnings = wanted.once(_loaded, path, wanted)
    names = [name.strip() or str(n) for n, name in enumerate(record.analog_channel_ids)]
    place = choose(names, wanted.channel)
    rates, channel = {rate for rate, _ in settings.sample_rates}, settings.analog_channels[place]
    rate = None if settings.timestamp_critical or len(rates) > 1 else rates.pop()
    found = Found(
        np.asarray(record.analog[place]),
        names[place],
        names,
        rate,
        None,
        None,
        tidy_unit(channel.uu),
        warnings,
    )
    mark = _MISSING_1991 if settings.rev_year == "1991" else _MISSING
    marks = [channel.a * mark + channel.b] * (settings.ft.upper() == "ASCII" and channel.a != 0)
    found = without_marks(found, wanted, marks).warned(*_ratio_of(channel))
    found = timed(found, None if rate or wanted.sample_rate else np.asarray(record.time), wanted)
    return _without_skew(found, channel.skew, wanted) if channel.skew else found


def _counts_its_rows(data: bytes) -> bool:
    """As binary COMTRADE data does, in the first four bytes of each."""
    return any(
        all(data[n * width :].startswith((n + 1).to_bytes(4, "little")) for n in range(4))
        for width in range(10, len(data) // 4, 2)
    )


def _fit(head: Head) -> Fit:
    if re.match(rb"(?i)(\xef\xbb\xbf)?(--- *file type: *cfg|" + _CONFIGURATION + rb")", head.data):
        return Fit.SIGNATURE
    if head.suffix != "dat":
        return Fit.NONE
    if other := beside(head.path, ".cfg"):
        with other.open("rb") as file:
            if re.match(_CONFIGURATION, file.read(1024), re.I):
                return Fit.SIGNATURE
    return Fit.LIKELY if head.begins(rb"\x01\0\0\0") and _counts_its_rows(head.data) else Fit.NONE


FORMATS = [Format("comtrade", _fit, _read, (".cfg", ".dat"))]
