"""From the kernels' reports (gpu_kernels/tones/report.cuh) to results, with their warnings."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import repeat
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
def _warnings(findings: float, clipped: float, k: int) -> tuple[Caveat, ...]:
    sentences = _sentences(int(findings), k)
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


@lru_cache(maxsize=256)
def _has_more(findings: float) -> bool:
    return bool(int(findings) & MORE_LINES)


def _alike(reports: Reports, count: int, asked: Asked, route: Route) -> Iterator[Spectrum]:
    """Of reports with `count` tones each. Whole columns are cut at once, since frames are many."""
    k, unset, (length, real, status, method, reads) = asked.k, repeat(None), route
    _, findings, floors, explained, offsets, imaginary, _, clipped = reports[:, :PATCHES].T.tolist()
    coefficients = reports[:, _HEADER : _HEADER + 2 * count].view(np.complex128)
    columns = reports[:, _HEADER + 2 * k :].reshape(-1, 8, k)[:, :, :count].swapaxes(0, 1)
    fields: tuple[Iterable[Any], ...] = (
        *(columns[0], coefficients, *map(repeat, (status, math.inf, reads, method, ""))),
        *(unset, floors, unset, repeat(()), offsets if real else map(complex, offsets, imaginary)),
        *(columns[1], columns[2], columns[7] > 0, repeat(asked.sample_rate), unset, unset),
        *(columns[3], columns[4], explained, map(_warnings, findings, clipped, repeat(k))),
        *(unset, unset, unset, unset, unset, unset),
        *(map(_has_more, findings), columns[5], repeat(Timeline(length))),
    )
    return map(Spectrum, *fields)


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
    counts = reports[:, COUNT].tolist()
    kinds = set(counts)
    made = {}
    for count in kinds:
        chosen = reports if len(kinds) == 1 else reports[reports[:, COUNT] == count]
        made[count] = _alike(chosen, int(count), asked, route)
    spectra: list[Any] = [next(made[count]) for count in counts]
    for row, findings in enumerate(reports[:, FINDINGS].tolist() if 0 in kinds else ()):
        if findings == NOT_FINITE:
            spectra[row] = not_finite()
    if store is not None:
        _add_envelopes(spectra, reports, asked.k, store, route.length)
    for row in (reports[:, FINDINGS] >= _DECAYING).nonzero()[0].tolist():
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
    """Adds what only the capture knows, and the reason for an answer with no tones."""
    if not len(found.frequencies) and not found.reason:
        told = {each.code: each for each in found.warnings}
        if "drift" in told and "no_tone" not in told:
            told["no_tone"] = _ONLY_DRIFT
            found.warnings += (_ONLY_DRIFT,)
        found.reason = str(told.get("no_tone") or told.get("unplaced") or _ONLY_NOISE)
    found.center_frequency, found.unit = record.center_frequency, record.unit
    found.channel = record.channel
    if record._rate_doubt and found.frequency_uncertainties is not None:
        of_rate = record._rate_doubt * found.frequencies
        found.frequency_uncertainties = np.hypot(found.frequency_uncertainties, of_rate)
    if record.warnings:
        found.warnings = as_caveats(record.warnings) + found.warnings
