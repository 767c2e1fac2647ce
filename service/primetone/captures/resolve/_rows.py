"""Rows that are no plain samples: minima and maxima, edges, or one series that wraps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._caveats import Caveat
from .._capture import Found
from ._column import PEEK, Column
from ._spacing import Seconds

ENVELOPE = Caveat(
    "envelope", "The curve is an envelope, and the middle of each of its pairs was taken."
)
WRAPPED = Caveat(
    "wrapped_rows",
    "The values run on from the end of each row to the next, and were read as one series; to read "
    "a column alone, name it in channel (--channel).",
)
_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"
_FEWEST_ACROSS = 3  # columns of a series that wraps; two may be I and Q
_ALIKE = 2  # the spread of one of its columns over that of another
_SMOOTHER = 0.7  # its steps along the rows, over those down the columns
_FEWEST_ROWS = 8
_NEARLY_ALL = 0.95
_UNEVEN = 1.3  # the longest step over the shortest; even stamps that are rounded stay under it
_PER_PULSE = 64  # samples, which keep the first harmonics within 0.1% of the levels' own
_MOST_SAMPLES = 2**22


def are_pairs(found: Found, times: Seconds) -> bool:
    """Whether each stamp comes twice, with the lesser value always on the same side."""
    count = min(len(times), PEEK) // 2 * 2
    if count < _FEWEST_ROWS or times[0] != times[1] or found.samples.dtype.kind == "c":
        return False
    stamps, values = times[:count], np.asarray(found.samples[:count], float)
    if not ((stamps[::2] == stamps[1::2]).all() and (np.diff(stamps[::2]) > 0).all()):
        return False
    sides = np.sign(values[::2] - values[1::2])
    return bool(sides.any() and abs(sides.sum()) > _NEARLY_ALL * np.count_nonzero(sides))


def middles(found: Found, times: Seconds) -> tuple[Found, Seconds]:
    values = np.asarray(found.samples)[: len(times) // 2 * 2]
    rate = found.sample_rate
    is_of_rows = rate and abs(rate * (times[2] - times[0]) - 2) < 0.5
    found = found._replace(
        samples=values.reshape(-1, 2).mean(axis=1), sample_rate=None if is_of_rows else rate
    )
    return found.warned(ENVELOPE), times[: len(values) : 2]


def fill(length: float | None, rows: int, columns: int) -> bool:
    """Whether a stated length counts the cells of these rows, and of a shorter last one."""
    return bool(length) and 0 <= (length or 0) - rows * columns < columns


def are_wrapped(channels: Sequence[Column], length: float | None) -> bool:
    """Whether one series fills these columns row by row: they are months, or hold the stated
    `length` between them, or each row's end leads into the next row's start."""
    if "".join(each.name[:3].lower() for each in channels) == _MONTHS:
        return True
    rows = min((len(each.peek) for each in channels), default=0)
    if len(channels) < _FEWEST_ACROSS or rows <= 2 * _FEWEST_ROWS:
        return False
    if rows < PEEK and fill(length, rows, len(channels)):
        return True
    spreads = [float(each.numbers.std()) if len(each.numbers) else 0.0 for each in channels]
    if not max(spreads) < _ALIKE * min(spreads):
        return False

    def step(first: Column, second: Column, down: int) -> float:
        steps = abs(second.peek[down:rows] * 1.0 - first.peek[: rows - down])
        return float(steps[np.isfinite(steps)].sum())

    most = _SMOOTHER * step(channels[0], channels[0], 1)
    across = (step(*pair, 0) for pair in pairwise(channels))
    return step(channels[-1], channels[0], 1) < most and all(0 < each < most for each in across)


def spread_over_rows(found: Found, times: Seconds, width: int) -> tuple[Found, Seconds]:
    """Each stamp is that of the first of `width` samples, which share the time until the next."""
    step = float(np.nanmedian(np.diff(times))) if np.isfinite(np.diff(times)).any() else 0.0
    starts = np.append(times, times[-1] + step)  # the last row may be short
    spread = np.add.outer(starts, np.arange(width) * step / width).ravel()
    return found._replace(sample_rate=None), spread[: len(found.samples)]


def are_edges(found: Found, times: Seconds, channels: Sequence[Column]) -> bool:
    """Whether a row is written only when a logic level changes, in this channel or another."""
    if len(times) < _FEWEST_ROWS or len(np.unique(found.samples[: _FEWEST_ROWS * 8])) > 2:
        return False
    logic = [each.peek for each in channels if 0 < len(np.unique(each.numbers)) <= 2]
    values, steps = np.asarray(found.samples), np.diff(times)
    if (
        not logic
        or len(np.unique(values)) != 2
        or not (steps.min() > 0 and np.isfinite(values).all())
    ):
        return False
    rows = min(map(len, logic))
    changes = np.any([np.diff(peek[:rows]) != 0 for peek in logic], axis=0)[1:-1]
    return bool(changes.mean() > _NEARLY_ALL and steps.max() > _UNEVEN * steps.min())


def held(found: Found, times: Seconds) -> Found:
    """Even samples of levels that hold until the next row. Each is the mean over its own step."""
    values, times = np.asarray(found.samples, float), times - times[0]
    pulse = np.quantile(np.diff(times), 1 - _NEARLY_ALL)
    count = int(min(_PER_PULSE * times[-1] / pulse, max(_MOST_SAMPLES, len(times))))
    step = times[-1] / count
    areas = np.concatenate([[0], np.cumsum(values[:-1] * np.diff(times))])
    bounds = np.clip((np.arange(count + 1) - 0.5) * step, 0, None)
    samples = np.diff(np.interp(bounds, times, areas)) / np.diff(bounds)
    return found._replace(samples=samples, sample_rate=1 / step).warned(
        Caveat(
            "edges",
            f"The {len(times):,} rows are the edges of a logic signal, so each level was held "
            "until the next.",
        )
    )
