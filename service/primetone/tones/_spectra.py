"""From the kernels' reports (gpu_kernels/tones/report.cuh) to results, with their warnings."""

import math
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat, as_caveats
from .._errors import not_finite
from .._result import Spectrum
from .._synthesis import Envelope, Timeline, stored_envelope
from ..captures._capture import Capture
from ._query import Asked

Reports = NDArray[np.float64]  # a row for each record

NOT_FINITE, MORE_LINES, DRIFTING, UNEXPLAINED, UNEVEN, UNRESOLVED, _RIVALLED, _DECAYING = (
    1 << bit for bit in range(8)
)
COUNT, FINDINGS, FLOOR, EXPLAINED, _, _, RMS, CLIPPED = range(8)
PATCHES, _, SCRATCH, UNWEIGHED, _HEADER = range(8, 13)
_figures: Any = struct.Struct("=8d").unpack_from  # the first of those
_COMPLEX, _ZERO = np.dtype(np.complex128), np.zeros(())  # quicker than Python's own, for NumPy
_timeline_of = lru_cache(maxsize=256)(Timeline)

_DRIFT = Caveat("drift", "The record holds a step or a drift, which no tone describes.")
UNEXPLAINED_SENTENCE = Caveat(
    "unexplained",
    "What the tones leave is not noise: it has far more power than its floor accounts for.",
)
BAD_SAMPLES = Caveat(
    "bad_samples", "A sample is NaN, infinite or far too large, so its frame has no figures."
)
_UNPLACED = Caveat(
    "unplaced",
    "A line moves too far to be placed from a part of the samples, and is left out; set "
    'method="dense", or use frames.',
)
_ONLY_NOISE = (
    "no line stands out from the noise around it; a longer record lowers the floor, frames "
    "(--frame) show a tone that sweeps widely, and another channel or band may have one"
)
_ONLY_DRIFT = Caveat(
    "no_tone",
    "No tone was found: under two cycles, a record is too short to tell a wave from a step or a "
    "drift. Record more cycles, or leave out a start-up with span (--from).",
)
_RIVAL = 0.5  # of the strongest amplitude; a weaker line that is left out is not worth a warning


class Route(NamedTuple):
    """A record, and how it was read."""

    length: int
    real: bool
    status: str = "exact"
    method: str = "dense"
    reads: int = 0


def report_words(k: int) -> int:
    return _HEADER + 10 * k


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


def _sentences(findings: int, k: int) -> tuple[Caveat, ...]:
    told = {
        _RIVALLED: _more_lines(k),
        DRIFTING: _DRIFT,
        UNEXPLAINED: UNEXPLAINED_SENTENCE,
        UNRESOLVED: _UNPLACED,
    }
    return tuple(sentence for finding, sentence in told.items() if findings & finding)


def _clipping(share: float) -> Caveat:
    return Caveat(
        "clipped",
        f"The record seems to be clipped: {100 * share:.2g}% of its samples lie flat at an "
        "extreme. Clipping lowers the tones and adds harmonics.",
    )


@lru_cache(maxsize=256)
def _warnings(findings: int, clipped: float, k: int) -> tuple[Caveat, ...]:
    sentences = _sentences(findings, k)
    return (_clipping(clipped), *sentences) if clipped else sentences


def frame_warnings(
    left_out: Reports,
    findings: NDArray[np.int64],
    clipped: Reports,
    is_mended: NDArray[np.bool_],
    strongest: Reports,
    k: int,
) -> list[tuple[Caveat, int]]:
    """Those of many frames at once, each with the number of frames that it holds for."""
    told = (
        (BAD_SAMPLES, findings & NOT_FINITE),
        (Caveat("clicks", "Clicks were left out of the fit."), is_mended),
        (_clipping(clipped.max()), clipped),
        (_more_lines(k), left_out > _RIVAL * strongest),
        (_DRIFT, findings & DRIFTING),
        (UNEXPLAINED_SENTENCE, findings & UNEXPLAINED),
    )
    return [(caveat, count) for caveat, holds in told if (count := int(np.count_nonzero(holds)))]


def _decay(found: Spectrum, steadiness: NDArray[np.float64]) -> tuple[Caveat, ...]:
    return tuple(
        Caveat(
            "decaying",
            f"The line at {frequency:.5g} Hz decays, so its amplitude is only an average; "
            "set damped (--damped) to measure its rate, its Q and its first amplitude.",
        )
        for frequency in found.frequencies[steadiness < 0][:1]
    )


def envelope_places(reports: Reports, k: int) -> NDArray[np.intp]:
    """Where each line's envelope is stored, or 0."""
    return reports[:, -2 * k : -k].astype(np.intp)


def _add_envelopes(
    spectra: list[Any], reports: Reports, k: int, store: NDArray[np.float64], length: int
) -> None:
    places = envelope_places(reports, k)
    for row in np.flatnonzero(places.any(axis=1)).tolist():
        found = spectra[row]
        rate, lines = found.sample_rate, (found.frequencies.tolist(), found.coefficients.tolist())
        envelopes = [
            Envelope(stored_envelope(store, at), length, rate, hertz * length / rate, size)
            if at
            else None
            for at, hertz, size in zip(places[row].tolist(), *lines, strict=False)
        ]
        found._timeline = Timeline(length, None, envelopes)


def spectra_of(
    reports: Reports, asked: Asked, route: Route, store: NDArray[np.float64] | None = None
) -> list[Any]:
    """A `Spectrum` for each report, or the `InputError` of a record that is not finite."""
    k, rate, (length, real, status, method, reads) = asked.k, asked.sample_rate, route
    words, timeline = reports.ravel(), _timeline_of(length)
    pairs, is_positive = words.view(_COMPLEX), words > _ZERO
    spectra: list[Any] = []
    for first in range(0, len(words), report_words(k)):
        count, findings, floor, explained, offset, imaginary, _, clipped = _figures(
            words, 8 * first
        )
        if findings == NOT_FINITE:
            spectra.append(not_finite())
            continue
        # The tones' coefficients are followed by eight columns, each of k places.
        n, findings, pair, at = (
            int(count),
            int(findings),
            (first + _HEADER) // 2,
            first + _HEADER + 2 * k,
        )
        end = at + n
        found = Spectrum(
            words[at:end], pairs[pair : pair + n], status, math.inf, reads, method, "", None,
            floor, None, (), offset if real else complex(offset, imaginary),
            words[at + k : end + k], words[at + 2 * k : end + 2 * k],
            is_positive[at + 7 * k : end + 7 * k], rate, None, None,
            words[at + 3 * k : end + 3 * k], words[at + 4 * k : end + 4 * k],
            explained, _warnings(findings, clipped, k),
        )  # fmt: skip
        found.more_lines, found._timeline = findings & MORE_LINES != 0, timeline
        found.widths = words[at + 5 * k : end + 5 * k]
        if findings & _DECAYING:
            found.warnings += _decay(found, words[at + 7 * k : end + 7 * k])
        spectra.append(found)
    if store is not None:
        _add_envelopes(spectra, reports, k, store, length)
    return spectra


def describe(found: Spectrum, record: Capture) -> None:
    """Adds what only the capture knows, and the reason for an answer with no tones."""
    if not len(found.frequencies) and not found.reason:
        told = {each.code: each for each in found.warnings}
        if "drift" in told and "no_tone" not in told:
            told["no_tone"] = _ONLY_DRIFT
            found.warnings += (_ONLY_DRIFT,)
        found.reason = str(told.get("no_tone") or told.get("unplaced") or _ONLY_NOISE)
    found.center_frequency, found.unit = record.center_frequency, record.unit
    found.channel = record.channel or None
    if record._rate_doubt and found.frequency_uncertainties is not None:
        of_rate = record._rate_doubt * found.frequencies
        found.frequency_uncertainties = np.hypot(found.frequency_uncertainties, of_rate)
    if record.warnings:
        found.warnings = as_caveats(record.warnings) + found.warnings
