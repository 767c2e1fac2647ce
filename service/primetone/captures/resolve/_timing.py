"""Gives a record its rate, and its instants if they are uneven; and leaves out bad samples."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._errors import InputError, LimitError
from ...signals._instants import usual_rate
from ...signals._lazy import part_of
from .._capture import Found, Wanted
from .._stated import tidy
from ._missing import good_samples
from ._spacing import (
    Line,
    Seconds,
    are_bursts,
    are_rounded,
    are_shuffled,
    breaks_in,
    follow_stamps,
    longest_part,
    parts_of,
    sharpen_a_line,
)

Where = Callable[[int], str]

_DISORDER = 20  # steps; a stamp that falls back further has restarted
_SHORTEST_PART = 16  # that is worth advising
_MOST_SMOOTHED_PARTS = 1000
_WORTH_TELLING = 5e-3  # of a disagreement between the stamps and a stated rate
# Jitter, in steps, that would put spurs at about -60 dB, and at about -20 dB, near half the rate.
_WORTH_FITTING, _WORTH_A_WARNING = 1e-3, 0.1
_COARSE_RATE = 1e-4  # a doubt of the rate that is larger than a crystal's own error
_FIT_AT_INSTANTS = "set uneven=True to fit at the true instants"
_READ_A_PART = "partial (--partial) to read the longest unbroken part"
_LATE = Caveat(
    "coarse_stamps",
    "The time stamps are coarse or late, and the samples were taken to be evenly spaced.",
)


def at_sample(row: int) -> str:
    return f"sample {row:,}"


def _cut(found: Found, rows: Any) -> Found:
    return found._replace(samples=part_of(found.samples, rows))


def only_part(found: Found, rows: slice) -> Found:
    read, count = rows.stop - rows.start, len(found.samples)
    return _cut(found, rows).warned(
        Caveat(
            "part_read", f"Only the longest unbroken part was read: {read:,} of {count:,} samples."
        )
    )


def _with_rate(found: Found, line: Line) -> Found:
    """A stated rate has more digits than the stamps, so it is taken where they allow it."""
    stated, fitted = found.sample_rate, tidy(1 / line.step)
    if not stated:
        found = found._replace(sample_rate=fitted, rate_doubt=line.doubt)
        if line.doubt < _COARSE_RATE or line.spread < line.step:
            return found
        return found.warned(
            Caveat(
                "coarse_rate",
                f"The time stamps are so coarse that they fix the rate only to "
                f"{100 * line.doubt:.2g}%; give sample_rate (--sample-rate) if you know it.",
            )
        )
    miss = abs(stated * line.step - 1)
    if miss < line.spread / (line.step * line.rows) + 1e-12:
        return found
    digits = f"{line.step:.9e}".partition("e")[0].rstrip("0").replace(".", "").ljust(2, "0")
    tick = line.step / int(digits)
    if line.spread < tick / 100 and -0.5 < (1 / stated - line.step) / tick < 1:
        sentence = Caveat(
            "rate_conflict",
            f"The time stamps count a rounded period, which would give {fitted:.9g} Hz; the file's "
            f"stated {stated:.9g} Hz was taken.",
        )
        return found.warned(sentence) if miss > _WORTH_TELLING / 100 else found
    sentence = Caveat(
        "rate_conflict",
        f"The file states {stated:.9g} Hz, but its time stamps give {fitted:.9g} Hz, which was "
        "taken.",
    )
    return (found.warned(sentence) if miss > _WORTH_TELLING else found)._replace(sample_rate=fitted)


def _at_instants(found: Found, times: Seconds, sentence: Caveat) -> Found:
    order = np.argsort(times, kind="stable") if (times[1:] < times[:-1]).any() else slice(None)
    times = times[order] - times.min()
    found = found._replace(samples=np.asarray(found.samples)[order], times=times)
    return found._replace(sample_rate=usual_rate(times)).warned(sentence)


def _smoothed(times: Seconds, breaks: NDArray[np.intp], tick: float) -> Seconds:
    """Between gaps, stamps that are only coarse give way to their line."""
    times, bounds = times.copy(), parts_of(breaks, len(times))
    for first, end in pairwise(bounds) if len(breaks) < _MOST_SMOOTHED_PARTS else ():
        part = times[first:end]
        if len(part) >= _SHORTEST_PART and (line := Line.through(part)).fits(tick):
            part[:] = part.mean() + line.step * (np.arange(len(part)) - (len(part) - 1) / 2)
    return times


def _restarted(times: Seconds, falls: NDArray[np.intp], where: Where) -> InputError:
    bounds = parts_of(falls, len(times))[:64]
    steps = [np.median(np.diff(times[a:b])) for a, b in pairwise(bounds) if b > a + 1]
    told = f"the time stamps run backwards at {where(int(falls[0]) + 1)}"
    sort = "name the clock in time_column (--time-column) to sort the rows by it"
    if not steps or max(steps) > 2 * min(steps) or np.diff(bounds).max() < _SHORTEST_PART:
        return InputError(f"{told}; {sort}, or give sample_rate (--sample-rate)")
    cure = f", or {sort}" * are_shuffled(times)
    return InputError(
        f"{told}, as where a new segment or acquisition begins; set {_READ_A_PART}{cure}"
    )


def _refusal(
    times: Seconds, breaks: NDArray[np.intp], tick: float, line: Line, where: Where
) -> InputError:
    rows = longest_part(breaks, len(times))
    if len(breaks) and rows.stop - rows.start >= max(_SHORTEST_PART, len(times) / 16):
        row, is_even = int(breaks[0]), Line.through(times[rows]).fits(tick)
        return InputError(
            f"the time stamps have a gap of {times[row + 1] - times[row]:.6g} s at "
            f"{where(row + 1)}, where the usual step is {tick:.3g} s; {_FIT_AT_INSTANTS}"
            + f", or {_READ_A_PART}"
            * is_even
        )
    return InputError(
        f"the time stamps are not evenly spaced: they stray by {line.spread / line.step:.3g} "
        f"samples; {_FIT_AT_INSTANTS}"
    )


def _by_stamps(found: Found, times: Seconds, wanted: Wanted, where: Where) -> Found:
    """Every sample is good."""
    breaks, tick = breaks_in(times)
    line = Line.through(times)
    if not len(breaks) and line.fits(tick):
        least = _WORTH_FITTING if wanted.uneven else _WORTH_A_WARNING
        followed = line.spread > least * line.step and follow_stamps(found.samples, times)
        if (
            followed is None
            and line.spread > _WORTH_A_WARNING * line.step
            and not are_rounded(times)
        ):
            followed = sharpen_a_line(found.samples, times, line)
            found = found if followed or line.spread < line.step / 2 else found.warned(_LATE)
        if not followed:
            return _with_rate(found, line)
        if not wanted.uneven:
            sentence = Caveat(
                "jitter", f"The sampling jitters, but was taken for even; {_FIT_AT_INSTANTS}."
            )
            return _with_rate(found, line).warned(sentence)
    if not tick:
        raise InputError("the time stamps do not advance; give sample_rate (--sample-rate)")
    (falls,) = (np.diff(times) < -_DISORDER * max(tick, line.step)).nonzero()
    followed = None if len(falls) else follow_stamps(found.samples, times)
    if not len(falls) and are_bursts(times, line, followed, found.sample_rate):
        return _with_rate(found, line).warned(_LATE)
    if wanted.partial and len(breaks):
        rows = longest_part(breaks, len(times))
        if not Line.through(times[rows]).fits(tick) or rows.stop - rows.start < _SHORTEST_PART:
            rows = longest_part(falls, len(times))
        if 1 < rows.stop - rows.start < len(times):
            return _by_stamps(
                only_part(found, rows), times[rows], wanted, lambda row: where(rows.start + row)
            )
    if len(falls) or line.step <= 0:
        raise _restarted(times, falls if len(falls) else breaks, where)
    if not wanted.uneven:
        raise _refusal(times, breaks, tick, line, where)
    is_coarse = followed is False or (not followed and (np.diff(times[:4096]) == 0).mean() > 0.1)
    steps = np.diff(times)
    sentence = Caveat(
        "uneven",
        f"The samples are not evenly spaced, with steps from {max(steps.min(), 0):.3g} to "
        f"{steps.max():.3g} s; the tones were fitted at their true instants.",
    )
    return _at_instants(found, _smoothed(times, breaks, tick) if is_coarse else times, sentence)


def timed(found: Found, times: Seconds | None, wanted: Wanted, where: Where = at_sample) -> Found:
    """Without `times`, the samples are even at the rate that the user or the file gives."""
    if not len(found.samples):
        raise InputError("the file holds no samples")
    if (
        times is not None
        and (np.diff(times[:: 1 + len(times) // 1000]) < 0).sum() > min(len(times), 500) * 0.9
    ):
        found = _cut(found, np.s_[::-1]).warned(
            Caveat("reversed", "The rows run from the newest to the oldest, and were reversed.")
        )
        last, given = len(times) - 1, where
        times, where = times[::-1], lambda row: given(last - row)
    good = good_samples(found.samples)
    if times is not None and not np.isfinite(times.sum()):
        good = np.isfinite(times) & (True if good is None else good)
    if good is None or good.all():
        return found if times is None else _by_stamps(found, times, wanted, where)
    return _without_bad(found, times, np.flatnonzero(good), wanted, where)


def _without_bad(
    found: Found, times: Seconds | None, rows: NDArray[np.intp], wanted: Wanted, where: Where
) -> Found:
    if not len(rows):
        raise InputError("the channel has no values; choose another with channel (--channel)")
    if times is not None and (
        is_row := np.isfinite(times) | np.isfinite(found.samples)
    ).sum() < len(times):
        (kept,) = is_row.nonzero()  # a line with neither a stamp nor a value takes no time
        return timed(_cut(found, kept), times[kept], wanted, lambda row: where(kept[row]))
    if times is not None and len(rows) > 1 and np.median(np.diff(rows)) > 1:
        # A slow channel among fast ones has a rate of its own.
        found = _cut(found, rows)._replace(sample_rate=None)
        return _by_stamps(found, times[rows], wanted, lambda row: where(rows[row]))
    count, (holes,) = len(found.samples), (np.diff(rows) > 1).nonzero()
    first = int(np.setdiff1d(np.arange(len(rows) + 1), rows)[0])
    left_out = Caveat(
        "missing_samples",
        f"Of {count:,} samples, {count - len(rows):,} were missing or over range and were left "
        f"out, the first at {where(first)}.",
    )
    if len(holes) and not (wanted.partial or wanted.uneven):
        raise InputError(
            f"the samples have a gap at {where(rows[holes[0]] + 1)}, where a value is missing, "
            f"over range or not finite; {_FIT_AT_INSTANTS}, or {_READ_A_PART}"
        )
    if wanted.partial or not len(holes):
        part = rows[longest_part(holes, len(rows))]
        span = slice(int(part[0]), int(part[-1]) + 1)
        found = only_part(found, span) if len(holes) else _cut(found, span).warned(left_out)
        return timed(
            found,
            None if times is None else times[span],
            wanted,
            lambda row: where(span.start + row),
        )
    # The clock is judged with the holes filled, so that they do not count as gaps in it.
    if times is not None:
        every = np.arange(rows[0], rows[-1] + 1)
        known = np.flatnonzero(np.isfinite(times))
        filled = np.interp(every, rows, np.asarray(found.samples)[rows].real)
        whole = _by_stamps(
            found._replace(samples=filled),
            np.interp(every, known, times[known]),
            wanted,
            lambda row: where(every[row]),
        )
        if whole.times is not None:
            return _at_instants(whole._replace(samples=found.samples[rows]), times[rows], left_out)
        found = whole._replace(samples=found.samples)
    rate = wanted.sample_rate or found.sample_rate
    return _cut(found, rows)._replace(times=(rows - rows[0]) / (rate or 1.0)).warned(left_out)


def in_pieces(
    found: Found, counts: Sequence[int] | NDArray[Any], places: Sequence[float], wanted: Wanted
) -> Found:
    """For samples in runs of `counts`, which begin at these `places` of one clock, in samples."""
    firsts = np.concatenate([[0], np.cumsum(counts)[:-1]]).astype(np.int64)
    lost = np.asarray(places, float) - firsts
    (jumps,) = (abs(np.diff(lost)) > 0.5).nonzero()
    if not len(jumps):
        return found
    count, at = len(found.samples), int(firsts[jumps[0] + 1])
    if wanted.partial:
        return only_part(found, longest_part(firsts[jumps + 1] - 1, count))
    if not wanted.uneven:
        raise InputError(
            f"the recording has a gap at sample {at:,}; {_FIT_AT_INSTANTS}, or {_READ_A_PART}"
        )
    if 40 * count > wanted.max_bytes:
        raise LimitError(
            f"the recording has a gap at sample {at:,}, and is too long to load; set {_READ_A_PART}"
        )
    rate = wanted.sample_rate or found.sample_rate or 1.0
    times = (np.arange(count) + np.repeat(lost, counts)) / rate
    sentence = Caveat(
        "gaps",
        f"The recording has gaps, the first at sample {at:,}; the tones were fitted at their true "
        "instants.",
    )
    return _at_instants(found, times, sentence)._replace(sample_rate=found.sample_rate)
