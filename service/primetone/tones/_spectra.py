"""From the kernels' reports (gpu_kernels/tones/report.cuh) to results, with their warnings."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, not_finite
from .._result import Spectrum
from ._query import Asked

Reports = NDArray[np.float64]  # a row for each record

NOT_FINITE, MORE_LINES, DRIFTING, UNEXPLAINED, UNEVEN, UNRESOLVED = (1 << bit for bit in range(6))
COUNT, FINDINGS, FLOOR, EXPLAINED, _, _, RMS, CLIPPED, _HEADER = range(9)

_SENTENCES = {
    MORE_LINES: "There are more than k={k} lines, and the weaker ones are left out; raise k.",
    DRIFTING: "The record holds a step or a drift, which no tone describes.",
    UNEXPLAINED: (
        "What the tones leave is not noise: it has far more power than its floor accounts for."
    ),
}


def report_words(k: int) -> int:
    return _HEADER + 8 * k


@lru_cache(maxsize=64)
def _sentences(findings: int, k: int) -> tuple[str, ...]:
    return tuple(text.format(k=k) for finding, text in _SENTENCES.items() if findings & finding)


def more_lines(k: int) -> str:
    return _SENTENCES[MORE_LINES].format(k=k)


def _clipping(share: float) -> str:
    return (
        f"The record seems to be clipped: {100 * share:.2g}% of its samples lie flat at an "
        "extreme. Clipping lowers the tones and adds harmonics."
    )


def spectra_of(
    reports: Reports, asked: Asked, real: bool, status: str, method: str, reads: int
) -> list[Any]:
    """A `Spectrum` for each report, or the `InputError` of a record that is not finite."""
    k, rate = asked.k, asked.sample_rate
    coefficients = reports[:, _HEADER : _HEADER + 2 * k].view(np.complex128)
    columns = reports[:, _HEADER + 2 * k :].reshape(-1, 6, k)
    steady = columns[:, 5] != 0
    spectra: list[Spectrum | InputError] = []
    for row, summary in enumerate(reports[:, :_HEADER].tolist()):
        count, findings, floor, explained, offset, offset_im, _, clipped = summary
        if int(findings) & NOT_FINITE:
            spectra.append(not_finite())
            continue
        warnings = _sentences(int(findings), k) if findings else ()
        end = int(count)
        hertz, snr_db, of_frequency, of_amplitude, of_phase, _ = columns[row, :, :end]
        spectra.append(
            Spectrum(
                hertz,
                coefficients[row, :end],
                status,
                math.inf,
                reads,
                method,
                floor=floor,
                offset=offset if real else complex(offset, offset_im),
                snr_db=snr_db,
                frequency_uncertainties=of_frequency,
                steady=steady[row, :end],
                sample_rate=rate,
                amplitude_uncertainties=of_amplitude,
                phase_uncertainties=of_phase,
                explained=explained,
                warnings=(_clipping(clipped), *warnings) if clipped else warnings,
            )
        )
    return spectra
