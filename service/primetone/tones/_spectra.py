"""From the kernels' reports (gpu_kernels/tones/report.cuh) to results, with their warnings."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat, as_caveats
from .._errors import not_finite
from .._result import Spectrum
from ..captures._capture import Capture
from ._query import Asked

Reports = NDArray[np.float64]  # a row for each record

NOT_FINITE, MORE_LINES, DRIFTING, UNEXPLAINED, UNEVEN, UNRESOLVED = (1 << bit for bit in range(6))
_DECAYING = 1 << 6
COUNT, FINDINGS, FLOOR, EXPLAINED, _, _, RMS, CLIPPED, _HEADER = range(9)

_DRIFT = Caveat("drift", "The record holds a step or a drift, which no tone describes.")
UNEXPLAINED_SENTENCE = Caveat(
    "unexplained",
    "What the tones leave is not noise: it has far more power than its floor accounts for.",
)
_RIVAL = 0.5  # of the strongest amplitude; a weaker line that is left out is not worth a warning


def report_words(k: int) -> int:
    return _HEADER + 8 * k


def _more_lines(k: int) -> Caveat:
    return Caveat(
        "more_lines", f"There are more than k={k} lines, and the weaker ones are left out; raise k."
    )


def note_left_out(found: Spectrum, amplitudes: NDArray[np.float64], k: int) -> None:
    """Tells of the lines beyond `k`, which have these amplitudes."""
    found.more_lines, strongest = len(amplitudes) > 0, amplitudes.max(initial=0)
    # In an idle channel all the lines are noise, and so of like size.
    if strongest > (found.floor or 0) and strongest >= _RIVAL * found.amplitudes.max(initial=0):
        found.warnings += (_more_lines(k),)


@lru_cache(maxsize=64)
def _sentences(findings: int, k: int) -> tuple[Caveat, ...]:
    told = {MORE_LINES: _more_lines(k), DRIFTING: _DRIFT, UNEXPLAINED: UNEXPLAINED_SENTENCE}
    return tuple(sentence for finding, sentence in told.items() if findings & finding)


def _clipping(share: float) -> Caveat:
    return Caveat(
        "clipped",
        f"The record seems to be clipped: {100 * share:.2g}% of its samples lie flat at an "
        "extreme. Clipping lowers the tones and adds harmonics.",
    )


def _warnings(findings: float, clipped: float, k: int) -> tuple[Caveat, ...]:
    sentences = _sentences(int(findings), k)
    return (_clipping(clipped), *sentences) if clipped else sentences


def _alike(
    reports: Reports, count: int, asked: Asked, real: bool, status: str, method: str, reads: int
) -> Iterator[Spectrum]:
    """Of reports with `count` tones each. Whole columns are cut at once, since frames are many."""
    k, unset = asked.k, repeat(None)
    _, findings, floors, explained, offsets, imaginary, _, clipped = reports[:, :_HEADER].T.tolist()
    coefficients = reports[:, _HEADER : _HEADER + 2 * count].view(np.complex128)
    columns = reports[:, _HEADER + 2 * k :].reshape(-1, 6, k)[:, :, :count].swapaxes(0, 1)
    fields: tuple[Iterable[Any], ...] = (
        *(columns[0], coefficients, *map(repeat, (status, math.inf, reads, method, ""))),
        *(unset, floors, unset, repeat(()), offsets if real else map(complex, offsets, imaginary)),
        *(columns[1], columns[2], columns[5] > 0, repeat(asked.sample_rate), unset, unset),
        *(columns[3], columns[4], explained, map(_warnings, findings, clipped, repeat(k))),
        *(unset, unset, unset, unset, unset, unset),
        *([int(each) & MORE_LINES > 0 for each in findings], np.zeros((len(findings), count))),
    )
    return map(Spectrum, *fields)


def spectra_of(
    reports: Reports, asked: Asked, real: bool, status: str, method: str, reads: int
) -> list[Any]:
    """A `Spectrum` for each report, or the `InputError` of a record that is not finite."""
    counts = reports[:, COUNT].tolist()
    kinds = set(counts)
    made = {}
    for count in kinds:
        chosen = reports if len(kinds) == 1 else reports[reports[:, COUNT] == count]
        made[count] = _alike(chosen, int(count), asked, real, status, method, reads)
    spectra: list[Any] = [next(made[count]) for count in counts]
    for row, findings in enumerate(reports[:, FINDINGS].tolist() if 0 in kinds else ()):
        if findings == NOT_FINITE:
            spectra[row] = not_finite()
    for row in np.flatnonzero(reports[:, FINDINGS] >= _DECAYING).tolist():
        found = spectra[row]
        for frequency in found.frequencies[reports[row, -asked.k :][: len(found.steady)] < 0][:1]:
            found.warnings += (
                Caveat(
                    "decaying",
                    f"The line at {frequency:.5g} Hz decays, so its amplitude is only an average; "
                    "set damped (--damped) to measure its rate, its Q and its first amplitude.",
                ),
            )
    return spectra


def describe(found: Spectrum, record: Capture) -> None:
    """Adds what only the capture knows."""
    found.center_frequency, found.unit = record.center_frequency, record.unit
    if record._rate_doubt and found.frequency_uncertainties is not None:
        of_rate = record._rate_doubt * found.frequencies
        found.frequency_uncertainties = np.hypot(found.frequency_uncertainties, of_rate)
    if record.warnings:
        found.warnings = as_caveats(record.warnings) + found.warnings
