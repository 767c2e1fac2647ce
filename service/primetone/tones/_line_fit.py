"""The joint least-squares fit of lines that lie between bins.

The record is weighted once by the window, so a lone line comes out at the peak of the windowed
spectrum. Each line's equations use only the bins around it.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends._cpu import native_kernels
from ._bins import Bins, Indices, Values
from ._window import Floats, Window

NEAREST_TO_DC = 0.4  # bins
_LONGEST_STEP = 0.4
_SOLVED_TOGETHER = 32
_BRIEF = 16  # rows that take too little time to repay handing over the GIL


class Lines(NamedTuple):
    """The first is DC. In a real record each line has a mirror image, which is not listed."""

    at: Floats  # in bins
    size: Values  # the coefficient at the middle of the record
    pinned: NDArray[np.bool_]  # whether its frequency is fixed

    def pick(self, chosen: NDArray[Any]) -> "Lines":
        return Lines(self.at[chosen], self.size[chosen], self.pinned[chosen])

    def plus(self, at: Floats) -> "Lines":
        none = np.zeros(len(at), bool)
        return Lines(
            np.append(self.at, at), np.append(self.size, none), np.append(self.pinned, none)
        )


def apart(bins: Bins, a: Floats | Indices, b: Floats) -> Floats:
    """The distance from each of `a` to each of `b`, round the circle of the band."""
    difference = a[:, None] - b
    return np.abs(difference - bins.length * np.rint(difference / bins.length))


def around(at: Floats, radius: int) -> Indices:
    return np.rint(at).astype(np.int64)[:, None] + np.arange(-radius, radius + 1)


def _model(bins: Bins, lines: Lines, noise: float, radius: int) -> tuple[Any, ...]:
    """The arguments of native/line_fit.h that describe the window and the lines."""
    window = bins.window
    strength = np.abs(lines.size) / (0.05 * noise**0.5)
    reach = strength / np.pi if window.flat else np.cbrt(window.tail * strength)
    reach += radius + window.lobe + 1
    sources = lines.at, reach, lines.size, len(reach), int(bins.real)
    return window.taps, window.lobe - 1, bins.length, *sources


def residual_at(bins: Bins, lines: Lines, indices: Indices, noise: float) -> Values:
    """Rows of consecutive bins less the lines. Leakage far under `noise`, a power, stays in."""
    (rows, width), residual = indices.shape, bins.take(indices)
    model = _model(bins, lines, noise, width // 2)
    native_kernels().subtract_lines(rows, int(rows > _BRIEF), *model, indices, width, residual)
    return residual


def shape_of(window: Window, length: int, at: float, indices: Indices) -> Values:
    """What a unit tone gives in consecutive bins."""
    line = np.array([at]), np.array([np.inf]), np.array([-1 + 0j]), 1, 0
    shape = np.zeros(len(indices), np.complex128)
    native_kernels().subtract_lines(
        1, 0, window.taps, window.lobe - 1, length, *line, indices, len(indices), shape
    )
    return shape


def _groups(at: Floats) -> list[Indices | slice]:
    """Lines to solve for together. Those in different groups barely touch each other."""
    if len(at) <= _SOLVED_TOGETHER:
        return [slice(None)]
    order = np.argsort(at)
    gaps = np.flatnonzero(np.diff(at[order]) > 5) + 1
    cuts = gaps[np.diff(gaps // _SOLVED_TOGETHER, prepend=0) > 0]
    return [order[a:b] for a, b in pairwise([0, *cuts, len(at)])]


class Change(NamedTuple):
    growth: Values
    shift: Floats
    variances: Floats  # of each frequency, for unit noise in a bin
    left: Floats  # the mean power of the residual before the change


def step(
    bins: Bins, lines: Lines, moving: Indices, noise: float, radius: int, tune: bool = True
) -> Change:
    """A Gauss-Newton step for the `moving` lines. Without `tune` the frequencies stay."""
    at, model = lines.at[moving], _model(bins, lines, noise, radius)
    free = ~lines.pinned & tune
    turns = np.exp(1j * np.angle(lines.size)) * free
    change, variance, left = np.empty((len(at), 3)), np.empty(len(at)), np.empty(len(at))
    for group in _groups(at):
        indices, members = around(at[group], radius), moving[group]
        count, seats = len(members), np.full(len(lines.at), -1)
        seats[members] = np.arange(count)
        matrix, wanted, power = np.zeros((3 * count,) * 2), np.zeros(3 * count), np.zeros(count)
        native_kernels().line_equations(
            *(count, int(count > _BRIEF), *model, indices, 2 * radius + 1, bins.take(indices)),
            *(members, count, seats, turns, matrix, wanted, power),
        )
        inverse = np.linalg.inv(matrix)
        change[group] = (inverse @ wanted).reshape(-1, 3)
        variance[group], left[group] = np.abs(inverse.diagonal()[2::3]), power
    magnitude = np.maximum(np.abs(lines.size[moving]), 1e-30)
    variance *= free[moving] * (bins.window.loss / (2 * bins.window.bandwidth)) / magnitude**2
    return Change(change[:, 0] + 1j * change[:, 1], change[:, 2] / magnitude, variance, left)


def fit(
    bins: Bins, lines: Lines, noise: float, moving: Indices | None = None, rounds: int = 16
) -> tuple[Lines, Floats]:
    """The lines fitted, and the variance of each frequency for unit noise in a bin."""
    lines = Lines(lines.at.copy(), lines.size.copy(), lines.pinned)
    moving = np.arange(len(lines.at)) if moving is None else moving
    radius, variances = bins.window.lobe + 3, np.zeros(len(lines.at))
    if not rounds or not lines.size[moving].all():
        lines.size[moving] += step(bins, lines, moving, noise, radius, tune=False).growth
    for _ in range(rounds):
        growth, shift, variances[moving], left = step(bins, lines, moving, noise, radius)
        share = _LONGEST_STEP / np.maximum(np.abs(shift), _LONGEST_STEP)
        at = lines.at[moving] + shift * share
        at = np.copysign(np.maximum(np.abs(at), NEAREST_TO_DC), lines.at[moving])
        if bins.real:
            at = np.minimum(at, (lines.at[moving] + 3 * bins.length / 2) / 4)
        at = np.where(lines.pinned[moving], lines.at[moving], at)
        restless = np.abs(at - lines.at[moving]) > 0.03 * np.sqrt(left * variances[moving]) + 1e-9
        lines.at[moving] = at
        lines.size[moving] += growth * share
        if not restless.any():
            break
        moving = moving[apart(bins, at, at[restless]).min(axis=1) < 4 * radius]
    else:
        if rounds:
            lines.size[moving] += step(bins, lines, moving, noise, radius, tune=False).growth
    return lines, variances
