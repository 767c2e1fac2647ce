"""Compares every element of an array with a fit, a block at a time.

By Parseval's theorem no coefficient is wrong, or left out, by more than the RMS difference.
"""

import math
import statistics
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._result import Spectrum
from ...backends._base import Buffer
from ...backends._driver import Batch, Step, Steps
from ...signals._array import Array
from ...signals._base import DOUBLE_PRECISION, Signal, require_finite
from ...signals._rows import Cut
from ..plan import _cost
from ._budget import Tally
from ._check_residual import shortfall
from ._tone_list import NOT_FINITE, Report

_RUN, _TILE = 32, 2048  # as in gpu_kernels/transform/scan.cu
_BLOCK = 2**18  # elements held at once
_MOST_EVENTS = 4  # that are named
_MOST_SEARCHED = 16  # blocks that are read again for the places of their events
_EVENT_GAP = 64  # elements; outliers nearer than this are one event
# A difference under this share of the tones' sum is the error of their coefficients, and no event.
_LEAST_EVENT = 1e-6
_UNDERFLOWING = 1e-110  # under this RMS value, squares that were lost may have counted


class _Scan(NamedTuple):
    rms: float  # of the differences
    warnings: tuple[Caveat, ...]


class _Comparer:
    """One array beside one fit. Powers are in units of the square of `scale`."""

    def __init__(self, batch: Batch, signal: Array, fit: Report, scale: float) -> None:
        self._batch, self._signal, self._fit, self.scale = batch, signal, fit, scale
        self.set_bar(NOT_FINITE)

    def set_bar(self, bar: float) -> None:
        backend, fit, signal = self._batch.backend, self._fit, self._signal
        voices = np.zeros((fit.count, 4))
        voices[:, :2].view(complex)[:, 0] = fit.coefficients
        voices[:, 2].view(np.int64)[:] = fit.frequencies
        head = len(signal.values), fit.count, signal._traits.real, 0, 1 / self.scale, bar
        (self._table,) = backend.upload(
            np.frombuffer(struct.pack("=4q2d", *head) + voices.tobytes())
        )
        self._turns = backend.empty(2 * _RUN * max(fit.count, 1), "f8")
        backend.launch("tabulate_turns", fit.count, 0, self._table, self._turns)

    def block(self, first: int) -> Buffer:
        values = self._signal.values
        return self._batch.backend.rows([Cut(values, (first,), min(_BLOCK, len(values) - first))])

    def compare(self, first: int) -> NDArray[np.float64]:
        """A `Compared` for each tile of the block."""
        self._batch.poll()
        backend, elements = self._batch.backend, self.block(first)
        count, tiles = elements.size, -(-elements.size // _TILE)
        reports = backend.empty(4 * tiles, "f8")
        backend.launch(
            *("compare_elements", tiles, _cost.scan_cost(count, self._fit.count)),
            *(self._table, self._turns, backend.as_parts(elements), reports),
            *(first, count),
        )
        return backend.download(reports).reshape(tiles, 4)


def _events(comparer: _Comparer, blocks: list[int]) -> list[list[float]]:
    """The first and last element of each run of outliers, and its largest power."""
    events: list[list[float]] = []
    for first in blocks[:_MOST_SEARCHED]:
        for tile, (_, most, low, high) in enumerate(comparer.compare(first).tolist()):
            begin = first + tile * _TILE
            if high >= 0 and events and begin + low - events[-1][1] < _EVENT_GAP:
                events[-1][1:] = begin + high, max(most, events[-1][2])
            elif high >= 0:
                events.append([begin + low, begin + high, most])
    return events


def _sentences(events: list[list[float]], scale: float, goes_on: bool) -> tuple[Caveat, ...]:
    named = [
        Caveat(
            "outliers",
            (
                f"Element {first:,.0f} differs"
                if first == last
                else f"Elements {first:,.0f} to {last:,.0f} differ"
            )
            + f" from the tones by up to {scale * math.sqrt(most):.3g}, far more than the rest.",
        )
        for first, last, most in events[:_MOST_EVENTS]
    ]
    if goes_on or len(events) > _MOST_EVENTS:
        named.append(Caveat("outliers", "There are more such places further on."))
    return tuple(named)


def _scan_at(batch: Batch, signal: Array, fit: Report, scale: float) -> _Scan:
    comparer, length = _Comparer(batch, signal, fit, scale), len(signal.values)
    starts, total, usual, peaks = range(0, length, _BLOCK), 0.0, [], []
    for first in starts:
        sums, tops = comparer.compare(first)[:, :2].T.tolist()
        if max(tops) >= NOT_FINITE:
            require_finite(batch.backend.download(comparer.block(first)), first)
            return _Scan(math.inf, ())
        total += sum(sums)
        usual.append(statistics.median_high(sums) / min(_TILE, length - first))
        peaks.append(max(tops))
    # Real Gaussian noise passes this bar in one array in a million.
    noise = 2 * (math.log(length) + 14) * statistics.median_high(usual)
    least = max(_LEAST_EVENT, 8 * signal._traits.precision) * fit.total / comparer.scale
    bar = max(noise, least * least)
    loud = [first for first, peak in zip(starts, peaks, strict=True) if peak > bar]
    if loud:
        comparer.set_bar(bar)
    warnings = _sentences(_events(comparer, loud), comparer.scale, len(loud) > _MOST_SEARCHED)
    return _Scan(comparer.scale * math.sqrt(total / length), warnings)


def _scan_one(batch: Batch, signal: Signal, fit: Report) -> _Scan:
    assert isinstance(signal, Array)
    if scale := fit.top if fit.count else fit.peak:
        return _scan_at(batch, signal, fit, scale)
    # Silence gives no scale, and no one scale keeps the squares of all doubles in range.
    scan = _scan_at(batch, signal, fit, 1.0)
    return scan if scan.rms > _UNDERFLOWING else _scan_at(batch, signal, fit, _UNDERFLOWING**2)


def _scan(batch: Batch) -> list[_Scan]:
    return [_scan_one(batch, *given) for given in zip(batch.signals, batch.inputs, strict=True)]


def compared(fit: Report, length: int) -> Steps[_Scan]:
    return (yield Step(_scan, (), _BLOCK, _cost.scan_cost(length, fit.count) / _BLOCK), fit)


def judged_by_scan(tally: Tally) -> Steps[Spectrum]:
    """The tally's answer, with a bound that needs no premise."""
    k, length, fit = tally.settings.k, tally.settings.bandwidth, tally.fit
    scan = yield from compared(fit, length)
    tally.reads = max(tally.reads, length)
    tally.spent += _cost.scan_cost(length, fit.count)
    bound = scan.rms * (1 + 1e-9) + 4 * DOUBLE_PRECISION * fit.total
    if shortfall(tally, tally.clear_of(bound)[0], bound, True, bound):
        answer = tally.doubt(
            f"the elements differ from the tones by {bound:.3g} RMS, which may hide a tone as "
            'strong as those asked for; use method="dense"'
        )
    elif fit.count > k and (tie := tally.tie_at_cut(2 * bound)):
        answer = tally.doubt(tie)
    else:
        answer = tally.answer("certified", bound, bound)
    answer.warnings += scan.warnings
    return answer
