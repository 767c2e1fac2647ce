"""Each channel's gains and phases against the first, with their uncertainties."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._result import Spectrum
from ..._synthesis import Reals
from .._fit import Fit
from ._noise import Noise
from ._record import Record

_PRESENT = 4.3  # deviations, which noise passes once in 10^4 at a frequency that is known


def compare(
    record: Record,
    fit: Fit,
    noise: Noise,
    lines: NDArray[np.intp],
    floors: Reals,
    spectra: Sequence[Spectrum],
) -> None:
    """`floors` are the powers of each row's noise at each of the fit's lines. An error of a shared
    frequency or decay, and wander that the rows share, cancel in a ratio."""
    sizes, floors, at = fit.model.sizes[:, lines], floors[:, lines], fit.model.at[lines]
    unit = fit.held_variances()[lines]
    is_there = abs(sizes[0]) > _PRESENT * np.sqrt(unit * floors[0])
    first = np.where(is_there, sizes[0], 1)
    ratios = sizes / first
    spreads = np.sqrt(unit * noise.of_differences(at, ratios, floors)) / abs(first)
    spreads[0], ratios[0] = 0, 1
    turns = np.angle(ratios) * np.where(record.folded(at, fit.waves.length)[1], -1, 1)
    angles = np.minimum(spreads / np.maximum(abs(ratios), 1e-150), np.pi)
    scales = record.scales / record.scales[0]
    columns = np.where(is_there, [abs(ratios) * scales, turns, spreads * scales, angles], np.nan)
    for row, found in enumerate(spectra):
        found.gains, found.phase_differences = columns[:2, row]
        found.gain_uncertainties, found.phase_difference_uncertainties = columns[2:, row]
