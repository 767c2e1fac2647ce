"""miniSEED 2 and 3, through pymseed."""

from pathlib import Path

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError
from .._capture import Found, Wanted, needs_extra, require_room, require_whole
from .._format import Format, signature
from .._scale import as_codes
from ..resolve._channel import choose
from ..resolve._timing import in_pieces

# Version 2: a sequence number, the quality, the codes of the channel, and a year in either order.
_MARK = rb"MS\x03.{5}.[\x07\x08]|[\d \0]{6}[DRQM][ \0][\w \0-]{12}([\x07\x08].|.[\x07\x08])"


def _whole_records(data: bytes, wanted: Wanted) -> tuple[int, tuple[Caveat, ...]]:
    """Their bytes. Each claims its samples before any are unpacked."""
    from pymseed import MiniSEEDError, MS3Record

    size = samples = 0
    try:
        for record in MS3Record.from_buffer(data):
            size, samples = size + record.reclen, samples + record.samplecnt
    except MiniSEEDError:
        if not size:
            raise
    require_room(wanted, 24 * samples)
    return size, require_whole(wanted, "bytes of whole records", len(data), size)


def _read(path: Path, wanted: Wanted) -> Found:
    try:
        from pymseed import MS3TraceList
    except ImportError:
        raise needs_extra("miniSEED", "formats") from None
    require_room(wanted, path.stat().st_size)
    data = path.read_bytes()
    size, warnings = _whole_records(data, wanted)
    traces = MS3TraceList(buffer=data[:size], unpack_data=True)
    channels = [trace for trace in traces if trace[0].sampletype != "t" and trace[0].samprate > 0]
    names = [trace.sourceid.removeprefix("FDSN:") for trace in channels]
    place = choose(names, wanted.channel)
    segments = list(channels[place])
    rate, start = segments[0].samprate, segments[0].starttime
    if any(abs(segment.samprate / rate - 1) > 1e-4 for segment in segments):
        raise InputError("the channel changes its rate; cut the file where it does")
    samples = np.concatenate([segment.np_datasamples for segment in segments])
    found = Found(samples, names[place], names, rate, warnings=warnings)
    places = [(segment.starttime - start) * 1e-9 * rate for segment in segments]
    found = as_codes(found) if samples.dtype.kind == "i" else found
    return in_pieces(found, [segment.numsamples for segment in segments], places, wanted)


FORMATS = [Format("miniseed", signature(_MARK), _read)]
