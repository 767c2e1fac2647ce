"""Instants that are not evenly spaced."""

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

_RARE = 0.02  # of the steps; longer ones than the rest are gaps
_LOOKED_AT = 2**16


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
