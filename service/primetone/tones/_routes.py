"""`find_tones`: the dense route, and the sub-linear one that peels a windowed record."""

import math
from typing import NamedTuple

import numpy as np

from .._errors import InputError, not_finite
from .._result import Spectrum
from ..backends._driver import Batch, Step, Steps
from ..grids._interpolation import FLAT, SHORT_FIRST
from ..signals._base import Signal
from ..signals._streams import Streams
from ..transform.plan._peel_stages import FIXED, NOISY, Stage, rounded_size
from ..transform.recover._budget import Tally, ask_for
from ..transform.recover._check_residual import CLEARANCE
from ..transform.recover._dense import transform
from ..transform.recover._peel import measured, noise_level, peel_bins
from ..transform.recover._tone_list import NOT_FINITE, Report, pack, report_of
from ._bins import AllBins, Indices, SomeBins
from ._line_report import tones_of
from ._lines import Finder
from ._settings import (
    LARGEST_PRIME,
    PATCH,
    ToneSettings,
    dense_is_cheaper,
    first_tone_stage,
    tapered_stage,
)
from ._survey import Survey, survey, threshold
from ._window import HANN, NUTTALL

_DYNAMIC_RANGE = 1e-9  # of the dense route: bins this far under the strongest are not searched
_SCALLOPING = 0.85  # of a Hann window, for a tone midway between bins


def _dense(tally: Tally, wanted: float | None) -> Steps[Spectrum]:
    length, k, traits = tally.settings.bandwidth, tally.settings.k, tally.signal._traits
    values = yield Step(transform, (length,), length), None
    parts = values.view(float)
    scale = float(max(parts.max(), -parts.min()))
    if not math.isfinite(scale):
        raise not_finite()
    scale = scale if scale > 1e-300 else 1.0
    parts /= scale
    bins = AllBins(values, length, traits.real, NUTTALL)
    offset = complex(bins.take(np.zeros(1, np.int64))[0])
    values[0] -= offset.real if traits.real else offset
    powers = bins.powers()
    least = max(_DYNAMIC_RANGE**2 * powers.max(), (max(traits.precision, 1e-13) / 4) ** 2)
    overview = survey(powers, length, k, least)
    floor = max(float(np.median(overview.levels)), least) * threshold(length, overview.averaged)
    answer = tones_of(
        Finder(bins, overview, k), scale, offset, floor**0.5, length / NUTTALL.bandwidth, wanted
    )
    answer.status, answer.method, answer.samples_read = "exact", "dense", length
    return answer


def _peaks(bins: SomeBins, most: int) -> Indices:
    indices = bins.indices[:-1]
    indices = indices[(indices > 0) & (~np.array(bins.real) | (2 * indices <= bins.length))]
    before, size, after = np.abs(bins.take(indices + np.arange(-1, 2)[:, None]))
    peaked = (size > before) & (size >= after)
    return indices[peaked][np.argsort(-size[peaked], kind="stable")][:most]


def _bins_of(fit: Report, length: int, real: bool) -> tuple[SomeBins, float, complex]:
    """The fit's bins, in units of the largest and without DC; then that unit, and DC in it."""
    scale = (abs(complex(fit.coefficients[0])) if fit.count else fit.peak) or 1.0
    frequencies, values = fit.frequencies, fit.coefficients / scale
    offset = complex(values[frequencies == 0].sum())
    for place, tap in zip(HANN.offsets, HANN.taps, strict=True):
        values[frequencies == place] -= offset * tap - 1e-100  # a bin of zero counts as unknown
    return SomeBins(frequencies, values, length, real), scale, offset


def _floor(fit: Report) -> float:
    return CLEARANCE * max(fit.peak, 3 * fit.rounding) / _SCALLOPING


def _patched(fit: Report, stage: Stage, k: int, real: bool) -> tuple[Report, Indices, int]:
    """The fit with all bins around its peaks added; the peaks; and how many clear the floor."""
    length = stage.layout.bandwidth
    bins, scale, _ = _bins_of(fit, length, real)
    peaks = _peaks(bins, min(2 * k + 16, stage.size // (2 * PATCH)))
    clear = int((scale * np.abs(bins.take(peaks)) > _SCALLOPING * _floor(fit)).sum())
    near = np.append(peaks, 0)[:, None] + np.arange(-PATCH, PATCH + 1)
    near = np.append(near, -near) if real else near
    more = np.setdiff1d((near + length // 2) % length - length // 2, fit.frequencies)
    seeds = np.full(len(more), 1e-3 * fit.rounding)
    patched = report_of(np.append(fit.frequencies, more), np.append(fit.coefficients, seeds))
    return patched, peaks, clear


class _Peeled(NamedTuple):
    fit: Report
    refit: Report
    peaks: Indices
    clear: int


def _peel_and_refit(batch: Batch, stage: Stage, k: int, resume: bool) -> list[_Peeled]:
    """Peeling finds only bins above the noise, so all bins around each peak are fitted afresh."""
    backend, real = batch.backend, batch.signals[0]._traits.real
    table, bins, *known = measured(batch, stage, resume)
    fits = peel_bins(batch, stage, k, NOISY, table, backend.copy(bins), *known)
    if any(fit.peak >= NOT_FINITE for fit in fits):
        raise not_finite()
    starts, peaks, clear = zip(*(_patched(fit, stage, k, real) for fit in fits), strict=True)
    start = backend.upload(pack(starts, stage.capacity))
    refits = peel_bins(batch, stage, k, FIXED, table, bins, *start)
    return list(map(_Peeled, fits, refits, peaks, clear))


def _answer(tally: Tally, stage: Stage, peeled: _Peeled, wanted: float | None) -> Spectrum:
    (fit, refit, peaks, _), length, k = peeled, tally.settings.bandwidth, tally.settings.k
    bins, scale, offset = _bins_of(refit, length, tally.signal._traits.real)
    layout = stage.layout
    noise = max((fit.noise / scale) ** 2 * layout.kernel.edge / (2 * layout.offsets - 2), 1e-30)
    overview = Survey(_peaks(bins, 8 * k + 64), peaks[:0], length, np.array([noise]), 1e3, noise)
    strong = np.abs(bins.take(overview.peaks)) ** 2 > noise * threshold(length, 1e3)
    finder = Finder(bins, overview._replace(peaks=overview.peaks[strong]), k)
    gain = max((noise_level(refit, stage) / scale) ** 2, 1e-30) / (
        HANN.bandwidth * layout.kernel.noise_gain * noise
    )
    answer = tones_of(finder, scale, offset, _floor(fit) / scale, gain, wanted)
    answer.method, answer.samples_read = "peel", min(tally.reads, length)
    answer.status = "checked" if fit.quiet else "unverified"
    if not fit.quiet:
        answer.reason = 'more is left than noise; raise k, use frames, or use method="dense"'
    return answer


def _larger(tally: Tally, stage: Stage, factor: float) -> Stage | None:
    fit, length = tally.fit, tally.settings.bandwidth
    size = max(rounded_size(min(stage.size * factor, LARGEST_PRIME)), max(stage.layout.moduli) + 1)
    noise = noise_level(fit, stage) / math.sqrt(size)
    strongest = abs(complex(fit.coefficients[0])) if fit.count else fit.peak
    kernel = next((short for short in SHORT_FIRST if 6 * short.leak * strongest < noise), FLAT)
    exact = fit.noise <= 1.5 * fit.rounding
    following = tapered_stage(length, size, FLAT if exact else kernel, stage.precision / factor**2)
    layout = following.layout
    fits = stage.size < LARGEST_PRIME // 2 and tally.affords(layout.points, following.memory)
    return following if fits and layout.reads < length else None


def _peeled(tally: Tally, tones: ToneSettings, stage: Stage) -> Steps[Spectrum]:
    k, halves, wanted = tally.settings.k, 1 + tally.signal._traits.real, tones.min_amplitude
    may_use_dense = tally.settings.method == "auto" and not isinstance(tally.signal, Streams)
    while True:
        tally.charge(stage.layout)
        step = Step(_peel_and_refit, (stage, k, tally.fit.count > 0), 2 * stage.layout.bins)
        peeled = yield step, tally.fit
        tally.fit = fit = peeled.fit
        floor, clear = halves * _floor(fit), peeled.clear
        deep_enough = wanted is not None and floor <= wanted
        answer = None
        if fit.quiet and (clear >= k or deep_enough):
            answer = _answer(tally, stage, peeled, wanted)
            if deep_enough or (answer.amplitudes > floor).sum() >= k:
                return answer
        following = _larger(
            tally, stage, 2 if clear >= k or (wanted and floor < 1.3 * wanted) else 4
        )
        if (
            may_use_dense
            and tones.dense_fits
            and (not following or dense_is_cheaper(tones, following))
        ):
            return (yield from _dense(tally, tones.min_amplitude))
        if following is None:
            answer = answer or _answer(tally, stage, peeled, wanted)
            if wanted and not answer.reason:
                answer.status = "unverified"
                answer.reason = (
                    f"tones under {floor:.3g} are not found on this route; raise min_amplitude, "
                    'or use frames or method="dense"'
                )
            return answer
        if missing := tally.signal._missing(following.layout):
            return ask_for(answer or _answer(tally, stage, peeled, wanted), missing)
        stage = following


def recover_tones(tones: ToneSettings, signal: Signal) -> Steps[Spectrum]:
    signal._check(tones.settings.bandwidth)
    tally, stage = Tally(tones.settings, signal, "peel"), first_tone_stage(tones)
    if isinstance(signal, Streams) and (stage is None or signal._missing(stage.layout)):
        raise InputError(
            "the streams do not fit the plan; give the runs of every grid that it lists"
        )
    if stage is None:
        return (yield from _dense(tally, tones.min_amplitude))
    return (yield from _peeled(tally, tones, stage))
