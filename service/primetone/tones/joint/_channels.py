"""One set of lines, with a size in each channel. docs/maths.md has the method."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._result import Spectrum
from ..._synthesis import Reals
from .._fit import Fit, Model, Shape, rest_of, steady
from .._query import Asked
from .._spectra import note_left_out
from .._waves import Waves
from ._doubts import clicks_as_noise
from ._noise import Noise
from ._ratios import compare
from ._record import Record, chosen_lines

_SPARE_LINES = 8  # beyond k, which are fitted so that they do not leak into the others
MOST_LINES = 256  # the normal equations grow as its square
# Two channels' lines are one within this many deviations; always if near and never if far, in bins.
_SAME_DEVIATIONS, _NEAR, _FAR = 5, 0.05, 0.7
_OTHER_DEVIATIONS = 8  # by which lines that are fitted as one must differ to be worth a warning
_SLIGHT, _WIDTHS = 1e-3, 50  # of a bin, or of so many widths; a smaller difference is the search's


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
        frequency, spread, width, holds = (np.asarray(column)[line] for column in columns)
        gaps, deviations = abs(frequencies - frequency), np.hypot(spreads, spread)
        within = (_SAME_DEVIATIONS * deviations).clip(_NEAR * hertz, _FAR * hertz)
        is_unsteady = ~is_steady[:, : len(gaps)].all(axis=0) | (not holds)
        reach = np.maximum(np.maximum(spreads, spread), np.maximum(widths, width).clip(hertz))
        (same,) = ((gaps < np.where(is_unsteady, reach, within)) & (owners != row)).nonzero()
        if len(same):
            place = same[gaps[same].argmin()]
            is_steady[row, place] &= holds
            least = _SLIGHT * max(hertz, _WIDTHS * widths[place])
            if gaps[place] > max(_OTHER_DEVIATIONS * deviations[place], least):
                differences[place] = max(differences[place], gaps[place])
        elif len(kept) < MOST_LINES:
            is_steady[row, len(kept)] = holds
            kept = np.vstack([kept, [frequency, spread, width, row]])
            own = found._timeline.envelopes if found._timeline else ()
            envelopes.append(own[line] if own else None)
    return _Lines(kept[:, 0], envelopes, kept[:, 2], is_steady, differences)


def _of_unit_power(record: Record, envelope: Any) -> Shape:
    factors = envelope.at(record.waves.instants.turns() / record.hertz)
    factors /= np.sqrt(np.mean(abs(factors) ** 2))
    return lambda _: factors


def _steadied(record: Record, lines: _Lines, start: Model) -> Waves:
    """With each line that moves replaced by the steady one of its power. Every channel's size is
    measured against one envelope, so that their ratios do not rest on how true that is."""
    waves, units, held = record.waves, 1 / record.scales[:, 0], start.held()
    shapes = [None, *(each and _of_unit_power(record, each) for each in lines.envelopes)]
    shaped = Fit(waves, held._replace(shapes=shapes), 1, units)
    # The noise along the steady lines would otherwise be added to that along the envelopes.
    noise = waves.of_rows(shaped.residual())
    along = Fit(noise, held, 1, units).model.sizes * list(map(bool, shapes))
    return waves.of_rows(rest_of(noise, held._replace(sizes=along - shaped.model.sizes), units))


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
    units, seen = 1 / record.scales[:, 0], record.tones_in(wide)
    inside = record.tones_in(wide._replace(band=asked.band)) if asked.band else []
    union = _union([*seen, *inside], record.hertz)
    is_steady = np.logical_and.reduce(np.split(union.is_steady, 1 + bool(inside)))
    at = np.append(0, union.frequencies / record.hertz)
    start = steady(at, np.zeros((len(seen), len(at)), complex))
    waves = _steadied(record, union, start) if (moves := any(union.envelopes)) else record.waves
    first = Fit(waves, start.held(), 1, units)
    trust = 1 / np.maximum(first.squares / waves.weight, waves.least)
    fit = Fit(waves, start._replace(sizes=first.model.sizes), trust, units)
    lines, left_out = chosen_lines(record, fit, asked, fit.energies())
    spectra = record.spectra(fit, noise := Noise(fit), lines, noise.near)
    compare(record, fit, noise, lines, noise.floor, spectra)
    differences = _of_differences(spectra[0].frequencies, union.gaps[lines - 1])
    for row, (found, own) in enumerate(zip(spectra, seen, strict=False)):
        found.steady = is_steady[row, lines - 1]
        if moves:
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
