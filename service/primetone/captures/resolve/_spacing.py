"""Whether time stamps are even, only coarse, or the true instants of uneven sampling."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...signals._instants import MOST_STEPS, periodogram

Seconds = NDArray[np.float64]

_STRAY = 1.6  # of even stamps from their line, in steps or in ticks of the clock
_LOOKED_AT = 20_000  # samples, for whether they follow their stamps
_DEVIATIONS = 4
_PARTS = 16
_DISTINCT = 0.9  # of the stamps that differ from the last, which must differ from all others
_AGREED = 2e-3  # by which stamps may miss a stated rate without any samples being lost
_ROUNDED_SIZES = 8  # two for each of the decades that stamps with a fixed number of digits cross
_SHARPER = 1.05  # a line at the stamps over the same at even instants, beyond the grid's own loss
_LINE = 30  # a power over the mean that noise does not reach in a periodogram


def breaks_in(times: Seconds) -> tuple[NDArray[np.intp], float]:
    """The rows after which time jumps or runs backwards, and the largest step that is no jump.

    Rounded stamps step unevenly, but their long steps recur. A gap is rare, or far longer.
    """
    steps = np.diff(times)
    some = steps[:: 1 + len(steps) // 5000]
    forward = some[some > 0] if (some > 0).sum() > 100 else steps[steps > 0]
    if not len(forward):
        return np.flatnonzero(steps < 0), 0.0
    usual, long = np.quantile(forward, [0.5, 0.98], method="lower")
    longest = max(1.5 * usual, 1.25 * min(long, 2 * usual))
    odd = np.flatnonzero((steps > longest) | (steps < 0))
    # Stamps with a fixed number of digits get ten times coarser at each power of ten.
    size = np.abs(steps[odd])
    decade = 10 ** np.rint(np.log10(size))
    ticks = times[odd] / decade
    coarse = (
        (np.abs(size / decade - 1) < 1e-6)
        & (np.abs(ticks - np.rint(ticks)) < 1e-6)
        & (steps[odd] > 0)
    )
    coarse &= (steps[odd - 1] == 0) | (steps[np.minimum(odd + 1, len(steps) - 1)] == 0)
    return odd[~coarse], float(max(min(long, longest), size[coarse].max(initial=0)))


def parts_of(breaks: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """The bounds of the unbroken parts."""
    return np.concatenate([[0], breaks + 1, [count]])


def longest_part(breaks: NDArray[np.intp], count: int) -> slice:
    bounds = parts_of(breaks, count)
    part = int(np.diff(bounds).argmax())
    return slice(int(bounds[part]), int(bounds[part + 1]))


class Line(NamedTuple):
    """The least-squares line through some stamps."""

    step: float
    spread: float  # of the stamps about it
    rows: int
    wander: float = 0.0  # of their mean about it, from part to part

    @classmethod
    def through(cls, times: Seconds) -> "Line":
        count = len(times)
        if count < 2:
            return cls(0.0, 0.0, count)
        times, ticks = times - times[0], np.arange(count) - (count - 1) / 2
        step = float(np.einsum("i,i", ticks, times)) * 12 / (count * (count**2 - 1))
        ticks *= step
        times -= ticks
        parts = times[: count // _PARTS * _PARTS].reshape(_PARTS, -1)
        wander = float(np.ptp(parts.mean(axis=1))) if parts.size else 0.0
        return cls(step, float(np.ptp(times)), count, wander)

    @property
    def doubt(self) -> float:
        """The share by which the stamps leave the step uncertain. Rounding that is unlike from
        row to row averages out, and what does not may tilt the line as far as it wanders."""
        span = self.step * self.rows
        return (self.spread / span) ** 2 + self.wander / span

    def fits(self, tick: float) -> bool:
        return self.step > 0 and self.spread <= _STRAY * max(self.step, tick)


def follow_stamps(samples: Any, times: Seconds) -> bool | None:
    """Whether samples were taken when their stamps say; None where noise or pitch hides it.

    A sample that was taken late lies off the line between its neighbours, by the wave's slope. So
    what the neighbours leave is regressed on the lateness times the slope. That gives 1 for true
    stamps, and 0 for those that were only written late.
    """
    x = np.asarray(samples[:_LOOKED_AT]).real.astype(float)
    x = (x - x.mean()) / (float(np.ptp(x)) or 1.0)
    steps = np.diff(times[:_LOOKED_AT])
    spans = steps[1:] + steps[:-1]
    # Beside a gap the slope means nothing.
    is_near = (spans > 0) & (spans <= 4 * np.quantile(spans, 0.98))
    lateness = np.divide(steps[:-1] - steps[1:], spans, np.zeros(len(spans)), where=is_near)
    slope, between = (x[2:] - x[:-2]) / 2, (x[2:] + x[:-2]) / 2
    terms = np.column_stack([between, lateness * slope])[is_near]
    gram = terms.T @ terms
    if len(terms) < 16 or not np.linalg.det(gram) > 1e-12 * gram[0, 0] * gram[1, 1]:
        return None
    share = np.linalg.solve(gram, terms.T @ x[1:-1][is_near])
    noise = float(np.mean((x[1:-1][is_near] - terms @ share) ** 2))
    doubt = _DEVIATIONS * np.sqrt(noise * np.linalg.inv(gram)[1, 1])
    if share[1] > max(0.4, doubt):
        return True
    # Noise in the slope draws the share towards 0, whatever the stamps are.
    return False if share[1] + doubt < 0.4 and np.mean(slope[is_near] ** 2) > 2 * noise else None


def sharpen_a_line(samples: Any, times: Seconds, line: Line) -> bool:
    """Whether the strongest line is stronger at the stamps than at even instants. This tells true
    stamps where the signal is too fast for `follow_stamps`."""
    x = np.asarray(samples[:MOST_STEPS]).real.astype(float)
    x = (x - x.mean()) / (float(np.ptp(x)) or 1.0)
    stamped = periodogram(x, times[: len(x)], 1 / line.step)[1].max()
    even = abs(np.fft.rfft(x, 8 * len(x))).max()
    return bool(stamped > _SHARPER * even and stamped**2 > _LINE * (x @ x))


def are_shuffled(times: Seconds) -> bool:
    """Whether stamps go both ways, but do not come again as those of separate acquisitions do."""
    steps = np.diff(times)
    is_mixed = (steps < 0).any() and (steps > 0).any()
    return bool(is_mixed and len(np.unique(times)) > _DISTINCT * np.count_nonzero(steps))


def are_rounded(times: Seconds) -> bool:
    """Whether the steps have only the few sizes that rounding gives to even ones."""
    steps = np.diff(times[:_LOOKED_AT])
    return len(np.unique(np.rint(100 * steps / steps.max()))) <= _ROUNDED_SIZES


def are_bursts(times: Seconds, line: Line, followed: bool | None, rate: float | None) -> bool:
    """Whether even samples were stamped as they arrived, in bursts or with jitter."""
    steps = np.diff(times[:_LOOKED_AT])
    if followed or line.step <= 0:
        return False
    is_ragged = np.median(abs(steps - line.step)) > line.step / 4
    if rate and is_ragged and abs(np.ptp(times) * rate / (line.rows - 1) - 1) < _AGREED:
        return True
    long = steps[steps > line.step]
    wait = float(np.quantile(long, 0.9)) if len(long) > 8 else 0.0
    if followed is False:
        return line.spread <= 4 * max(wait, line.step) and len(long) > 8
    return bool((abs(steps) < line.step / 4).mean() > 0.5) and line.fits(wait)
