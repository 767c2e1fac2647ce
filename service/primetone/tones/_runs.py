"""The sub-linear route on a plan's grids: peeling of the record under a Hann window.

It serves streams that were sampled for a plan, and arrays with too many tones for strides.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import not_finite
from .._result import Spectrum
from ..backends._base import Buffer
from ..backends._driver import Batch, Step, Steps
from ..grids._interpolation import FLAT, SHORT_FIRST
from ..signals._streams import Streams
from ..transform.plan._peel_stages import FIXED, NOISY, Stage, rounded_size
from ..transform.recover._budget import Tally, ask_for
from ..transform.recover._check_residual import CLEARANCE
from ..transform.recover._peel_step import peel_bins
from ..transform.recover._tone_list import NOT_FINITE, Report, pack, report_of, unpack
from ._following import download_reports
from ._query import MEASURED_WORDS, Asked, query_for
from ._settings import LARGEST_PRIME, ToneSettings, dense_is_cheaper, tapered_stage
from ._spectra import Route, report_words, spectra_of

Indices = NDArray[np.int64]

_PATCH = 6  # bins on each side of a peak that are fitted, as in gpu_kernels/tones/runs.cu
_AROUND = np.arange(-_PATCH, _PATCH + 1)
_PATCHES_HEADER, _PATCH_WORDS = 6, 2 + 2 * len(_AROUND)
_PEAK_NANOSECONDS, _PAIR_NANOSECONDS = 5e3, 4  # to fit a peak, and to pass over each other one
_SCALLOPING = 0.85  # of a Hann window, for a tone midway between bins
_HANN_BANDWIDTH = 1.5  # bins
_NEARLY_DEEP = 1.3  # a floor within this factor of the wanted one needs twice the samples, not four


def _bins_at(fit: Report, indices: Indices, length: int) -> NDArray[np.complex128]:
    """The fit's bins, or zero where it has none."""
    if not fit.count:
        return np.zeros(indices.shape, complex)
    order = np.argsort(fit.frequencies)
    signed = (indices + length // 2) % length - length // 2
    places = order[np.searchsorted(fit.frequencies, signed, sorter=order) % fit.count]
    return np.where(fit.frequencies[places] == signed, fit.coefficients[places], 0)


def _peaks(fit: Report, length: int, real: bool) -> tuple[Indices, NDArray[np.float64]]:
    """The bins that are stronger than their neighbours once DC is taken out, strongest first."""
    indices = fit.frequencies % length
    indices = indices[(indices > 0) & (2 * indices <= length if real else True)]
    around = (indices + np.arange(-1, 2)[:, None] + 1) % length - 1
    of_dc = np.select([around == 0, abs(around) == 1], [1, -0.5])
    offset = _bins_at(fit, np.zeros(1, np.int64), length)
    before, size, after = np.abs(_bins_at(fit, around, length) - offset * of_dc)
    order = np.lexsort((indices, -size))
    order = order[((size > before) & (size >= after))[order]]
    return indices[order], size[order]


def _floor(fit: Report) -> float:
    return CLEARANCE * max(fit.peak, 3 * fit.rounding) / _SCALLOPING


def _most_peaks(stage: Stage, asked: Asked) -> int:
    """More would leave the refit too few bins for its unknowns."""
    room = stage.size // (2 * _PATCH)
    return room if asked.band else min(2 * asked.k + 16, room)


def _patched(fit: Report, peaks: Indices, length: int, real: bool) -> Report:
    """The fit with all bins around these peaks and DC added."""
    near = np.append(peaks, 0)[:, None] + _AROUND
    near = np.append(near, -near) if real else near
    more = np.setdiff1d((near + length // 2) % length - length // 2, fit.frequencies)
    seeds = np.full(len(more), 1e-3 * fit.rounding)
    return report_of(np.append(fit.frequencies, more), np.append(fit.coefficients, seeds))


def _write_patches(
    words: NDArray[np.float64], stage: Stage, fit: Report, refit: Report, peaks: Indices
) -> None:
    """`Peaks` and each `Peak` of runs.cu, in units of the strongest bin."""
    layout, centres = stage.layout, np.append(0, peaks)
    scale = (abs(complex(refit.coefficients[0])) if refit.count else refit.peak) or 1.0
    noise = (fit.noise / scale) ** 2 * layout.kernel.edge / (2 * layout.offsets - 2)
    in_band = (refit.noise_level(stage) / scale) ** 2 / layout.kernel.noise_gain
    levels = (max(power / _HANN_BANDWIDTH, 1e-30) for power in (noise, in_band))
    words[: _PATCHES_HEADER - 1] = len(centres), scale, *levels, _floor(fit) / scale
    patches = words[_PATCHES_HEADER:].reshape(-1, _PATCH_WORDS)[: len(centres)]
    patches[:, 0] = centres
    bins = _bins_at(refit, centres[:, None] + _AROUND, layout.bandwidth)
    patches[:, 2:] = (bins / scale).view(float)


class _Peeled(NamedTuple):
    fit: Report
    answer: Spectrum
    clear: int  # peaks in the band that clear the floor


def _peel_and_fit(batch: Batch, stage: Stage, asked: Asked, resume: bool) -> list[_Peeled]:
    """Peeling finds only bins above the noise, so all bins around each peak are fitted afresh."""
    backend, traits, count = batch.backend, batch.signals[0]._traits, len(batch.signals)
    length, most = stage.layout.bandwidth, _most_peaks(stage, asked)
    _, bins = backend.measure(stage.layout, batch.signals)

    def peeled(mode: int, bins: Buffer, known: Sequence[Report]) -> list[Report]:
        start = backend.upload(pack(known, stage.capacity)) if known else ()
        settings = count, traits, stage, asked.k, bool(known), mode, math.inf
        (reports,) = backend.replay(peel_bins, settings, (), bins, *start)
        return unpack(backend.download(reports), count, stage.capacity)

    fits = peeled(NOISY, backend.copy(bins), batch.inputs if resume else ())
    if any(fit.peak >= NOT_FINITE for fit in fits):
        raise not_finite()
    low, high = asked.cycles
    chosen, starts, clear = [], [], []
    for fit in fits:
        peaks, sizes = _peaks(fit, length, traits.real)
        cycles = peaks / length if traits.real else (peaks / length + 0.5) % 1 - 0.5
        inside = (cycles >= low - _PATCH / length) & (cycles <= high + _PATCH / length)
        chosen.append(peaks[inside][:most])
        starts.append(_patched(fit, chosen[-1], length, traits.real))
        clear.append(int((sizes[inside][:most] > _SCALLOPING * _floor(fit)).sum()))
    refits = peeled(FIXED, bins, starts)

    words = np.zeros((count, _PATCHES_HEADER + (most + 1) * _PATCH_WORDS))
    for row, fit, refit, peaks in zip(words, fits, refits, chosen, strict=True):
        _write_patches(row, stage, fit, refit, peaks)
    query = query_for(length, traits.real, traits.precision, asked)
    work = backend.empty(count * (most + 1) * (2 * MEASURED_WORDS + 2), "f8")
    found = backend.empty(count * report_words(asked.k), "f8")
    inputs = backend.table(query.table), *backend.upload(words.ravel())
    cost = count * most * (_PEAK_NANOSECONDS + most * _PAIR_NANOSECONDS)
    backend.launch_serial("fit_peaks", count, cost, *inputs, work, found, most + 1)
    reports = download_reports(backend, found, count)
    answers = spectra_of(reports, asked, Route(length, traits.real, "checked", "peel"))
    return list(map(_Peeled, fits, answers, clear))


def _larger(tally: Tally, stage: Stage, factor: float) -> Stage | None:
    fit, length = tally.fit, tally.settings.bandwidth
    size = max(rounded_size(min(stage.size * factor, LARGEST_PRIME)), max(stage.layout.moduli) + 1)
    noise = fit.noise_level(stage) / math.sqrt(size)
    strongest = abs(complex(fit.coefficients[0])) if fit.count else fit.peak
    kernel = next((short for short in SHORT_FIRST if 6 * short.leak * strongest < noise), FLAT)
    exact = fit.noise <= 1.5 * fit.rounding
    following = tapered_stage(length, size, FLAT if exact else kernel, stage.precision / factor**2)
    layout = following.layout
    fits = stage.size < LARGEST_PRIME // 2 and tally.affords(layout.points, following.memory)
    return following if fits and layout.reads < length else None


def by_runs(tally: Tally, tones: ToneSettings, asked: Asked, stage: Stage) -> Steps[Any]:
    """Peels on ever larger grids. None where the dense route is the better way to go on."""
    k, halves = asked.k, 1 + tally.signal._traits.real
    may_use_dense = tally.settings.method == "auto" and not isinstance(tally.signal, Streams)
    while True:
        tally.charge(stage.layout)
        step = Step(_peel_and_fit, (stage, asked, tally.fit.count > 0), 2 * stage.layout.bins)
        fit, answer, clear = yield step, tally.fit
        tally.fit, floor = fit, halves * _floor(fit)
        answer.samples_read = min(tally.reads, tally.settings.bandwidth)
        wanted = asked.weakest_wanted(answer.amplitudes.max(initial=0))
        is_unplaced = any(each.code == "unplaced" for each in answer.warnings)
        if may_use_dense and tones.dense_fits and (is_unplaced or np.any(answer.widths)):
            return None  # a window hides what a line does near the record's ends
        if not fit.quiet:
            answer.status = "unverified"
            answer.reason = 'more is left than noise; raise k, use frames, or use method="dense"'
        elif (
            is_unplaced
            or floor <= wanted > 0
            or (clear >= k and (answer.amplitudes > floor).sum() >= k)
        ):
            return answer
        following = _larger(tally, stage, 2 if clear >= k or floor < _NEARLY_DEEP * wanted else 4)
        if (
            may_use_dense
            and tones.dense_fits
            and (not following or dense_is_cheaper(tones, following))
        ):
            return None
        if following is None:
            if wanted and not answer.reason:
                answer.status = "unverified"
                answer.reason = (
                    f"tones under {floor:.3g} are not found on this route; raise min_amplitude, "
                    'lower dynamic_range, or use frames or method="dense"'
                )
            return answer
        if missing := tally.signal._missing(following.layout):
            return ask_for(answer, missing)
        stage = following
