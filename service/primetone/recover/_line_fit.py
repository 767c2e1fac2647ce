"""The joint least-squares fit of lines that lie between bins.

The record is weighted once by the window, so a lone line comes out at the peak of the windowed
spectrum. Each line's equations use only the bins around it.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._bins import Bins, Indices, Values
from ._window import FLAT, Floats

NEAREST_TO_DC = 0.4  # bins
_LONGEST_STEP = 0.4
_SOLVED_TOGETHER = 32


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


class _Model(NamedTuple):
    """What the lines leave in rows of bins, and the terms that reach each row."""

    residual: Values
    rows: Indices
    sources: Indices
    signs: Indices  # -1 for a mirror image
    shapes: NDArray[Any]


def _model(bins: Bins, lines: Lines, indices: Indices, noise: float) -> _Model:
    count, radius, window = len(lines.at), indices.shape[1] // 2, bins.window
    at, size = lines.at, lines.size
    if bins.real:
        at, size = np.concatenate([at, -at]), np.concatenate([size, size.conj()])
    strength = np.abs(size) / (0.05 * noise**0.5)
    reach = strength / np.pi if window.flat else np.cbrt(window.tail * strength)
    rows, terms = np.nonzero(apart(bins, indices[:, radius], at) < reach + radius + window.lobe + 1)
    shapes = window.response(bins.length, indices[rows] - at[terms, None])
    residual = bins.take(indices)
    if len(rows):
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        residual[rows[firsts]] -= np.add.reduceat(shapes[0] * size[terms, None], firsts)
    return _Model(residual, rows, terms % count, np.where(terms < count, 1, -1), shapes)


def residual_at(bins: Bins, lines: Lines, indices: Indices, noise: float) -> Values:
    """Rows of consecutive bins less the lines. Leakage far under `noise`, a power, stays in."""
    return _model(bins, lines, indices, noise).residual


def _groups(at: Floats) -> list[Indices]:
    """Lines to solve for together. Those in different groups barely touch each other."""
    if len(at) <= _SOLVED_TOGETHER:
        return [np.arange(len(at))]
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
    at, size, pinned = lines.pick(moving)
    indices = around(at, radius)
    model = _model(bins, lines, indices, noise)
    distance = indices - at[:, None]
    probes = FLAT.response(bins.length, distance).real
    if not bins.window.flat:  # fade out, so that a neighbour cut in half adds little
        probes *= (
            np.sin(0.5 * np.pi * np.clip((radius + 0.5 - np.abs(distance)) / (radius - 2), 0, 1))
            ** 2
        )
    turn = np.exp(1j * np.angle(size))
    free = ~pinned & tune

    def equations(sums: Values, rows: Any) -> Floats:
        tuning = -(sums[1] * turn[rows].conj()).real * free[rows]
        return np.stack([sums[0].real, sums[0].imag, tuning])

    place = np.full(len(lines.at), -1)
    place[moving] = np.arange(len(moving))
    own = place[model.sources] >= 0
    rows, columns, signs = model.rows[own], place[model.sources[own]], model.signs[own]
    gram = np.einsum("apm,bpm->bap", probes[:, rows], model.shapes[:, own])
    tuning = -(signs * turn.real[columns] + 1j * turn.imag[columns]) * free[columns]
    derivatives = np.stack([gram[0], 1j * signs * gram[0], tuning * gram[1]], axis=1)
    blocks = equations(derivatives, rows).transpose(2, 0, 1)
    wanted = equations((probes * model.residual).sum(axis=2), slice(None)).T

    change, variance = np.empty((len(at), 3)), np.empty(len(at))
    for group in _groups(at):
        seat = np.full(len(at), -1)
        seat[group] = np.arange(len(group))
        inside = (seat[rows] >= 0) & (seat[columns] >= 0)
        matrix = np.zeros((len(group), len(group), 3, 3))
        np.add.at(matrix, (seat[rows[inside]], seat[columns[inside]]), blocks[inside])
        square = matrix.transpose(0, 2, 1, 3).reshape(3 * len(group), -1)
        inverse = np.linalg.inv(square + 1e-9 * np.eye(len(square)))
        change[group] = (inverse @ wanted[group].ravel()).reshape(-1, 3)
        variance[group] = np.abs(inverse.diagonal()[2::3])
    magnitude = np.maximum(np.abs(size), 1e-30)
    variance *= free * bins.window.loss / (2 * bins.window.bandwidth * magnitude**2)
    left = (np.abs(model.residual) ** 2).sum(axis=1) / (2 * radius + 1)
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
