"""EDF and BDF, with their "+" forms, through edfio."""

import re
from pathlib import Path
from typing import Any

from ..._errors import InputError, whole
from .._capture import Found, Wanted, needs_extra, require_room, require_whole
from .._format import Format, signature
from .._scale import tidy_unit
from ..resolve._channel import choose
from ..resolve._timing import in_pieces

_MAIN_HEADER = _SIGNAL_HEADER = 256
_RECORDS, _SIGNALS = slice(236, 244), slice(252, 256)
_BEFORE_THE_COUNTS = 216  # bytes of each signal's header


def _onsets(data: bytearray, start: int, widths: list[int], records: int) -> list[float]:
    """Each record of a discontinuous file begins its annotations with its time."""
    labels = (data[_MAIN_HEADER + 16 * n :][:16] for n in range(len(widths)))
    place = next(n for n, label in enumerate(labels) if b"DF Annotations" in label)
    firsts = range(start + sum(widths[:place]), len(data), sum(widths))[:records]
    return [float(re.split(rb"\x14", data[first : first + 32])[0]) for first in firsts]


def _read(path: Path, wanted: Wanted) -> Found:
    try:
        import edfio
    except ImportError:
        raise needs_extra("EDF or BDF", "formats") from None
    require_room(wanted, 8 * path.stat().st_size)
    data = bytearray(path.read_bytes())
    # The library only warns of a truncated file, so it gets whole records and their true number.
    signals = whole(
        "the number of signals", int(data[_SIGNALS]), 1, len(data) // _SIGNAL_HEADER - 1
    )
    counts, is_bdf = (
        data[_MAIN_HEADER + _BEFORE_THE_COUNTS * signals :][: 8 * signals],
        data[0] == 255,
    )
    widths = [(2 + is_bdf) * int(counts[8 * n : 8 * n + 8]) for n in range(signals)]
    start, stated = _MAIN_HEADER + _SIGNAL_HEADER * signals, int(data[_RECORDS])
    present = (len(data) - start) // whole(
        "the size of a record", sum(widths), 1, len(data) - start
    )
    warnings = require_whole(wanted, "records", stated, present)
    records = present if stated < 0 else min(stated, present)
    data[_RECORDS] = b"%-8d" % records
    del data[start + records * sum(widths) :]

    recording: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(data, header_encoding="latin-1")
    names = [signal.label or str(n) for n, signal in enumerate(recording.signals)]
    place = choose(names, wanted.channel)
    signal = recording.signals[place]
    if signal.digital_min == signal.digital_max or signal.physical_min == signal.physical_max:
        raise InputError(
            "the signal has no range, so its codes cannot be scaled; correct its header"
        )
    rate, unit = signal.sampling_frequency, tidy_unit(signal.physical_dimension)
    found = Found(signal.data, names[place], names, rate, None, None, unit, warnings)
    if not recording.reserved.endswith("DF+D"):
        return found
    onsets = _onsets(data, start, widths, records)
    places = [(onset - onsets[0]) * rate for onset in onsets]
    return in_pieces(found, [signal.samples_per_data_record] * records, places, wanted)


FORMATS = [
    Format("edf", signature(rb"(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D[\dy]{2}[ \d]\d\D"), _read)
]
