"""Oscilloscopes' own files, through RigolWFM: Rigol, Keysight, LeCroy, Tektronix and Siglent."""

import contextlib
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ..._caveats import Caveat
from .._capture import Found, Wanted, needs_extra, require_room
from .._format import HEAD_BYTES, Fit, Format, Head
from .._stated import rate_of, stated_in
from ..resolve._channel import choose
from ..resolve._units import spectrum

_CERTAIN = (
    rb"(AG(01|03|10)|RG0[13]).{0,3}\0|(\x0f\x0f|\xf0\xf0):WFM#00|.{0,3}LLWFM|.{0,64}WAVEDESC\0"
)
_RIGOL = rb"\xa5\xa5(\xa4\x01|\0\0|\x38\0)|\xa1\xa5\0\0|\x01\xff\xff\xff"
_LOADED_FOR_EACH_BYTE = 24  # the library keeps codes, volts and times
_UNITS = {"v": "V", "a": "A", "w": "W", "db": "dB", "hz": "Hz"}
# The ratio of a file's volts to those of the scope's own CSV changes with the vertical range.
_UNCALIBRATED = Caveat(
    "uncalibrated",
    "A DS1000Z's .wfm file holds codes whose scale is not known exactly, so amplitudes may be "
    "15% off and DC more; save the waveform as CSV for the scope's own volts.",
)


def _interval(channel: Any) -> float:
    """The stated one, since the library's time axis can be a sample too long. But a channel with a
    time base of its own has it only there."""
    stated, count = float(channel.seconds_per_point), len(channel.times)
    spanned = float(channel.times[-1] - channel.times[0]) / max(count - 1, 1)
    return (
        stated if abs(spanned - stated) <= stated * (2 / count + 1e-3) or spanned <= 0 else spanned
    )


def _with_lecroy_notes(found: Found, head: bytes) -> Found:
    """What the library leaves out of the descriptor: the segments, and the units of both axes."""
    block = head[head.index(b"WAVEDESC") :]
    if not block[16:].startswith(b"LECROY_2"):
        return found
    unit, across = (block[at : at + 48].partition(b"\0")[0].decode("latin-1") for at in (196, 244))
    if across.lower() == "hz":
        raise spectrum("its horizontal axis")
    (segments,) = struct.unpack_from("<i" if block[34] else ">i", block, 144)
    found = found._replace(unit=unit or None)
    if not 1 < segments <= len(found.samples):
        return found
    first = found.samples[: len(found.samples) // segments]
    return found._replace(samples=first).warned(_first_of(segments))


def _first_of(count: int) -> Caveat:
    return Caveat(
        "first_segment",
        f"The file holds {count:,} separate acquisitions, of which the first was read.",
    )


def _read(path: Path, wanted: Wanted) -> Found:
    try:
        from RigolWFM.wfm import Wfm
    except ImportError:
        raise needs_extra("An oscilloscope's own file", "formats") from None
    require_room(wanted, _LOADED_FOR_EACH_BYTE * path.stat().st_size)
    with np.errstate(all="ignore"):
        waveform = wanted.once(Wfm.from_file, str(path.resolve()))
    channels = [c for c in waveform.channels if c.volts is not None and len(c.volts)]
    notes = [(key, str(value)) for key, value in (getattr(waveform, "iq_info", None) or {}).items()]
    names = [channel.name.replace(" ", "") for channel in channels]
    if len(channels) > 1 and (wanted.iq or (notes and wanted.channel is None)):
        channel, name = channels[0], "iq"
        samples = channel.volts + 1j * channels[1].volts
    else:
        place = choose(names, wanted.channel)
        channel, name, samples = channels[place], names[place], channels[place].volts
    stated, unit = stated_in(notes), _UNITS.get(getattr(channel.unit, "name", ""))
    rate = stated.rate or rate_of(_interval(channel))
    found = Found(samples, name, names, rate, stated.centre, None, unit)
    if (frames := getattr(waveform, "frame_count", 1)) > 1:
        found = found.warned(_first_of(frames))
    if waveform.parser_name == "wfm1000z":
        found = found.warned(_UNCALIBRATED)
    if waveform.parser_name != "lecroy_trc":
        return found
    with path.open("rb") as file:
        return _with_lecroy_notes(found, file.read(HEAD_BYTES))


def _is_siglent(head: Head) -> bool:
    """These have no signature, so the library judges their whole header."""
    with contextlib.suppress(Exception):
        from RigolWFM.wfm import detect_model

        return detect_model(str(head.path)) == "Siglent"
    return False


def _fit(head: Head) -> Fit:
    if head.begins(_CERTAIN):
        return Fit.SIGNATURE
    if head.begins(_RIGOL) or (head.suffix == "wfm" and head.begins(rb"\x02\0\0\0|.*NR_PT:")):
        return Fit.SIGNATURE if head.suffix == "wfm" else Fit.LIKELY
    may_be = head.suffix == "bin" and head.text is None and not head.dtype
    return Fit.LIKELY if may_be and _is_siglent(head) else Fit.NONE


FORMATS = [Format("scope", _fit, _read)]
