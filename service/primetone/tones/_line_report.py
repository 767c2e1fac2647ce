"""From the lines of a spectrum to tones: their best frequencies, uncertainties and steadiness."""

import math

import numpy as np
from numpy.typing import NDArray

from .._result import Spectrum
from ._bins import AllBins, Bins, Indices, Values
from ._line_fit import Lines, apart, around, fit, residual_at, step
from ._lines import Assessed, Finder
from ._window import Floats

_FLAT_RADIUS = 24  # bins that hold all but 3% of what a flat window knows of a frequency
_QUARTERS = np.array([-3, -1, 1, 3]) / 8
_SPREAD = 0.2  # the most power that a steady line has around it, relative to its own
_STEADY_RATIO = 10 ** (1.5 / 20)  # of the amplitudes in the quarters of the record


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


def _wavering(finder: Finder, found: Assessed, chosen: Indices) -> NDArray[np.bool_]:
    """Judged without the window where that is possible, since it hides the ends of the record."""
    bins, lines, noise = finder.bins, found.lines, found.noise[chosen]
    if not isinstance(bins, AllBins):
        near = found.residual[chosen, finder.radius - 6 : finder.radius + 7]
        return _wavers(bins, lines.pick(chosen), near, noise)
    flat, radius = bins.unwindowed(), min(_FLAT_RADIUS, (bins.length - 1) // 2)
    residual = residual_at(flat, lines, around(lines.at[chosen], radius), finder.quietest)
    left = np.abs(residual) ** 2
    leakage = np.minimum(left[:, :6].mean(axis=1), left[:, -6:].mean(axis=1)) / 2
    return _wavers(
        flat, lines.pick(chosen), residual, np.maximum(noise / bins.window.bandwidth, leakage)
    )


def _whole_lines(finder: Finder) -> Assessed:
    """Close lines that waver are parts of one unsteady line, which the strongest stands for."""
    found = finder.find()
    at, powers = found.lines.at, found.powers
    close = (apart(finder.bins, at, at[1:]) < 2 * finder.bins.window.lobe) & (
        powers[1:] > powers[:, None]
    )
    crowded = 1 + np.flatnonzero(close[1:].any(axis=1))
    parts = crowded[_wavering(finder, found, crowded)] if len(crowded) else crowded
    return (
        finder.fitted(found.lines.pick(np.delete(np.arange(len(at)), parts)))
        if len(parts)
        else found
    )


def _under_transient(finder: Finder, found: Assessed) -> float:
    """A record that is mostly a step or a drift is a recording of that, and lines far under it are
    usually the converter's own. Returns the size of such lines, or 0 for any other record."""
    window = finder.bins.window
    power = found.misfit[0] * (2 * window.lobe + 1) / window.bandwidth
    return 0.003 * math.sqrt(power) if power > found.powers[1:].max(initial=0) else 0.0


def _steady(finder: Finder, found: Assessed, best: Indices) -> NDArray[np.bool_]:
    window, powers, misfit = finder.bins.window, found.powers[best], found.misfit[best]
    left = np.abs(found.residual[best]) ** 2
    background = finder.survey.noise_at(finder.bins, found.lines.at[best])
    # Drift or keying puts some of a line's power into the bins around it.
    spread = (left.sum(axis=1) > _SPREAD * window.bandwidth * powers) & (
        left.mean(axis=1) > 3 * background
    )
    smeared = (misfit * (2 * window.lobe + 1) > _SPREAD * window.bandwidth * powers) & found.impure[
        best
    ]
    buried = (powers < found.bar[best]) & (powers < 100 * misfit)
    return ~(_wavering(finder, found, best) | spread | smeared | buried)


def _sharpened(
    finder: Finder, bins: AllBins, found: Assessed, best: Indices, variances: Floats
) -> tuple[Lines, Floats]:
    """Refits the `best` lines without the window, which attains the Cramer-Rao bound.

    A line takes the new frequency only if that agrees with the old and is the more certain, which
    it is not where something else leaks into it.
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
    return lines, np.where(better, flat_variances, variances)


def tones_of(
    finder: Finder,
    scale: float,
    offset: complex,
    floor: float,
    noise_gain: float,
    wanted: float | None,
) -> Spectrum:
    """Frequencies are in cycles per sample. The status and the account are the caller's to set.

    The finder's bins are in units of `scale`, less `offset`; `floor` is in the same units.
    `noise_gain` is the power of the noise in the whole band over that in a bin.
    `wanted` is the user's `min_amplitude`.
    """
    bins, found = finder.bins, _whole_lines(finder)
    best = 1 + np.argsort(-found.powers[1:], kind="stable")[: finder.k]
    halves = 1 + bins.real
    transient = min(_under_transient(finder, found), (wanted or math.inf) / (halves * scale))
    best = best[found.powers[best] >= transient**2]
    lines, noise, impure = found.lines, found.noise[best], found.impure[best]
    variances = found.variances[best] * np.where(impure, 2 * found.misfit[best], noise)
    if isinstance(bins, AllBins) and len(best):
        lines, variances = _sharpened(finder, bins, found, best, variances)
    steady = _steady(finder, found, best)

    at, size, pinned = lines.pick(best)
    whole = np.rint(at)
    coefficients = size * np.exp(-1j * np.pi * (at - whole)) * (1 - 2 * (whole % 2))
    coefficients = np.where(pinned, coefficients.real, coefficients) * (halves * scale)
    cycles = at / bins.length if bins.real else (at / bins.length + 0.5) % 1 - 0.5
    order = np.lexsort((cycles, -np.abs(coefficients)))
    deviations = np.where(pinned, 0.1, np.clip(np.sqrt(variances), 1e-9, bins.length / 4))
    background = np.minimum(noise, finder.survey.noise_at(bins, at))
    level = (offset + complex(lines.size[0]) * halves) * scale
    return Spectrum(
        *(cycles[order], coefficients[order], "", math.inf, 0, ""),
        floor=max(min(floor, math.sqrt(found.bar.max())), transient) * halves * scale,
        offset=level.real if bins.real else level,
        snr_db=10 * np.log10(halves * np.abs(size) ** 2 / (background * noise_gain))[order],
        frequency_uncertainties=deviations[order] / bins.length,
        steady=steady[order],
    )
