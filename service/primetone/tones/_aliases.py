"""Uneven instants can tell a tone above half their usual rate from its alias below."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from .._synthesis import Reals
from ..signals._base import as_doubles
from ..signals._instants import MOST_STEPS, periodogram

_ON_A_GRID = 0.01  # steps; instants this near to whole ones cannot tell aliases apart
_SURE = 30  # the fall in chi-squared that noise does not give to any of a million frequencies
_BETTER = 0.8  # what the faster tone leaves, over what the slower one does


def _best_fit(
    values: NDArray[Any], times: Reals, near: float, bin_width: float
) -> tuple[float, float]:
    """The squares that one tone leaves, and its frequency, within half a bin of `near`."""
    from scipy.optimize import minimize_scalar

    def left(bins: float) -> float:
        wave = np.exp(2j * np.pi * (near + bins * bin_width) * times)
        waves = [wave] if values.dtype.kind == "c" else [wave.real, wave.imag]
        terms = np.column_stack([np.ones(len(times)), *waves])
        return float(np.sum(abs(values - terms @ np.linalg.lstsq(terms, values)[0]) ** 2))

    best = minimize_scalar(left, bounds=(-0.5, 0.5), options={"xatol": 0.01})
    return best.fun, near + best.x * bin_width


def better_alias(values: NDArray[Any], times: Reals, rate: float) -> tuple[Caveat, ...]:
    """A warning, if a tone above half the `rate` fits rising `times` better than any below."""
    count = int(np.searchsorted(times, times[0] + MOST_STEPS / rate))
    times, steps = times[:count] - times[0], np.diff(times[:count]) * rate
    if count <= _SURE or np.quantile(abs(steps - np.rint(steps)), 0.9) < _ON_A_GRID:
        return ()
    values = as_doubles(values[:count])
    values = values / max(float(abs(values).max()), np.finfo(float).tiny)
    hertz, sizes = periodogram(values, times, rate)
    is_slow = abs(hertz) <= rate / 2
    below, above = np.argmax(sizes * is_slow), np.argmax(sizes * ~is_slow)
    if sizes[above] < _BETTER * sizes[below]:
        return ()
    (slow, _), (fast, frequency) = (
        _best_fit(values, times, hertz[n], 1 / times[-1]) for n in (below, above)
    )
    if fast > _BETTER * slow or count * (slow - fast) < _SURE * fast:
        return ()
    sentence = (
        f"A tone of {frequency:.7g} Hz, above half the usual rate, fits these instants better than "
        "any below, so the strongest tone here may be only its alias."
    )
    return (Caveat("alias", sentence),)
