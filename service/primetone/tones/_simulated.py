"""A simulator crowds its steps where its curve bends, so its points are no fair sample of it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LOOKED_AT = 8192
_VARIED = 3  # the long steps over the short ones
# By these shares of the curve's spread, a point may leave the chord between its neighbours: on a
# curve without noise, and where the curve is so straight that points may be added on it.
_SMOOTH, _STRAIGHT = 1e-3, 1e-4
_GAPS = 0.01  # the share of the steps that may be gaps
_LEAST = 1e-6  # of a weight, so that a point whose stamp repeats still has one
_MOST_PARTS = 8  # into which a straight step is cut


def _on_chords(times: NDArray[Any], values: NDArray[Any], within: float) -> NDArray[np.bool_]:
    """For each inner point."""
    steps = np.diff(times)
    share = steps[:-1] / np.maximum(steps[:-1] + steps[1:], np.finfo(float).tiny)
    chords = values[:-2] + (values[2:] - values[:-2]) * share
    return abs(values[1:-1] - chords) < within * values.std()


def is_simulated(times: NDArray[Any], values: NDArray[Any]) -> bool:
    """Whether the steps vary widely, and most points lie on a curve without noise."""
    times, values = times[:_LOOKED_AT], values[:_LOOKED_AT]
    short, long = np.quantile(np.diff(times), [0.1, 0.9])
    return bool(long > _VARIED * short > 0 and _on_chords(times, values, _SMOOTH).mean() > 0.5)


def shares_of_time(times: NDArray[Any]) -> NDArray[np.float64]:
    """Weights of 1 at most, by which each point counts for the time around it."""
    steps = np.diff(times)
    steps = np.clip(steps / np.quantile(steps, 1 - _GAPS), _LEAST, 1)
    return (np.append(steps, steps[-1]) + np.append(steps[0], steps)) / 2


def filled(times: NDArray[Any], values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], Any]:
    """With more points on the long steps where the curve is straight; and the places of the old."""
    if not is_simulated(times, values):
        return times, values, np.s_[:]
    steps, on_chords = np.diff(times), _on_chords(times, values, _STRAIGHT)
    is_straight = np.append(on_chords, False) | np.append(False, on_chords)
    wanted = np.clip(np.rint(steps / np.median(steps)), 1, _MOST_PARTS)
    old = np.append(0, np.cumsum(np.where(is_straight, wanted, 1))).astype(np.intp)
    places = np.arange(old[-1] + 1)
    return np.interp(places, old, times), np.interp(places, old, values), old
