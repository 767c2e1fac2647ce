"""Instants that are not evenly spaced."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

_RARE = 0.02  # of the steps; longer ones than the rest are gaps
_LOOKED_AT = 2**16
REACH = 4  # times the usual rate, up to which a periodogram goes
_FINE = 8  # places of its grid in a cycle at that reach
MOST_STEPS = 2**13  # of the usual length, that a periodogram takes from the start of a record


def usual_rate(times: NDArray[np.float64]) -> float:
    """Of rising times: that of the median step, unless the steps are of all sizes, as a
    simulator's are; and then that of the steps which cover the time."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        raise InputError("the times do not advance")
    steps = steps[:: 1 + 2 * (len(steps) // (2 * _LOOKED_AT))]
    median, long = np.quantile(steps, [0.5, 1 - _RARE], method="lower")
    # Rounded stamps move the median, but not the mean of the steps that are like it.
    alike, covering = steps[abs(steps - median) <= median / 4], np.sort(steps[steps <= 1.5 * long])
    if median < covering.mean() / 2 and len(alike) < len(steps) / 2:
        spent = np.cumsum(covering)
        return float(1 / covering[np.searchsorted(spent, spent[-1] / 2)])
    return float(f"{1 / alike.mean():.12g}")


def periodogram(
    values: NDArray[Any], times: NDArray[np.float64], rate: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Frequencies, and the size of the sum against each. Times span `MOST_STEPS` at most."""
    places = np.rint((times - times.min()) * rate * REACH * _FINE).astype(np.intp)
    grid = np.zeros(1 << int(2 * places.max()).bit_length(), np.result_type(values, float))
    np.add.at(grid, places, values - values.mean())
    is_real = values.dtype.kind != "c"
    sizes = abs(np.fft.rfft(grid) if is_real else np.fft.fft(grid))
    hertz = (np.fft.rfftfreq if is_real else np.fft.fftfreq)(len(grid), 1 / (rate * REACH * _FINE))
    is_reached = abs(hertz) < REACH * rate
    return hertz[is_reached], sizes[is_reached]
