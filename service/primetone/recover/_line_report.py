"""From the lines of a spectrum to tones: their best frequencies, uncertainties and steadiness."""

import math

import numpy as np
from numpy.typing import NDArray

from .._result import Spectrum
from ._bins import AllBins, Bins, Indices, Values
from ._line_fit import Lines, around, fit, residual_at, step
from ._lines import Assessed, Finder
from ._window import Floats

_FLAT_RADIUS = 24  # bins that hold all but 3% of what a flat window knows of a frequency
_QUARTERS = np.array([-3, -1, 1, 3]) / 8
_STEADY_RATIO = 10 ** (2.5 / 20)  # of the amplitudes in the quarters of the record


def _wavers(bins: Bins, lines: Lines, residual: Values, noise: Floats) -> NDArray[np.bool_]:
    """Whether a quarter of the record differs from the line, by much and beyond the noise."""
    window = bins.window
    distance = around(lines.at, residual.shape[1] // 2) - lines.at[:, None]
    turns = np.exp(2j * np.pi * distance[..., None] * _QUARTERS)
    errors = np.einsum("lm,lmq->lq", residual * np.sinc(distance / 4), turns) / window.quarter_means
    certain = (np.abs(errors) ** 2 > 14 * noise[:, None] * window.quarter_noise).any(axis=1)
    sizes = np.abs(lines.size[:, None] + errors)
    varies = sizes.max(axis=1) > _STEADY_RATIO * sizes.min(axis=1)
    return certain & (varies | (np.abs(errors).max(axis=1) > 0.5 * np.abs(lines.size)))


def _sharpened(
    finder: Finder, bins: AllBins, found: Assessed, best: Indices, variances: Floats
) -> tuple[Lines, Floats, NDArray[np.bool_]]:
    """Refits the `best` lines without the window, which attains the Cramer-Rao bound.

    A line takes the new frequency only if that agrees with the old and is the more certain, which
    it is not where something else leaks into it. Also tells which lines waver.
    """
    flat, lines, quietest = bins.unwindowed(), found.lines, finder.quietest
    radius = min(_FLAT_RADIUS, (bins.length - 1) // 2)
    trial, moving = Lines(lines.at.copy(), lines.size.copy(), lines.pinned), np.append(0, best)
    growth, shift, unit, _ = step(flat, trial, moving, quietest, radius)
    trial.at[moving] += np.clip(shift, -0.5, 0.5)
    trial.size[moving] += growth
    indices = around(lines.at[best], radius)
    left = np.abs(residual_at(flat, trial, indices, quietest)) ** 2
    noise = found.noise[best] / bins.window.bandwidth
    level = left.mean(axis=1)
    flat_variances = unit[1:] * np.where(level < 2 * noise, (level + noise) / 2, level)
    better = (flat_variances < variances) & (shift[1:] ** 2 < 16 * variances) & ~found.impure[best]
    if better.any():
        at = lines.at.copy()
        at[best[better]] = trial.at[best[better]]
        lines, _ = fit(bins, lines._replace(at=at), quietest, moving, rounds=0)
    outer = np.maximum(noise, np.minimum(left[:, :6].mean(axis=1), left[:, -6:].mean(axis=1)) / 2)
    wavers = _wavers(flat, lines.pick(best), residual_at(flat, lines, indices, quietest), outer)
    return lines, np.where(better, flat_variances, variances), wavers


def tones_of(
    finder: Finder, scale: float, offset: complex, floor: float, noise_gain: float
) -> Spectrum:
    """Frequencies are in cycles per sample. The status and the account are the caller's to set.

    The finder's bins are in units of `scale`, less `offset`; `floor` is in the same units.
    `noise_gain` is the power of the noise in the whole band over that in a bin.
    """
    bins, found = finder.bins, finder.find()
    best = 1 + np.argsort(-found.powers[1:], kind="stable")[: finder.k]
    lines, noise, impure = found.lines, found.noise[best], found.impure[best]
    variances = found.variances[best] * np.where(impure, 2 * found.misfit[best], noise)
    if isinstance(bins, AllBins) and len(best):
        lines, variances, wavers = _sharpened(finder, bins, found, best, variances)
    else:
        near = found.residual[best, finder.radius - 6 : finder.radius + 7]
        wavers = _wavers(bins, lines.pick(best), near, noise)
    smeared = (
        found.misfit[best] * (2 * bins.window.lobe + 1)
        > 0.3 * bins.window.bandwidth * found.powers[best]
    )
    buried = (found.powers[best] < found.bar[best]) & (
        found.powers[best] < 100 * found.misfit[best]
    )
    steady = ~(wavers | (smeared & impure) | buried)

    at, size, pinned = lines.pick(best)
    whole, halves = np.rint(at), 1 + bins.real
    coefficients = size * np.exp(-1j * np.pi * (at - whole)) * (1 - 2 * (whole % 2))
    coefficients = np.where(pinned, coefficients.real, coefficients) * (halves * scale)
    cycles = at / bins.length if bins.real else (at / bins.length + 0.5) % 1 - 0.5
    order = np.lexsort((cycles, -np.abs(coefficients)))
    deviations = np.where(pinned, 0.1, np.clip(np.sqrt(variances), 1e-9, bins.length / 4))
    background = np.minimum(noise, finder.survey.noise_at(bins, at))
    level = (offset + complex(lines.size[0]) * halves) * scale
    return Spectrum(
        *(cycles[order], coefficients[order], "", math.inf, 0, ""),
        floor=min(floor, math.sqrt(found.bar.max())) * halves * scale,
        offset=level.real if bins.real else level,
        snr_db=10 * np.log10(halves * np.abs(size) ** 2 / (background * noise_gain))[order],
        frequency_uncertainties=deviations[order] / bins.length,
        steady=steady[order],
    )
