"""One set of steady frequencies, with a size in each channel. docs/maths.md has the method."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._result import Spectrum
from .._query import Asked
from .._spectra import note_left_out
from .._waves import Reals
from ._doubts import clicks_as_noise
from ._fit import Fit, free
from ._record import Record, chosen_lines

_SPARE_LINES = 8  # beyond k, which are fitted so that they do not leak into the others
MOST_LINES = 256  # the normal equations grow as its square
# Two channels' lines are one within this many deviations; always if near and never if far, in bins.
_SAME_DEVIATIONS, _NEAR, _FAR = 5, 0.05, 0.7


def _union(seen: Sequence[Spectrum], hertz: float) -> tuple[Reals, Any]:
    """The frequencies that any channel has, and for each channel which of them are steady."""
    lines = [
        (snr, row, frequency, spread, steady)
        for row, found in enumerate(seen)
        for snr, frequency, spread, steady in np.column_stack(
            [found.snr_db, found.frequencies, found.frequency_uncertainties, found.steady]  # type: ignore[list-item]
        )
    ]
    frequencies, spreads, owners = np.zeros(0), np.zeros(0), np.zeros(0, int)
    is_steady = np.ones((len(seen), len(lines)), bool)
    for _, row, frequency, spread, steady in sorted(lines, reverse=True):
        gaps = abs(frequencies - frequency) / hertz
        within = (_SAME_DEVIATIONS * np.hypot(spreads, spread) / hertz).clip(_NEAR, _FAR)
        is_unsteady = ~is_steady[:, : len(gaps)].all(axis=0) | (not steady)
        within = np.where(is_unsteady, np.maximum(np.maximum(spreads, spread) / hertz, 1), within)
        (same,) = ((gaps < within) & (owners != row)).nonzero()
        if len(same):
            is_steady[row, same[gaps[same].argmin()]] &= bool(steady)
        elif len(frequencies) < MOST_LINES:
            is_steady[row, len(frequencies)] = steady
            frequencies, spreads = np.append(frequencies, frequency), np.append(spreads, spread)
            owners = np.append(owners, row)
    return frequencies, is_steady


def steady_channels(record: Record, asked: Asked) -> list[Spectrum]:
    wide = asked._replace(k=asked.k + _SPARE_LINES, band=None, min_amplitude=None)
    seen = record.tones_in(record.rows, wide)
    inside = record.tones_in(record.rows, wide._replace(band=asked.band)) if asked.band else []
    frequencies, is_steady = _union([*seen, *inside], record.hertz)
    if inside:
        is_steady = is_steady[: len(seen)] & is_steady[len(seen) :]
    waves, ties = record.waves(), free(len(frequencies) + 1, False)
    first = Fit(waves, record.steady_model(frequencies, ties), np.ones(len(seen)))
    fit = record.refit(waves, first.model, 1 / record.noise_of(first).mean[:, 0])
    lines, left_out = chosen_lines(record, fit, asked, fit.energies())
    spectra = record.spectra(fit, record.noise_of(fit), lines)
    for row, (found, own) in enumerate(zip(spectra, seen, strict=False)):
        found.steady = is_steady[row, lines - 1]
        found.warnings = tuple(
            clicks_as_noise(each) if each.code == "clicks" else each
            for each in own.warnings
            if each.code != "more_lines"
        )
        note_left_out(found, left_out[row], asked.k)
    return spectra


def compare(spectra: Sequence[Spectrum]) -> None:
    """Gives each channel its gains and phases against the first."""
    first = spectra[0].coefficients
    for found in spectra:
        ratios = np.full(len(first), np.nan, complex)
        np.divide(found.coefficients, first, ratios, where=first != 0)
        found.gains, found.phase_differences = np.abs(ratios), np.arctan2(ratios.imag, ratios.real)
