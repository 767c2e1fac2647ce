"""Decides which peaks of a spectrum are lines, and which of those are two. See docs/tones.md."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._bins import Bins, Values
from ._line_fit import NEAREST_TO_DC, Lines, apart, around, fit, residual_at, shape_of
from ._survey import Survey, threshold
from ._window import Floats

_RADIUS = 48  # bins on each side of a line from which its noise is taken
_CLOSEST = 0.9  # bins between two lines
_MISFIT = 5  # a line is impure if it leaves this many times the power of the noise
_PURE = 300  # a peak in a hump is a line of its own if it leaves this much less than its power


class Assessed(NamedTuple):
    lines: Lines
    variances: Floats  # of each frequency, for unit noise
    residual: Values  # a row of bins around each line
    noise: Floats  # the power in a bin
    bar: Floats  # the power that a line must have
    misfit: Floats  # the mean power left in the main lobe

    @property
    def powers(self) -> Floats:
        return np.abs(self.lines.size) ** 2

    @property
    def impure(self) -> NDArray[np.bool_]:
        return self.misfit > _MISFIT * self.noise


def _masked_median(values: Floats, used: NDArray[np.bool_]) -> Floats:
    ordered = np.sort(np.where(used, values, np.inf), axis=1)
    count = used.sum(axis=1)
    return np.where(count > 0, ordered[np.arange(len(ordered)), count // 2], 0)


class Finder:
    def __init__(self, bins: Bins, survey: Survey, k: int) -> None:
        self.bins, self.survey, self.k = bins, survey, k
        self.quietest = max(float(survey.levels.min()) / 100, survey.least)
        self.radius = min(_RADIUS, bins.length // 2)

    def fitted(self, lines: Lines) -> Assessed:
        """Fits the lines, dropping those that run into DC or into a stronger one."""
        while True:
            lines, variances = fit(self.bins, lines, self.quietest)
            sizes = np.abs(lines.size) + 1e-300 * np.arange(len(lines.at))
            close = apart(self.bins, lines.at[1:], lines.at[1:]) < _CLOSEST
            beaten = (close & (sizes[1:] > sizes[1:, None])).any(axis=1)
            lost = beaten | (np.abs(lines.at[1:]) < NEAREST_TO_DC + 0.05)
            if not lost.any():
                return self._assess(lines, variances)
            lines = lines.pick(np.append(True, ~lost))

    def _assess(self, lines: Lines, variances: Floats) -> Assessed:
        bins, radius, lobe = self.bins, self.radius, self.bins.window.lobe
        indices = around(lines.at, radius)
        residual = residual_at(bins, lines, indices, self.quietest) * (known := bins.known(indices))
        left = np.abs(residual) ** 2
        misfit = left[:, radius - lobe : radius + lobe + 1].mean(axis=1)
        wide = self.survey.noise_at(bins, lines.at)
        bar = wide * threshold(bins.length, self.survey.averaged)
        if not known.all():
            return Assessed(lines, variances, residual, wide, bar, misfit)

        # The fit has taken the noise out of the bins at each line, so those do not count.
        folded = (indices + bins.length // 2) % bins.length - bins.length // 2
        taken = np.concatenate([np.floor(lines.at), np.ceil(lines.at), np.rint(lines.at)])
        used = ~np.isin(np.abs(folded) if bins.real else folded, taken)
        # Noise often rises towards DC, so a line near it is compared with no more bins above it
        # than lie below.
        used &= np.abs(indices - lines.at[:, None]) < np.maximum(np.abs(lines.at[:, None]), 16)
        sides = [
            _masked_median(left[:, side], used[:, side])
            for side in (slice(radius), slice(radius, None))
        ]
        near = np.maximum(np.maximum(*sides) / math.log(2), self.survey.least)
        averaged = np.maximum(np.minimum(used.sum(axis=1), bins.length / (1 + bins.real)) / 3.5, 2)
        near_bar = near * averaged * np.expm1((math.log(bins.length) + 12) / averaged)
        # It may rise as fast as that of a random walk, unless the line is plainly pure.
        slope = np.maximum(10 / np.maximum(np.abs(lines.at), 1), 1) ** 2
        near_bar = np.maximum(near_bar, np.minimum(slope * near_bar, 10 * _PURE * misfit))
        bar *= np.maximum(near / (1.3 * wide), 1)
        even = (near < 2.5 * wide) & (wide < 3 * near) & ((misfit < 2 * wide) | (slope == 1))
        noise = np.where(even, wide, near)
        return Assessed(lines, variances, residual, noise, np.where(even, bar, near_bar), misfit)

    def _hidden(self, found: Assessed) -> Floats:
        """Peaks that show only now that the lines beside them are gone."""
        left = np.abs(found.residual) ** 2
        peaked = (left[:, 1:-1] > left[:, :-2]) & (left[:, 1:-1] >= left[:, 2:])
        rows, places = np.nonzero(peaked & (left[:, 1:-1] > found.bar[:, None] / 2))
        order = np.argsort(-left[rows, places + 1], kind="stable")[: 8 * self.k + 64]
        at = self._signed(np.rint(found.lines.at[rows]) + (places + 1.0 - self.radius))[order]
        clear = (
            apart(self.bins, at, found.lines.at).min(axis=1, initial=np.inf) > self.bins.window.lobe
        )
        return np.unique(at[clear])

    def _signed(self, at: Floats) -> Floats:
        length = self.bins.length
        at = (at + length / 2) % length - length / 2
        return np.minimum(np.abs(at), length / 2 - 0.6) if self.bins.real else at

    def _split(self, found: Assessed, lines: Lines, number: int) -> Lines:
        """Tries an impure line as two to four. They must explain it better than modulation does."""
        bins, noise, centre = self.bins, found.noise[number], found.lines.at[number : number + 1]
        indices = around(centre, bins.window.lobe + 3)
        (start,) = left = residual_at(bins, lines, indices, self.quietest)
        before = energy = float(np.vdot(start, start).real)
        explained, trial = 2.5 * noise * len(start), lines
        for extra in range(1, 4 if before > explained else 0):
            peak = self._signed(indices[0, [np.abs(left).argmax()]].astype(float))
            if apart(bins, peak, trial.at).min() < 0.5:
                peak = self._signed(peak + np.copysign(0.8, peak - centre))
            trial = trial.plus(peak)
            moving = np.flatnonzero(apart(bins, centre, trial.at)[0] < 3 * bins.window.lobe)
            trial, _ = fit(bins, trial, self.quietest, moving, rounds=24)
            left = residual_at(bins, trial, indices, self.quietest)
            last, energy = energy, float(np.vdot(left, left).real)
            if energy < max(explained, before / 1000):
                spread = np.linspace(-0.3, 0.3, extra + 2 + extra // 3)
                shapes = np.transpose(
                    [shape_of(bins.window, bins.length, at, indices[0]) for at in centre + spread]
                )
                rest = start - shapes @ np.linalg.lstsq(shapes, start)[0]
                gaps = apart(bins, trial.at[moving], trial.at[moving]) + np.eye(len(moving))
                if gaps.min() >= _CLOSEST and np.vdot(rest, rest).real > 3 * energy + 6 * noise:
                    return trial
            if energy < explained or energy > last / 2:
                break
        return lines

    def _absorbed(self, found: Assessed) -> NDArray[np.bool_]:
        """Marks the peaks that are only bumps on a stronger line's hump, or on a drift of DC."""
        at, powers = found.lines.at, found.powers
        rough = found.misfit * _PURE > powers
        absorbed = rough & found.impure & (np.abs(at) < 2.2)
        distances = apart(self.bins, at, at)
        hosts = (distances < 2 * _RADIUS) & (powers > powers[:, None]) & found.impure
        for number in np.flatnonzero(rough & hosts.any(axis=1)):
            host = np.where(hosts[number], distances[number], np.inf).argmin()
            low, high = sorted((round(at[number]), round(at[host])))
            between = (
                np.abs(self.bins.take(np.arange(low - 1, min(high, low + 2 * _RADIUS) + 2))) ** 2
            )
            valley = np.maximum.reduce([between[:-2], between[1:-1], between[2:]]).min()
            absorbed[number] |= valley > max(powers[number] / _PURE, 2 * found.noise[number])
        return absorbed

    def _pin_nyquist(self, found: Assessed) -> Assessed:
        """A real line that cannot be told from its mirror image lies at half the sample rate."""
        at, size, pinned = found.lines
        gap = self.bins.length / 2 - at
        doubt = 4 * np.sqrt(found.variances * np.maximum(found.noise, found.misfit))
        there = ~pinned & (gap < np.clip(doubt, 0.03, 0.8))
        if not (self.bins.real and there.any()):
            return found
        return self.fitted(Lines(at + there * gap, size * ~there, pinned | there))

    def _kept(self, found: Assessed) -> Assessed:
        """Drops what is no line. That is then noise again, and counts against doubtful lines."""
        broad = self._signed(self.survey.broad.astype(float))
        sure = found.powers > 4 * found.bar
        while True:
            at, powers = found.lines.at, found.powers
            humped = apart(self.bins, at, broad).min(axis=1, initial=np.inf) < 3
            humped &= np.abs(at) > 2 * self.survey.block
            plain = (humped | (powers > 10 * _PURE * found.misfit)) & (
                powers > 30 * self.survey.least
            )
            keep = (sure | plain | (powers > found.bar)) & ~self._absorbed(found)
            keep[0] = True
            if keep.all():
                return found
            certain = at[sure & keep]
            found = self.fitted(found.lines.pick(keep))
            sure = apart(self.bins, found.lines.at, certain).min(axis=1, initial=np.inf) < 0.5

    def find(self) -> Assessed:
        peaks = self.survey.peaks
        low, top, high = np.log(np.abs(self.bins.take(peaks + np.arange(-1, 2)[:, None])) + 1e-300)
        offsets = np.clip((high - low) / np.maximum(4 * top - 2 * low - 2 * high, 1e-9), -0.5, 0.5)
        dc = Lines(np.zeros(1), np.zeros(1, complex), np.ones(1, bool))
        found = self.fitted(dc.plus(self._signed(peaks + offsets)))
        if len(hidden := self._hidden(found)):
            found = self.fitted(found.lines.plus(hidden))
        lines = found.lines
        strongest = np.argsort(-found.powers, kind="stable")[: self.k + 2]
        worth = (found.misfit > 2 * found.noise) & (found.powers > found.bar)
        for number in strongest[worth[strongest]]:
            lines = self._split(found, lines, number)
        if lines is not found.lines:
            found = self.fitted(lines)
        return self._kept(self._pin_nyquist(found))
