"""Finds the lines of a record at uneven instants. docs/maths.md has the method.

The tone kernels judge an even record that stands in for the samples, and each line that they find
is fitted at the true instants. That makes the next stand-in truer.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._result import Spectrum
from .._synthesis import Reals, Timeline
from ._engine import tones_in_rows
from ._fit import Fit, Model, matches, steady
from ._query import Asked, rarity_of
from ._stand_in import evened, likeness
from ._waves import Waves

_WIDE_GAP = 0.05  # of the record; it gives each line fringes that are nearly as strong
_SPARE_LINES = 8  # beyond k, which would otherwise leak into the answer
_MOST_ROUNDS = 10
_GHOST = 0.4  # a new line is put off if stronger new ones explain this share of it
_SAME_LINE = 1.0  # bins
_KEPT = 0.8  # of the floor, which a line must reach once the pattern's cost to it is counted
_FRINGE_STEP = 0.125  # bins
_CANCELLING = 60  # times the record's power; such a line only cancels others, which alias onto it
_TRUER = 0.8  # of what is left; envelopes that leave less are worth another stand-in


def covered_share(times: Reals) -> float:
    """Of rising times, outside their wide gaps."""
    steps = np.diff(times) / (times[-1] - times[0])
    return 1 - float(steps[steps > max(_WIDE_GAP, 8 / len(times))].sum())


class Search:
    """Frequencies are in bins of the stand-in, and the samples are about 1 at most."""

    def __init__(self, waves: Waves, covered: float) -> None:
        self.waves, self.covered, self.effective = waves, covered, waves.instants.effective

    def judge(self, even: Any, asked: Asked) -> Spectrum:
        waves = self.waves
        return tones_in_rows(
            waves.backend, even, waves.length, waves.precision, asked, waves.poll, 0
        )[0]

    def least_noise(self, fit: Fit) -> float:
        """Across a wide gap neighbouring bins are alike, and the kernels take their noise for
        leakage. All that the fit leaves then counts as white noise."""
        return math.sqrt(fit.cost / self.waves.weight) if self.covered < 1 else 0.0

    def least_floor(self, fit: Fit, stated: float) -> float:
        bar = rarity_of(self.waves.length) / self.effective
        return max(stated, (1 + self.waves.real) * self.least_noise(fit) * math.sqrt(bar) / _KEPT)

    def _on_best_fringe(self, known: Model, at: float) -> tuple[float, complex]:
        """The highest peak of the residual near a frequency, and the size that it has there."""
        reach, waves = 2 / self.covered, self.waves
        tried = at + np.arange(-reach, reach, _FRINGE_STEP)
        shapes = known.shapes and [*known.shapes, *[None] * len(tried)]
        probes = steady(np.append(known.at, tried), np.append(known.sizes, 0 * tried), shapes)
        sizes = matches(waves, probes)[len(known.at) :] * (1 + waves.real)
        before, here, after = (abs(sizes)[n : len(sizes) - 2 + n] for n in range(3))
        bend = np.maximum(2 * here - before - after, 1e-300)
        tops = np.where(
            here >= np.maximum(before, after), here + (after - before) ** 2 / 8 / bend, 0
        )
        best = tops.argmax() + 1
        return tried[best], sizes[best] / waves.weight

    def admitted(self, known: Model, seen: Sequence[Spectrum]) -> Model:
        """DC, the lines seen before, and those new ones that are no side lobes of others. A line
        keeps its envelope only if it has been seen before, since gaps gate a new one."""
        at, coefficients, envelopes = _lines_in(seen)
        is_new = abs(at[:, None] - known.at[1:]).min(axis=1, initial=math.inf) > _SAME_LINE
        alike = np.zeros((len(at),) * 2)
        alike[np.ix_(is_new, is_new)] = likeness(self.waves.instants, self.waves.real, at[is_new])
        sizes, kept, placed, starts = abs(coefficients), ~is_new, at.copy(), coefficients.copy()
        for line in np.flatnonzero(is_new)[np.argsort(-sizes[is_new], kind="stable")]:
            others = kept & is_new
            is_beside = (
                self.covered < 1 and (abs(placed[others] - at[line]) < 4 / self.covered).any()
            )
            kept[line] = (
                not is_beside and alike[line, others] @ sizes[others] < _GHOST * sizes[line]
            )
            if kept[line] and self.covered < 1:
                placed[line], starts[line] = self._on_best_fringe(known, at[line])
        envelopes[is_new] = None
        shapes = [None, *(each and each.at for each in envelopes[kept])]
        return steady(
            np.append(0, placed[kept]), np.append(known.sizes[0, 0], starts[kept]), shapes
        )

    def _on_best_fringes(self, fit: Fit) -> Fit:
        """Each line once more, now that the others no longer leak into it."""
        for line in range(1, len(fit.model.at)):
            at, sizes = fit.model.at, fit.model.sizes[0].copy()
            at[line], sizes[line] = self._on_best_fringe(
                fit.model.only(np.arange(len(at)) != line), at[line]
            )
            if abs(at[line] - fit.model.at[line]) > _SAME_LINE / 2:
                fit = Fit(self.waves, steady(at, sizes, fit.model.shapes))
        return fit

    def fitted(self, start: Model, stated: float, total: float) -> Fit:
        """Without the lines that the true instants do not bear out."""
        waves, fit = self.waves, Fit(self.waves, start)
        fit = self._on_best_fringes(fit) if self.covered < 1 else fit
        while True:
            floor, sizes = _KEPT * self.least_floor(fit, stated), abs(fit.model.sizes[0])
            ideal = math.sqrt((2 if waves.real else 0.5) / self.effective)
            margins = sizes * ideal / np.maximum(fit.deviations(1).amplitude[0], ideal)
            margins[abs(fit.model.at) > waves.length / 2] = 0
            margins[fit.energies()[0] > _CANCELLING * total] = 0
            weak = np.flatnonzero(margins[1:] < floor) + 1
            if not len(weak):
                return fit
            # Two lines that stand for one are both in doubt, until one of them has gone.
            is_faint = sizes[weak] < floor
            gone = weak[is_faint] if is_faint.any() else weak[sizes[weak].argmin()]
            fit = Fit(waves, fit.model.only(np.delete(np.arange(len(sizes)), gone)))

    def run(self, asked: Asked) -> tuple[Fit, Spectrum]:
        """The lines, and the verdict on the stand-in that they give."""
        fit = Fit(self.waves, steady(np.zeros(1), np.zeros(1, complex)))
        wide, even = asked._replace(k=asked.k + _SPARE_LINES, band=None), evened(fit)
        total = fit.cost
        for _ in range(_MOST_ROUNDS):
            seen = [self.judge(even, each) for each in ((wide, asked) if asked.band else (wide,))]
            tried = self.admitted(fit.model, seen)
            is_whole = len(tried.at) > len(seen[0].frequencies) and not any(tried.shapes)
            if is_whole and _are_alike(fit.model, tried) and not any(fit.model.shapes):
                break
            later = self.fitted(tried, seen[0].floor or 0, total)
            if _are_alike(fit.model, later.model) and later.cost > _TRUER * fit.cost:
                break
            fit, even = later, evened(later)
        return fit, self.judge(even, asked)


def _envelopes_of(found: Spectrum) -> NDArray[Any]:
    envelopes = np.full(len(found.frequencies), None)
    for line, envelope in enumerate(found._timeline.envelopes if found._timeline else ()):
        envelopes[line] = envelope
    return envelopes


def _lines_in(seen: Sequence[Spectrum]) -> list[NDArray[Any]]:
    """The frequencies, coefficients and envelopes of the first, and of any others in the last."""
    first, last = (
        (each.frequencies, each.coefficients, _envelopes_of(each)) for each in (seen[0], seen[-1])
    )
    more = abs(last[0][:, None] - first[0]).min(axis=1, initial=math.inf) > _SAME_LINE
    return [np.append(ours, theirs[more]) for ours, theirs in zip(first, last, strict=True)]


def _are_alike(one: Model, other: Model) -> bool:
    return len(one.at) == len(other.at) and abs(np.sort(one.at) - np.sort(other.at)).max() < 0.05


def measured(search: Search, fit: Fit, found: Spectrum) -> Spectrum:
    """Gives the steady lines the values and uncertainties of the true fit, and drops the ghosts."""
    waves, at, (sizes,) = search.waves, fit.model.at, fit.model.sizes
    gaps = abs(found.frequencies[:, None] - at)
    assert found.steady is not None
    assert found.snr_db is not None
    nearest = gaps[:, 1:].argmin(axis=1) + 1 if len(at) > 1 else np.zeros(len(gaps), int)
    is_fitted = (gaps[np.arange(len(gaps)), nearest] < _SAME_LINE / 2) & (nearest > 0)
    is_exact, rms = is_fitted & found.steady, found.amplitudes / math.sqrt(1 + waves.real)
    noise = rms * 10 ** (-found.snr_db / 20) * math.sqrt(search.effective / waves.length)
    noise = np.maximum(noise, search.least_noise(fit))
    snr_db, powers = 20 * np.log10(rms / noise), np.zeros(len(at))
    powers[nearest[is_exact]] = noise[is_exact] ** 2
    of_at, _, (of_amplitude,), (of_phase,) = fit.deviations(powers)
    stated = found.frequency_uncertainties, found.amplitude_uncertainties, found.phase_uncertainties
    spreads: list[Reals] = [
        np.where(is_exact, exact[nearest], np.asarray(even))
        for exact, even in zip((of_at, of_amplitude, of_phase), stated, strict=True)
    ]
    coefficients = np.where(is_exact, sizes[nearest], found.coefficients)
    # A weak, wide line has no tone to stand for it in the fit; but a wide gap makes noise look so.
    is_broad = (np.asarray(found.widths) > _SAME_LINE / 2) & (search.covered == 1)
    kept = np.flatnonzero(is_fitted | is_broad)
    kept = kept[np.argsort(-abs(coefficients[kept]), kind="stable")]
    envelopes = _envelopes_of(found)
    envelopes[is_exact] = None
    return replace(
        found,
        frequencies=np.where(is_exact, at[nearest], found.frequencies)[kept],
        coefficients=coefficients[kept],
        snr_db=snr_db[kept],
        steady=found.steady[kept],
        widths=np.where(is_exact, 0, np.asarray(found.widths))[kept],
        frequency_uncertainties=spreads[0][kept],
        amplitude_uncertainties=spreads[1][kept],
        phase_uncertainties=spreads[2][kept],
        offset=float(sizes[0].real) if waves.real else complex(sizes[0]),
        floor=search.least_floor(fit, found.floor or 0),
        _timeline=Timeline(waves.length, None, list(envelopes[kept])),
    )
