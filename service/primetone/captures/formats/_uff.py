"""Time responses in a universal file (dataset 58), through pyuff."""

from pathlib import Path

import numpy as np

from ..._errors import InputError
from .._capture import Found, Wanted, needs_extra, require_room, truncated
from .._format import Format, signature
from .._scale import tidy_unit
from .._stated import rate_of
from ..resolve._channel import choose
from ..resolve._ticks import unit_of_axis
from ..resolve._timing import timed
from ..resolve._units import SECONDS

_GENERAL, _TIME_RESPONSE = 0, 1  # types of function
_UNKNOWN, _TIME = 0, 17  # types of abscissa


def _read(path: Path, wanted: Wanted) -> Found:
    try:
        import pyuff
    except ImportError:
        raise needs_extra("A universal file", "formats") from None
    require_room(wanted, 16 * path.stat().st_size)
    file = pyuff.UFF(str(path))
    # pyuff 2.8 renames these two, but needs Python 3.13.
    is_new = hasattr(file, "read_datasets")
    kinds = file.get_dataset_types() if is_new else file.get_set_types()
    read_dataset = file.read_datasets if is_new else file.read_sets
    numbers = [n for n, kind in enumerate(kinds) if kind == 58]
    if not numbers:
        raise InputError("the universal file has no whole dataset 58; it may be truncated")
    heads = {
        number: head
        for number in numbers
        if (head := read_dataset(number, header_only=True))["func_type"]
        in (_GENERAL, _TIME_RESPONSE)
        and head["abscissa_spec_data_type"] in (_UNKNOWN, _TIME)
    }
    if not heads:
        raise InputError(
            "the universal file holds spectra or other functions, but no time response"
        )
    names = [
        (tidy_unit(head["id1"][:24]) and head["id1"]) or str(n)
        for n, head in enumerate(heads.values())
    ]
    place = choose(names, wanted.channel)
    dataset = read_dataset(list(heads)[place])
    clock = unit_of_axis("the abscissa", dataset["abscissa_axis_units_lab"], wanted)
    count, unit = dataset["num_pts"], SECONDS[clock.unit]
    if len(dataset["data"]) < count:
        raise truncated("samples", count, len(dataset["data"]))
    rate = rate_of(dataset["abscissa_inc"] * unit) if dataset["abscissa_spacing"] else None
    found = Found(
        dataset["data"][:count],
        names[place],
        names,
        rate,
        unit=tidy_unit(dataset["ordinate_axis_units_lab"]),
        clock=None if wanted.sample_rate else clock,
    )
    is_stamped = not (dataset["abscissa_spacing"] or wanted.sample_rate)
    return timed(found, np.asarray(dataset["x"][:count]) * unit if is_stamped else None, wanted)


FORMATS = [Format("uff", signature(rb"[\r\n]*    -1 *\r?\n +\d{2,4}[bB \r\n]"), _read)]
