"""A stretch of the samples, and the fit at the same instants."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._result import Spectrum
from ..._synthesis import Reals
from ...captures._capture import Capture

_POINTS = 4000
_CYCLES, _FEWEST = 20, 200  # of the strongest tone, and samples, which a plot can still tell apart
_LIVES = 6  # of the slowest mode, after which nothing of it shows
_LEAD = 0.05  # of a ring-down's span, shown before its onset


def _span(found: Spectrum, rate: float, duration: float) -> tuple[float, float]:
    """In seconds. Steady tones are shown in the record's middle, since a note's attack is not."""
    if not len(found.frequencies):
        return 0, math.inf
    if found.decay_rates is not None and len(rates := found.decay_rates[~np.asarray(found.steady)]):
        onset, life = found.onset or 0, _LIVES / max(rates.min(), 1e-300)
        return onset - _LEAD * life, min(
            onset + max(life, _FEWEST / rate), found.samples_read / rate
        )
    if not np.asarray(found.steady)[0]:
        return 0, math.inf
    span = max(_CYCLES / max(abs(found.frequencies[0]), 1e-300), _FEWEST / rate)
    return (duration - span) / 2, (duration + span) / 2


def _extremes(values: Reals) -> NDArray[np.intp]:
    """The places of the least and the greatest value in each of some equal runs."""
    if len(values) <= _POINTS:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), _POINTS // 2 + 1).astype(int).tolist()
    runs = [(first, values[first:end]) for first, end in pairwise(edges)]
    return np.unique([(first + run.argmin(), first + run.argmax()) for first, run in runs])


def waveform_of(capture: Capture, found: Spectrum) -> dict[str, Any]:
    """Of IQ, the in-phase part."""
    rate, count = capture.sample_rate, len(capture.samples)
    if capture.times is None:
        start, end = _span(found, rate, count / rate)
        first = int(max(start * rate, 0))
        values = np.asarray(capture.samples[first : int(min(end * rate, count))]).real
        times = (first + (chosen := _extremes(values))) / rate
    else:
        order = np.argsort(capture.times, kind="stable")
        times = capture.times[order] - capture.times.min()
        first, last = np.searchsorted(times, _span(found, rate, times[-1]))
        first = max(0, min(first, last - _FEWEST))  # the middle may lie in a gap
        values = np.asarray(capture.samples[:])[order[first : max(last, _FEWEST)]].real
        times = times[first + (chosen := _extremes(values))]
    return {
        "times": times.tolist(),
        "samples": values[chosen].astype(float).tolist(),
        "fit": found._at(times).real.tolist(),
    }
