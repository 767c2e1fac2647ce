"""One set of lines, with a size in each channel. docs/maths.md has the method."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._result import Spectrum
from .._query import Asked
from .._spectra import note_left_out
from .._waves import Reals
from ._doubts import clicks_as_noise
from ._fit import Fit, free, inverse
from ._ratios import compare
from ._record import Record, chosen_lines

_SPARE_LINES = 8  # beyond k, which are fitted so that they do not leak into the others
MOST_LINES = 256  # the normal equations grow as its square
# Two channels' lines are one within this many deviations; always if near and never if far, in bins.
_SAME_DEVIATIONS, _NEAR, _FAR = 5, 0.05, 0.7
_OTHER_DEVIATIONS = 8  # by which lines that are fitted as one must differ to be worth a warning
_SLIGHT, _WIDTHS = 1e-3, 50  # of a bin, or of so many widths; a smaller difference is the search's
_CHUNK = 4096  # samples whose waves are held at once


class _Lines(NamedTuple):
    """Those that any channel has, each as the channel that knows it best has it."""

    frequencies: Reals
    envelopes: list[Any]
    widths: Reals
    is_steady: NDArray[np.bool_]  # for each channel
    gaps: Reals  # hertz by which another channel's line plainly differs, or 0


def _union(seen: Sequence[Spectrum], hertz: float) -> _Lines:
    lines = [
        (snr, row, line)
        for row, found in enumerate(seen)
        for line, snr in enumerate(np.asarray(found.snr_db))
    ]
    kept: Reals = np.zeros((0, 4))  # frequency, spread, width and row
    is_steady, differences = np.ones((len(seen), len(lines)), bool), np.zeros(len(lines))
    envelopes = []
    for _, row, line in sorted(lines, reverse=True):
        found, (frequencies, spreads, widths, owners) = seen[row], kept.T
        columns = found.frequencies, found.frequency_uncertainties, found.widths, found.steady
        frequency, spread, width, steady = (np.asarray(column)[line] for column in columns)
        gaps, deviations = abs(frequencies - frequency), np.hypot(spreads, spread)
        within = (_SAME_DEVIATIONS * deviations).clip(_NEAR * hertz, _FAR * hertz)
        is_unsteady = ~is_steady[:, : len(gaps)].all(axis=0) | (not steady)
        reach = np.maximum(np.maximum(spreads, spread), np.maximum(widths, width).clip(hertz))
        (same,) = ((gaps < np.where(is_unsteady, reach, within)) & (owners != row)).nonzero()
        if len(same):
            place = same[gaps[same].argmin()]
            is_steady[row, place] &= steady
            least = _SLIGHT * max(hertz, _WIDTHS * widths[place])
            if gaps[place] > max(_OTHER_DEVIATIONS * deviations[place], least):
                differences[place] = max(differences[place], gaps[place])
        elif len(kept) < MOST_LINES:
            is_steady[row, len(kept)] = steady
            kept = np.vstack([kept, [frequency, spread, width, row]])
            own = found._timeline.envelopes if found._timeline else ()
            envelopes.append(own[line] if own else None)
    return _Lines(kept[:, 0], envelopes, kept[:, 2], is_steady, differences)


def _steadied(record: Record, lines: _Lines) -> Record:
    """With each line that moves replaced by the steady one of its power. Every channel's size is
    measured against one envelope, so that their ratios do not rest on how true that is."""
    times, at = record.turns(), np.append(0, lines.frequencies / record.hertz)
    moving = [line + 1 for line, each in enumerate(lines.envelopes) if each]
    factors = np.array([lines.envelopes[line - 1].at(times / record.hertz) for line in moving])
    factors /= np.sqrt(np.mean(abs(factors) ** 2, axis=1, keepdims=True))
    chunks = [slice(first, first + _CHUNK) for first in range(0, record.count, _CHUNK)]
    normal, pulls = np.zeros((2 * len(at),) * 2), np.zeros((len(record.rows), 2 * len(at)))
    for chunk in chunks:
        record.batch.poll()
        waves = np.exp(2j * np.pi * np.outer(at, times[chunk]))
        waves[moving] *= factors[:, chunk]
        parts = np.vstack([waves, 1j * waves])
        parts = parts.real.copy() if record.real else parts.view(float)
        normal += parts @ parts.T
        pulls += record.rows[:, chunk].view(float) @ parts.T
    real, imaginary = np.hsplit(pulls @ inverse(normal), 2)
    sizes, rows = (real + 1j * imaginary)[:, moving], record.rows.copy()
    for chunk in chunks:
        waves = np.exp(2j * np.pi * np.outer(at[moving], times[chunk]))
        change = sizes @ (waves * (1 - factors[:, chunk]))
        rows[:, chunk] += change.real if record.real else change
    # The noise along the steady lines would otherwise be added to that along the envelopes.
    steady = record.with_rows(rows).waves()
    model = record.steady_model(lines.frequencies, free(len(at), False))
    steady.sums(
        at[moving], 0, Fit(steady, model, np.ones(len(rows))).model.sizes[:, moving] - sizes
    )
    return record.with_rows(steady.residual())


def _of_differences(frequencies: Reals, gaps: Reals) -> tuple[Caveat, ...]:
    if not gaps.any():
        return ()
    sentence = (
        f"The line at {frequencies[gaps.argmax()]:.6g} Hz differs by {gaps.max():.2g} Hz between "
        "channels, but was fitted as one, so its gain and phase difference are only averages; "
        "measure each channel on its own."
    )
    return (Caveat("channels_differ", sentence),)


def steady_channels(record: Record, asked: Asked) -> list[Spectrum]:
    wide = asked._replace(k=asked.k + _SPARE_LINES, band=None, min_amplitude=None)
    seen = record.tones_in(record.rows, wide)
    inside = record.tones_in(record.rows, wide._replace(band=asked.band)) if asked.band else []
    union = _union([*seen, *inside], record.hertz)
    is_steady = np.logical_and.reduce(np.split(union.is_steady, 1 + bool(inside)))
    given, record = record, _steadied(record, union) if any(union.envelopes) else record
    waves, ties = record.waves(), free(len(union.frequencies) + 1, False)
    first = Fit(waves, record.steady_model(union.frequencies, ties), np.ones(len(seen)))
    fit = record.refit(waves, first.model, 1 / record.noise_of(first).mean[:, 0])
    lines, left_out = chosen_lines(record, fit, asked, fit.energies())
    spectra = record.spectra(fit, noise := record.noise_of(fit), lines)
    compare(record, fit, noise, lines, noise.floor(fit.model.at), spectra)
    differences = _of_differences(spectra[0].frequencies, union.gaps[lines - 1])
    for row, (found, own) in enumerate(zip(spectra, seen, strict=False)):
        found.steady = is_steady[row, lines - 1]
        if record is not given:
            found.widths = union.widths[lines - 1]
            envelopes = [union.envelopes[line - 1] for line in lines]
            found._timeline = record.timeline._replace(envelopes=envelopes)
        found.warnings = differences + tuple(
            clicks_as_noise(each) if each.code == "clicks" else each
            for each in own.warnings
            if each.code != "more_lines"
        )
        note_left_out(found, left_out[row], asked.k)
    return spectra
