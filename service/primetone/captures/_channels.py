"""Reading one channel of a file, or several that share a clock."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from .._caveats import Caveat
from .._errors import InputError, LimitError, shown
from ._capture import Found, Wanted
from .resolve._channel import holds_a_signal
from .resolve._column import column_of

MOST_CHANNELS = 64
_MOST_TRIED = 16  # for one that holds a signal
LAST_CHANNEL = Caveat(
    "last_channel",
    "More than one channel was named, and only the last is read; to fit several together, name "
    "them in channels (--channels A,B).",
)
_CUTS = ("missing_samples", "part_read")  # warned of where a channel lacks some of the file's rows

Read = Callable[[Wanted], Found]
Take = Callable[[Read, Wanted], list[Found]]


def one_channel(read: Read, wanted: Wanted) -> list[Found]:
    """Where none is asked for and the first is idle, the next few are tried."""
    first = read(wanted)
    if wanted.channel is not None or first.is_resolved or len(first.channels) < 2:
        return [first]
    shared = wanted._replace(kept={})
    others = (
        read(shared._replace(channel=n)) for n in range(1, min(len(first.channels), _MOST_TRIED))
    )
    with suppress(InputError):
        for found in chain([first], others):
            if holds_a_signal(column_of(found.channel, found.samples)):
                return [found]
    return [first]


def _require_one_clock(first: Found, other: Found) -> None:
    cuts = [{s for s in each.warnings if s.code in _CUTS} for each in (first, other)]
    for what, agrees in (
        ("lengths", len(first.samples) == len(other.samples)),
        ("rates", abs((first.sample_rate or 1) / (other.sample_rate or 1) - 1) < 1e-12),
        ("instants", np.array_equal(first.times, other.times) and cuts[0] == cuts[1]),  # type: ignore[arg-type]
        (
            "kinds, real and IQ",
            (first.samples.dtype.kind == "c") == (other.samples.dtype.kind == "c"),
        ),
    ):
        if not agrees:
            raise InputError(
                f"channels {shown(first.channel)} and {shown(other.channel)} have different "
                f"{what}, so they cannot be fitted together"
            )


def _require_few(names: Sequence[str]) -> None:
    if len(names) > MOST_CHANNELS:
        raise LimitError(
            f"{len(names):,} channels are over the limit of {MOST_CHANNELS}; name some"
        )


def _all_channels(read: Read, wanted: Wanted) -> list[Found]:
    rows = [first := read(wanted._replace(channel=0))]
    _require_few(first.channels)
    for number, name in enumerate(first.channels[1:], 1):
        try:
            _require_one_clock(first, other := read(wanted._replace(channel=number)))
            rows.append(other)
        except InputError as error:
            rows[0] = rows[0].warned(
                Caveat("channel_skipped", f"Channel {shown(name)} is not among them: {error}.")
            )
    return rows


def several_channels(names: str, read: Read, wanted: Wanted) -> list[Found]:
    """`names` has commas between them, or is "all". The file is parsed once."""
    wanted = wanted._replace(kept={})
    if names.strip().lower() == "all":
        return _all_channels(read, wanted)
    _require_few(listed := [name.strip() for name in names.split(",")])
    if len({name.rpartition("!")[0] for name in listed} - {""}) > 1:
        raise InputError("the channels must be of one sheet")
    rows = [read(wanted._replace(channel=name)) for name in listed]
    for other in rows[1:]:
        _require_one_clock(rows[0], other)
    return rows
