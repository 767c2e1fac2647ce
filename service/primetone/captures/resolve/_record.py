"""From a channel and its clock to a record: the steps that tables and named vectors share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._caveats import Caveat
from .._capture import Found, Wanted
from .._stated import Stated
from ._channel import first_signal
from ._clock import Layout, Places
from ._rows import are_edges, are_pairs, held, middles
from ._spacing import Seconds, are_shuffled
from ._ticks import with_stated_rate
from ._timing import Where, at_sample, timed


def default_among(layout: Layout, places: Sequence[int]) -> int:
    """The number, among these channels, of the one that is read where none is asked for."""
    if len(places) < 2:
        return 0
    numbered = enumerate(places)
    return first_signal((n, layout.columns[at]) for n, at in numbered if not layout.is_of_time(at))


def stamped(
    found: Found,
    layout: Layout,
    channel: int,
    clock: Places,
    values: Sequence[Any],
    stated: Stated,
    wanted: Wanted,
) -> tuple[Found, Seconds | None]:
    """The record with its stated rate, and its stamps if the clock's `values` give any."""
    found = found._replace(is_resolved=True)
    if wanted.sample_rate:
        return found, None
    if not clock or layout.is_index(clock):
        found = with_stated_rate(found, stated, wanted)
        stated = stated._replace(rate=found.sample_rate)
    ticks = layout.ticks(clock, values, stated) if clock else None
    if ticks is None:
        if not (found := with_stated_rate(found, stated, wanted)).sample_rate:
            raise layout.no_rate(channel, clock)
        return found, None
    is_counted = ticks.clock.unit == "samples" and found.clock
    found = found._replace(
        sample_rate=stated.rate, clock=found.clock if is_counted else ticks.clock
    )
    times = ticks.seconds
    if layout.named and not wanted.partial and are_shuffled(times):
        order = np.argsort(times, kind="stable")
        found, times = found._replace(samples=np.asarray(found.samples)[order]), times[order]
        found = found.warned(
            Caveat("sorted", "The rows are out of order, and were sorted by time.")
        )
    return found.warned(*ticks.warnings), times


def sampled(
    found: Found, times: Seconds | None, layout: Layout, wanted: Wanted, where: Where = at_sample
) -> Found:
    """Rows that are pairs or edges become samples, and all are then timed."""
    if times is not None and are_pairs(found, times):
        return timed(*middles(found, times), wanted, lambda row: where(2 * row))
    if times is not None and are_edges(found, times, [layout.columns[n] for n in layout.channels]):
        return held(found, times)
    return timed(found, times, wanted, where)
